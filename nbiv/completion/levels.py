"""What a stratum's or a judge's other rows add to a held-out fit.

The learners see a large category only through a few numbers, and may never have seen this level.
Where sites differ both in who drops out and in the outcome, that would bias a pseudo-outcome. So
each row's fit is corrected by the shrunken error of the other rows of its level.
"""

from collections.abc import Sequence

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.groups import SHARED
from nbiv.factors import Factor, level_sums, prior_weight

# The bias is the product of the two models' errors, so the outcome's is shrunk less than is best.
UNDERSMOOTHING = 0.25
# Values, and for each category whose levels clearly differ, the share that is still unlearned.
Corrected = tuple[Floats, dict[str, float]]


def shifted(y: Floats, mean: Floats, w: Floats, factors: Sequence[Factor]) -> Corrected:
    """`mean` plus the levels' effects on `y`, which may have gaps."""
    w = w * ~np.isnan(y)
    missed: dict[str, float] = {}
    for factor in factors:
        error = np.nan_to_num(y - mean)
        noise = _within(factor, error, w)
        change, share = _from_others(factor, w * error, w, w**2 * noise, UNDERSMOOTHING)
        mean, missed = mean + change, missed | share
    return mean, missed


def multiplier(
    exits: Floats, expected: Floats, w: Floats, factors: Sequence[Factor], shrinkage: float
) -> Corrected:
    """The factor on a hazard from its level's observed and expected exits, as a gamma frailty."""
    total = np.ones(len(w))
    missed: dict[str, float] = {}
    for factor in factors:
        error = exits - expected * total
        noise = w**2 * expected * total * _within(factor, error, w) / np.mean(w * expected * total)
        change, share = _from_others(factor, w * error, w * expected * total, noise, shrinkage)
        total, missed = total * (1 + change), missed | share
    return total, missed


def _within(factor: Factor, error: Floats, w: Floats) -> float:
    """The variance of the errors within levels; with a row a level, their whole variance."""
    sums, sizes, counts = (level_sums(factor, v) for v in (w * error, w, np.sign(w)))
    rows, levels = counts.sum(), np.count_nonzero(counts)
    between = np.sum(sums[counts > 0] ** 2 / sizes[counts > 0])
    if rows == levels:
        return float(between / w.sum())
    return float((w @ error**2 - between) / w.sum() * rows / (rows - levels))


def _from_others(
    factor: Factor, errors: Floats, sizes: Floats, variances: Floats, shrinkage: float
) -> Corrected:
    sums, totals, spreads = (level_sums(factor, v) for v in (errors, sizes, variances))
    seen = totals > 0
    noise = max(float(np.mean(spreads[seen] / totals[seen])), 1e-300)
    prior = shrinkage * prior_weight(sums, totals, noise)
    others = np.maximum(totals[factor.codes] - sizes, 0) + prior
    excess = np.sum(sums[seen] ** 2 / totals[seen]) / noise - seen.sum()
    missed = {factor.name: float(np.mean(prior / others))}
    clear = excess > SHARED * np.sqrt(2 * seen.sum())
    return (sums[factor.codes] - errors) / others, missed if clear else {}
