"""Regression adjustment for the covariates, which ignores the instrument."""

from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.coding import two_levels
from nbiv.errors import InputError
from nbiv.estimators.linear import one_coefficient
from nbiv.estimators.odds_product import fit_odds_product
from nbiv.factors import Coded
from nbiv.files import limits
from nbiv.findings import Finding
from nbiv.inference.equation import solve_moments
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import Fits, HeldOut, MeanScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.textbook import textbook
from nbiv.least_squares import on_intercept
from nbiv.settings import Settings


def adjusted(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    """For two arms, a model of each. For a dose, or strata too thin for that, least squares."""
    if study.dose:
        return _least_squares(study, ground, settings)
    try:
        record = _standardized(study, ground, settings)
    except InputError as error:
        if not study.setup.x.factors:
            raise
        message = (
            "The estimate is the treatment's least-squares coefficient with the strata absorbed, "
            "which favours the strata that have both arms. A model for each arm is not possible: "
            f"{error}"
        )
        found = [Finding("least-squares", message, severity="note")]
        return replace(_least_squares(study, ground, settings), findings=found)
    influence, k = record.sampling.centre(record.scores[0]), 2 * ground.on_x.rank
    return replace(record, chosen_se=textbook(ground, settings.se, influence, k, None))


def _least_squares(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    if not len(ground.on_x.orthonormal(study.d[None])):
        raise InputError(f"The covariates determine the treatment {study.treatment!r}.")
    return one_coefficient(study, ground, settings, ground.on_x.residuals(study.d))


def _standardized(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    """A model's effect given X, averaged over X. The SE counts the sampling of X too."""
    sampling = Sampling.of(study.setup)
    for stratum in study.setup.x.factors:
        treated = np.bincount(stratum.codes, study.d) / np.bincount(stratum.codes)
        if lacking := np.count_nonzero((treated == 0) | (treated == 1)):
            raise InputError(
                f"{lacking:,} levels of {stratum.name!r} have only treated or only untreated rows."
            )
        limits.check_dummies(stratum.name, stratum.levels)
    x = _with_dummies(study.setup.x)
    covariates = on_intercept(study.w).orthonormal(x.T)
    terms = np.vstack([np.ones(study.n), covariates])
    for arm, name in enumerate(("untreated", "treated")):
        if np.linalg.matrix_rank(terms[:, study.d == arm], rtol=1e-8) < len(terms):
            raise InputError(
                f"The adjusted effect is not identified: among the {name} rows a covariate is "
                "constant, a category is absent, or there are fewer rows than coefficients."
            )

    if (levels := two_levels(study.y)) is None:
        # Regression standardization: a line for each arm.
        both = np.vstack([terms, terms * study.d])
        coefficients, influence = solve_moments(both, both, study.y, study.w)
        slopes, influence, span = coefficients[len(terms) :], influence[len(terms) :], None
        effect, gradient = slopes @ terms, terms
    else:
        low, high = levels
        slopes, influence = fit_odds_product(terms, study.d, study.y == high, study.w)
        span, difference = high - low, np.tanh(slopes @ terms)
        effect, gradient = span * difference, span * (1 - difference**2) * terms

    # The same linear predictor, in the covariates' own coding, for new rows.
    centre, spread = x.mean(axis=0), np.maximum(np.ptp(x, axis=0), 1e-300)
    coded = np.column_stack([np.ones(study.n), (x - centre) / spread])
    line = np.linalg.lstsq(coded, slopes @ terms, rcond=1e-10)[0]
    fits = Fits({"effect": effect[None]}, effect=partial(_modelled, line, centre, spread, span))
    scores = effect + sampling.mean(gradient) @ influence
    return HeldOut(study, ground, settings, sampling, MeanScores(scores[None]), fits=fits)


def _with_dummies(x: Coded) -> Floats:
    limits.check_matrix(len(x.dense), x.dense.shape[1] + sum(f.levels - 1 for f in x.factors))
    return np.hstack([x.dense, *(np.eye(each.levels)[each.codes, 1:] for each in x.factors)])


def _modelled(line: Floats, centre: Floats, spread: Floats, span: float | None, x: Coded) -> Floats:
    predictor = line[0] + (_with_dummies(x) - centre) / spread @ line[1:]
    return (predictor if span is None else span * np.tanh(predictor))[None]
