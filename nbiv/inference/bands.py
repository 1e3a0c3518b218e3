"""The sup-t critical value of a simultaneous band."""

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.estimates import critical_value
from nbiv.inference.sampling import Sampling

DRAWS = 10_000


def direction(influence: Floats, sampling: Sampling) -> Floats:
    """The units' parts in an estimate's error, scaled so that products are correlations."""
    parts = sampling.contributions(sampling.centre(influence).mean(axis=0))
    return parts / (np.linalg.norm(parts) or 1.0)


def sup_t(directions: Floats, sizes: Floats | float, level: float, df: float, seed: int) -> float:
    """The `level` quantile of the largest of correlated normal errors with these `sizes`."""
    spreads, axes = np.linalg.eigh(directions @ directions.T)
    root = axes * np.sqrt(spreads.clip(0)) @ axes.T
    errors = np.random.default_rng(seed).standard_normal((DRAWS, len(root))) @ root * sizes
    widening = critical_value(level, df) / critical_value(level)
    # The draws' noise must not make it narrower than a pointwise interval.
    least = critical_value(level) * np.max(sizes)
    return float(max(np.quantile(np.abs(errors).max(axis=1), level), least)) * widening
