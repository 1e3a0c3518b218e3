"""nbiv's default: the steps of `inference/equation.py`, in order, on the paper's nuisances."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.data.setup import Setup
from nbiv.data.study import largest_effect
from nbiv.factors import Coded
from nbiv.findings import Finding
from nbiv.inference import equation
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut, Instrument, Readings, RecentredScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.strata import Adjustments, stratified
from nbiv.least_squares import indicators


def recentred(papers: HeldOut, further: Floats | float, steadied: bool) -> HeldOut:
    """From the record of a method as the paper has it. `further` is any other part of its score.

    Only a `steadied` method takes steps 1 to 3. In the equation, `share` is k, `effect_trust` is l,
    `trust` is m and `kept` is lλ.
    """
    study, ground, rows, fits = papers.study, papers.ground, papers.sampling, papers.fits
    assert papers.instrument is not None
    assert fits.effect is not None
    raw, recentring, learned = papers.moments, ground.recentring, papers.instrument.learned
    xi, moved, limit = recentring.residuals(fits.xi), None, np.inf
    trust = effect_trust = np.ones((len(xi), 1))
    if steadied:
        # 1. Keep what clearly predicts of the learners' fits to Y and D.
        y = equation.residual(study.y, fits.nuisances["outcome_mean"], recentring, rows)
        r = equation.residual(study.d, fits.nuisances["treatment_mean"], recentring, rows)
        # 2. Go a share of the way from the line to ξ̂. The strata's slopes are trusted as τ̂ is.
        line, free = recentring.residuals(ground.line[None]), Sampling.of_strength(ground.setup)
        share, effect_trust, trust = equation.shares(line, xi, recentring.residuals(r), free)
        tau = equation.bounded_tau(fits.xi, fits.nuisances["inverse_strength"], free)

        # 3. Weight ξ̂ by a power of τ̂.
        def weight(power: Floats | float) -> Floats:
            fitted = equation.weighted(fits.xi, tau ** (trust * power), recentring, rows)
            return (1 - share) * line + share * fitted

        limit = largest_effect(study)
        raw = Moments(weight(1), y, r, raw.effect.clip(-limit, limit))
        # If the effect is constant any weights are right, and flatter ones are more precise.
        raw = replace(raw, weight=weight((1 + equation.shrinkage(raw, recentring, rows)) / 2))
        xi, moved = (1 - share) * line + share * xi, float(np.median(share))
        learned *= float(share.mean())
    # 4 and 5. Keep as much of δ̂'s variation as the held-out rows bear out, and solve for Δ.
    kept = effect_trust * equation.shrinkage(raw, recentring, rows)
    varying = kept * raw.varying(rows)
    parts = pooled = equation.solved(raw, varying, recentring, rows)
    # Let each stratum's other rows adjust its weight and effect, and solve again.
    adjusted, own, two_readings = stratified(ground, parts, xi, trust)
    if own:
        varying = rows.centre(varying + sum(each.effect for each in own.values()))
        parts = equation.solved(replace(parts, weight=adjusted), varying, recentring, rows)
    # 6. Measure the error in δ̂'s variation. It counts in the standard error as δ̂ does, and the
    # interval also reaches the estimate with as much of that variation as the data allow.
    used, whole = parts.varying(rows), raw.varying(rows)
    error, asked = (equation.stretching(parts, v, xi, recentring, rows) for v in (used, whole))
    spread_error = effect_trust * rows.centre(error)
    more = equation.not_ruled_out(asked, kept, rows)
    fuller = equation.solved(parts, used + more * whole, recentring, rows)
    # Δ does not depend on g's scale. With mean(gξ) = 1, J tells how well ξ̂ is calibrated.
    scale = equation.ratio(np.ones_like(xi), parts.weight * xi, rows)
    parts = replace(parts, weight=parts.weight * scale, spread_error=spread_error)

    scores = partial(RecentredScores, regression=recentring, further=further)
    other = Readings(scores(fuller), scores(pooled) if two_readings else None)
    effect = partial(_effect, fits.effect, limit, _by_stratum(ground.setup, own))
    bias = {name: each.bound for name, each in own.items()}
    return replace(
        papers,
        equation=scores(parts),
        instrument=Instrument(parts, parts, recentring, learned, ground.line_pairs(parts), other),
        fits=replace(fits, effect=effect, xi=xi, strata_bias=bias, share=moved, kept=kept),
        findings=papers.findings + pooled_strata(ground.setup, own),
    )


def pooled_strata(setup: Setup, own: dict[str, Adjustments]) -> list[Finding]:
    pooled = [s.name for s in setup.x.factors if not (s.name in own and own[s.name].learned)]
    message = (
        f"The levels of {' and '.join(map(repr, pooled))} are not fitted one by one. If the effect "
        "and the instrument's strength both differ between them, the estimate favours those where "
        "the instrument is strong, as 2SLS does."
    )
    return [Finding("pooled-strata", message, severity="note")] if pooled else []


def _by_stratum(setup: Setup, own: dict[str, Adjustments]) -> dict[str, Floats]:
    """Each stratum's mean addition to the effect, shape (repeats, levels)."""
    dummies = {each.name: indicators([each]) for each in setup.x.factors}
    return {
        name: each.effect @ dummies[name] / dummies[name].sum(axis=0) for name, each in own.items()
    }


def _effect(
    fitted: Callable[[Coded], Floats], limit: float, tables: dict[str, Floats], x: Coded
) -> Floats:
    own = sum(tables[s.name][:, s.codes] for s in x.factors if s.name in tables)
    return np.clip(fitted(x) + own, -limit, limit)
