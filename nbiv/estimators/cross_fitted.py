"""What the cross-fitted estimators share: from held-out nuisances to scores, recentred or not."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import ByRow, Function
from nbiv.crossfit.groups import free_strata
from nbiv.crossfit.loop import Bagged, CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.data.strata import Coded
from nbiv.estimators.estimation import Estimation
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, shrinkage, solved
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, Scores
from nbiv.inference.strata import Adjustments, Strata
from nbiv.learners.least_squares import LeastSquares, indicators

SHIFT = "recentring"
POOLED = (
    "The strata of {!r} get no strength or effect of their own. If both differ between them, the "
    "estimate favours those where the instrument is strong, as 2SLS does."
)
Values = dict[str, Floats]


class CrossFitted(ABC):
    unstable = False  # it divides by a fitted function that can come near zero

    def __init__(self, double: bool = True) -> None:
        self.double = double

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances:
        """The functions that one turn fits."""

    @abstractmethod
    def moments(self, study: Study, values: Values) -> Moments:
        """The parts of the score, from held-out nuisances."""

    def further_term(self, study: Study, values: Values) -> Floats | float:
        """Any part of the score beyond its `moments`."""
        return 0.0

    def weighed(self, study: Study, values: Values, regression: LeastSquares) -> Moments:
        """What the recentred equation starts from."""
        return self.moments(study, values)

    def finished(self, values: Values, sampling: Sampling) -> Values:
        """The held-out nuisances, after any step that needs all rows."""
        return values

    def plain(self, study: Study, values: Values, sampling: Sampling) -> tuple[Scores, Moments]:
        """The scores as the paper has them, and their parts."""
        parts = self.moments(study, values)
        return MeanScores(parts.score + self.further_term(study, values)), parts

    def estimation(self, study: Study, fitted: CrossFit, recenter: bool) -> Estimation:
        sampling = Sampling.informative(study)
        regression = recentring(study) if recenter else None
        values = self.finished(held_out_values(fitted, recenter), sampling)
        own: dict[str, Adjustments] = {}
        if regression is None:
            scores, parts = self.plain(study, values, sampling)
        else:
            raw, xi = self.weighed(study, values, regression), fitted_instrument(values)
            parts, own = recentred(study, raw, xi, regression, sampling)
            scores = RecentredScores(parts, regression, self.further_term(study, values))
        return Estimation(
            scores,
            sampling,
            parts=parts,
            folds=fitted.folds,
            regression=regression,
            learned=True,
            calibration=sampling.mean(parts.slope),
            unstable=self.unstable,
            nuisances=values,
            stacks=fitted.stacks,
            effect=partial(_effect, fitted.effect, _by_stratum(study, own)),
            unlearned={name: float(np.median(each.bound)) for name, each in own.items()},
            notes=[
                POOLED.format(each.name)
                for each in study.coded_x.factors
                if not (each.name in own and own[each.name].learned)
            ],
        )


def recentred(
    study: Study, raw: Moments, xi: Floats, regression: LeastSquares, sampling: Sampling
) -> tuple[Moments, dict[str, Adjustments]]:
    """The solved equation, and how each category of strata adjusted it."""
    # 1. Keep as much of δ̂'s variation as the held-out rows bear out, and solve for Δ.
    varying = shrinkage(raw, regression, sampling) * sampling.centre(raw.effect)
    parts = solved(raw, varying, regression, sampling)
    # 2. Let each stratum's other rows adjust its weight and effect, and solve again.
    xi, adjustments = regression.residuals(xi), {}
    for factor in free_strata(study):
        residual = regression.residuals(parts.residual)
        own = Strata(study, factor).adjustments(xi, parts.treatment, residual)
        weighted = replace(parts, weight=parts.weight * own.weight)
        parts = solved(weighted, sampling.centre(parts.effect + own.effect), regression, sampling)
        adjustments[factor.name] = own
    # Δ does not depend on g's scale. With τ's, mean(gξ) = 1, J tells how well ξ̂ is calibrated.
    weight = parts.weight / sampling.mean(parts.weight * xi)[:, None]
    return replace(parts, weight=weight), adjustments


def _by_stratum(study: Study, own: dict[str, Adjustments]) -> dict[str, Floats]:
    """Each stratum's mean addition to the effect, shape (repeats, levels)."""
    dummies = {each.name: indicators([each]) for each in study.coded_x.factors}
    return {
        name: each.effect @ dummies[name] / dummies[name].sum(axis=0) for name, each in own.items()
    }


def _effect(fitted: Bagged, tables: dict[str, Floats], x: Coded) -> Floats:
    return fitted(x) + sum(tables[s.name][:, s.codes] for s in x.factors if s.name in tables)


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, ByRow]:
    """What recentring takes from this turn's ξ̂: the part of it that the covariates predict."""
    baseline = fits.everywhere(means["treatment_mean"])
    xi = fits.everywhere(means["propensity"]) - baseline
    left = fits.recentred(xi)
    # The two fits also disagree about the covariates' own effects, in ways that no line follows.
    gap = fits.recentred(fits.averaged_over_instrument(means["propensity"], left) - baseline)
    rows, w = fits.held_out.rows, fits.held_out.w
    share = w @ (left * gap)[rows] / (w @ gap[rows] ** 2 or 1.0)
    return {SHIFT: ByRow(xi - left + np.clip(share, 0, 1) * gap)}


def held_out_values(fitted: CrossFit, recenter: bool) -> Values:
    return {name: each for name, each in fitted.values.items() if recenter or name != SHIFT}


def fitted_instrument(values: Values) -> Floats:
    """ξ, recentred if the values are."""
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)
