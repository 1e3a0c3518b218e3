"""The estimators on the way from 2SLS to a cross-fitted one, each with one thing changed.

They use the fit's own held-out predictions, so nothing is fitted again. The outcome's residual is
δ̂r + 𝓔. An instrument's estimate from the first part is its own weighted average of δ̂, so only the
last step may change that part. Otherwise the fitted instrument would change the weights too.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from nbiv.arrays import Floats
from nbiv.estimators.cross_fitted import fitted_instrument
from nbiv.estimators.tsls import two_stage
from nbiv.inference.equation import bounded_tau
from nbiv.inference.estimates import Estimate, pool
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut, Instrument, MeanScores
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares, on_intercept

CONTROLS, INSTRUMENT, WEIGHTS = "flexible controls", "fitted instrument", "equal weights"


def steps(record: HeldOut, line: Floats | None = None) -> dict[str, HeldOut]:
    """2SLS, the two between, and the flexible `record`. The `line` is by default that of 2SLS."""
    study, parts = record.study, record.moments
    regression = record.regression if record.recentred else on_intercept(record.sampling.w)
    outcome, treatment = regression.residuals(np.array([parts.outcome, parts.treatment]))
    line = regression.residuals(record.ground.stage.fitted if line is None else line)[None]
    xi, error = regression.residuals(np.array([record.fits.xi, parts.residual]))
    if "inverse_strength" in (values := record.fits.nuisances):
        tau = bounded_tau(fitted_instrument(values), values["inverse_strength"], record.sampling)
        match = partial(_matched, regression, line[0])
        xi = np.array(list(map(match, xi, treatment, 1 / tau)))

    def solve(*terms: tuple[Floats, Floats]) -> HeldOut:
        """The sum of the effects on some parts of the outcome, each by its own instrument."""
        rows, scores = record.sampling, np.zeros_like(treatment)
        for g, y in terms:
            correction: Floats | float = 1.0
            if record.recentred:
                correction = np.array([rows.correction(regression, each) for each in g])
            g = g / rows.mean(g * treatment)[:, None]
            effect = np.broadcast_to(rows.mean(g * y)[:, None], treatment.shape)
            moments = Moments(g, y, treatment, effect, correction)
            scores += effect + rows.centre(g * moments.residual * correction)
        instrument = Instrument(moments, moments, regression, record.learned)
        return HeldOut(
            study, record.ground, record.settings, rows, MeanScores(scores, correction), instrument
        )

    return {
        "2sls": two_stage(study, record.ground, record.settings),
        CONTROLS: solve((line, outcome)),
        INSTRUMENT: solve((line, outcome - error), (xi, error)),
        WEIGHTS: record,
    }


def change(before: HeldOut, after: HeldOut) -> Estimate:
    """Its SE comes from the difference of the two influence values, in each repeat."""
    sampling, value = Sampling.of(after.study.setup), after.pooled.estimate - before.pooled.estimate
    ses = sampling.se(sampling.centre(after.scores - before.scores))
    se = pool(after.estimates - before.estimates, ses, after.settings.aggregate)[1]
    return Estimate.wald(value, se, after.settings.level, min(before.df, after.df))


def changes(records: dict[str, HeldOut]) -> dict[str, Estimate]:
    """By step, the change from the step before it."""
    return {b: change(records[a], records[b]) for a, b in pairwise(records)}


def _matched(
    regression: LeastSquares, line: Floats, xi: Floats, r: Floats, strength: Floats
) -> Floats:
    """ξ̂, tilted to favour the rows where the instrument is strong only as much as `line` does.

    ξ̂ favours them more, which would matter wherever δ̂ has missed some of the effect's variation.
    """
    terms = np.array([np.ones(len(r)), strength / strength.mean()])
    tilted, weighted = regression.residuals(terms * xi), terms * r * regression.w
    return np.linalg.lstsq(weighted @ tilted.T, weighted @ line, rcond=1e-8)[0] @ tilted
