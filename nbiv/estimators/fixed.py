"""The estimator of Theorem 2(1), for a weight γ(Z, X) that the user chooses.

Let γ̃ = γ - E[γ | X], let β(X) be the slope of D on γ̃ given X, and put ξ = βγ̃. Then
ξ / E[ξ² | X] = γ̃ / δᴰ_γ(X) and E[ξY | X] / E[ξ² | X] = δ_γ(X). So Algorithm 1 with this ξ
gives the theorem's score, and never divides by a fitted function.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbiv.arrays import Floats
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.cross_fitted import SHIFT, CrossFitted
from nbiv.estimators.rm import outcome_mean, risk_minimization, treatment_mean
from nbiv.inference.groundwork import Groundwork

Gamma = str | Callable[[pd.DataFrame], ArrayLike] | None


def fixed(study: Study, ground: Groundwork, gamma: Gamma) -> CrossFitted:
    return CrossFitted("fixed", Recipe(partial(nuisances, gamma_values(study, ground, gamma))))


def nuisances(gamma: Floats, fits: Regressions) -> Nuisances:
    baseline, outcome = treatment_mean(fits), outcome_mean(fits)
    first = gamma[fits.first.rows]
    centre = fits.mean("gamma_mean", fits.first, first)
    # Out-of-fold residuals, because a flexible fit leaves its own rows' too small.
    centred = first - fits.fitted["gamma_mean"].out_of_fold
    treatment = fits.first.d - fits.fitted["treatment_mean"].out_of_fold
    slope = fits.ratio("gamma_slope", fits.first, centred * treatment, centred**2)

    xi = slope(fits.second) * (gamma[fits.second.rows] - centre(fits.second))
    composite = risk_minimization(fits, xi, fits.second.y - outcome(fits.second), ":fixed")
    all_xi = fits.in_all_rows(slope) * (gamma - fits.in_all_rows(centre))
    shift = all_xi - fits.recentred(all_xi)
    return {
        # The best fit to D that is linear in γ, given X.
        "propensity": lambda s: baseline(s) + slope(s) * (gamma[s.rows] - centre(s)),
        "treatment_mean": baseline,
        "outcome_mean": outcome,
        "gamma_mean": centre,
        "gamma_slope": slope,
        **composite,
        SHIFT: lambda s: shift[s.rows],
    }


def gamma_values(study: Study, ground: Groundwork, gamma: Gamma) -> Floats:
    """γ on the study's rows, from a column's name, a function of the frame, or the instrument."""
    if gamma is None:
        values = study.setup.z.dense
    elif study.setup.threshold is not None:
        raise InputError("A dichotomized instrument allows only one weight, so leave gamma out.")
    elif isinstance(gamma, str):
        values = study.terms([gamma])[0]
    elif callable(gamma):
        try:
            values = np.asarray(gamma(study.frame.copy()), dtype=float).reshape(study.n, -1)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"gamma must take the study's DataFrame and return {study.n:,} numbers: {error!r}"
            ) from error
    else:
        raise InputError("gamma must be a column's name or a function of the study's DataFrame.")
    if values.shape[1] != 1 or (gamma is None and study.setup.z.factors):
        source = "The instrument" if gamma is None else "gamma"
        raise InputError(
            f"{source} is a category or has several columns, but the method 'fixed' needs one "
            "number for each row. Give gamma as a numeric column or a function."
        )
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError("gamma must be finite in every row, and not constant.")
    if not len(ground.on_x.orthonormal(values.T)):
        raise InputError("The covariates determine gamma. It must vary with the instrument.")
    for role, column in (("outcome", study.y), ("treatment", study.d)):
        if gamma is not None and abs(np.corrcoef(values[:, 0], column)[0, 1]) > 1 - 1e-12:
            raise InputError(f"gamma is the {role}. It may use only the instrument and covariates.")
    return values[:, 0]
