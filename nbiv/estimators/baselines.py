"""The conventional estimators of the paper's Table 1."""

from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.estimators.odds_product import fit_odds_product
from nbiv.estimators.plan import Plan
from nbiv.inference.first_stage import instrument_basis
from nbiv.inference.fit import Evidence
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, solve_moments
from nbiv.learners.folds import assign_folds


def crude(plan: Plan) -> Evidence:
    """The difference in means."""
    study = plan.study
    terms = np.array([np.ones(study.n), study.d])
    coefficients, influence = solve_moments(terms, terms, study.y, study.w)
    return Evidence(MeanScores(coefficients[1] + influence[1:]))


def adjusted(plan: Plan) -> Evidence:
    """A model's effect given X, averaged over X. The SE counts the sampling of X too."""
    study = plan.study
    sampling = Sampling.of(study)
    covariates = sampling.orthonormal(study.x.T, study.x[:, :0])
    terms = np.vstack([np.ones(study.n), covariates])
    for arm, name in enumerate(("untreated", "treated")):
        if np.linalg.matrix_rank(terms[:, study.d == arm], rtol=1e-8) < len(terms):
            raise InputError(
                f"The adjusted effect is not identified: among the {name} rows a covariate is "
                "constant, a category is absent, or there are fewer rows than coefficients."
            )

    if study.outcome_levels is None:
        # Regression standardization: a line for each arm.
        both = np.vstack([terms, terms * study.d])
        coefficients, influence = solve_moments(both, both, study.y, study.w)
        slopes, influence, span = coefficients[len(terms) :], influence[len(terms) :], None
        effect, gradient = slopes @ terms, terms
    else:
        low, high = study.outcome_levels
        slopes, influence = fit_odds_product(terms, study.d, study.y == high, study.w)
        span, difference = high - low, np.tanh(slopes @ terms)
        effect, gradient = span * difference, span * (1 - difference**2) * terms

    # The same linear predictor, in the covariates' own coding, for new rows.
    centre, spread = study.x.mean(axis=0), np.maximum(np.ptp(study.x, axis=0), 1e-300)
    coded = np.column_stack([np.ones(study.n), (study.x - centre) / spread])
    line = np.linalg.lstsq(coded, slopes @ terms, rcond=1e-10)[0]
    return Evidence(
        MeanScores((effect + sampling.mean(gradient) @ influence)[None]),
        nuisances={"effect": effect[None]},
        effect=partial(_modelled_effect, line, centre, spread, span),
    )


def _modelled_effect(
    line: Floats, centre: Floats, spread: Floats, span: float | None, x: Floats
) -> Floats:
    predictor = line[0] + (x - centre) / spread @ line[1:]
    return (predictor if span is None else span * np.tanh(predictor))[None]


def two_stage(plan: Plan) -> Evidence:
    """Two-stage least squares, with the HC0 or clustered SE."""
    study = plan.study
    sampling = Sampling.of(study)
    basis = instrument_basis(study)
    outcome, treatment = sampling.residuals(np.array([study.y, study.d]), study.x)
    fitted = sampling.mean(basis * treatment) @ basis
    if sampling.mean(fitted**2) < 1e-24:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    coefficient, influence = solve_moments(fitted[None], treatment[None], outcome, study.w)

    # Several instruments must be combined without a row's own treatment, or the robust set fails.
    several = len(basis) > 1
    rng, weight = np.random.default_rng(plan.settings.seed), fitted.copy()
    folds = assign_folds(study.n, plan.settings.folds, rng, study.d, study.clusters)[None]
    for fold in range(folds.max() + 1) if several else ():
        held_out = folds[0] == fold
        weight[held_out] = (sampling.mean(basis * treatment * ~held_out) @ basis)[held_out]
    weight /= sampling.mean(fitted**2)
    parts = Moments(
        weight[None], outcome[None], treatment[None], np.full((1, study.n), coefficient)
    )
    return Evidence(MeanScores(coefficient + influence), parts=parts, folds=folds, learned=several)
