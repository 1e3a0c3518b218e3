"""P-values that allow for having tried many outcomes, by Romano and Wolf's (2005) steps.

An outcome's influence values are kept only as a short sketch: their sums, with random signs, in
buckets that all outcomes share. Products of sketches then give the estimates' correlations.
"""

import numpy as np
from scipy.special import ndtri

from nbiv.arrays import Floats, Ints

BUCKETS = 1_000  # so that a correlation errs by about 0.03
DRAWS, AT_ONCE = 20_000, 1_000


def sketch(contributions: Floats, units: Ints, seed: int) -> Floats:
    """From each row's part in an estimate's error. `units` number the rows or clusters of all."""
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], units.max() + 1)
    sums = np.bincount(units % BUCKETS, contributions * signs[units], BUCKETS)
    return sums / (np.linalg.norm(sums) or 1.0)


def adjusted(p_values: Floats, sketches: Floats, seed: int) -> Floats:
    """The chance that any true null among those with a p as large would give so small a one."""
    order, rng = np.argsort(-p_values, kind="stable"), np.random.default_rng(seed)
    p, reached = p_values[order], np.ones(len(order))
    root = np.asarray(np.linalg.qr(sketches.T, mode="r"))[:, order]  # a row an outcome, at most
    for _ in range(DRAWS // AT_ONCE):
        errors = np.abs(rng.standard_normal((AT_ONCE, len(root))) @ root)
        reached += np.sum(np.maximum.accumulate(errors, axis=1) >= -ndtri(p / 2), axis=0)
    # Draws cannot resolve a tiny p. Holm's bound can, and holds whatever the correlations.
    steps = np.clip(reached / (DRAWS + 1), p, p * np.arange(1, len(p) + 1))
    found = np.empty(len(p))
    found[order] = np.maximum.accumulate(steps[::-1])[::-1]
    return found
