"""Distributions that can be both sampled and integrated over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.random import Generator
from scipy.special import roots_hermitenorm, roots_legendre

from nbiv.arrays import Floats


@dataclass(frozen=True)
class Law:
    """`draw` gives n independent values. The `weights` of the `points` sum to 1."""

    draw: Callable[[Generator, int], np.ndarray]
    points: Floats
    weights: Floats


def bernoulli(p: float) -> Law:
    points, weights = np.array([0.0, 1.0]), np.array([1 - p, p])
    return Law(lambda rng, n: (rng.random(n) < p).astype(np.int64), points, weights)


_points, _weights = roots_hermitenorm(64)
NORMAL = Law(Generator.standard_normal, _points, _weights / _weights.sum())
_points, _weights = roots_legendre(10)
UNIFORM = Law(Generator.random, (_points + 1) / 2, _weights / 2)


def grid(laws: Sequence[Law]) -> tuple[Floats, Floats]:
    """Points (m, len(laws)) and weights (m,) for independent variables taken together."""
    points, weights = [law.points for law in laws], [law.weights for law in laws]
    columns = [axis.ravel() for axis in np.meshgrid(*points, indexing="ij")]
    return np.column_stack(columns), reduce(np.multiply.outer, weights).ravel()
