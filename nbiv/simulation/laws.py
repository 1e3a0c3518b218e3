"""Distributions that can be both sampled and integrated over."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
from scipy.special import roots_hermitenorm, roots_legendre

from nbiv.arrays import Floats


class Law(Protocol):
    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """`n` independent values."""

    def nodes(self) -> tuple[Floats, Floats]:
        """Points, and weights that sum to 1, for taking expectations."""


@dataclass(frozen=True)
class Bernoulli:
    p: float

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(n) < self.p).astype(np.int64)

    def nodes(self) -> tuple[Floats, Floats]:
        return np.array([0.0, 1.0]), np.array([1 - self.p, self.p])


class Normal:
    """The standard normal, with Gauss-Hermite nodes."""

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(n)

    def nodes(self) -> tuple[Floats, Floats]:
        points, weights = roots_hermitenorm(64)
        return points, weights / weights.sum()


class Uniform:
    """The uniform on (0, 1), with Gauss-Legendre nodes."""

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.random(n)

    def nodes(self) -> tuple[Floats, Floats]:
        points, weights = roots_legendre(10)
        return (points + 1) / 2, weights / 2


def grid(laws: Sequence[Law]) -> tuple[Floats, Floats]:
    """Points (m, len(laws)) and weights (m,) for independent variables taken together."""
    points, weights = zip(*(law.nodes() for law in laws), strict=True)
    columns = [axis.ravel() for axis in np.meshgrid(*points, indexing="ij")]
    return np.column_stack(columns), reduce(np.multiply.outer, weights).ravel()
