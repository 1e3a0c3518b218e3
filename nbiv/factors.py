"""Categories as integer codes, and the columns of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints


@dataclass(frozen=True)
class Factor:
    """A category as codes 0, ..., `levels` - 1."""

    name: str
    codes: Ints
    levels: int

    def take(self, rows: Ints) -> "Factor":
        """These rows, and only the levels that they hold."""
        return as_factor(self.codes[rows], self.name)

    def spans(self, units: Ints) -> Ints:
        """For each row, over how many of `units` its level is spread."""
        pairs = pd.unique(units.astype(np.int64) * self.levels + self.codes)
        return np.bincount(pairs % self.levels)[self.codes]

    def nested_in(self, units: Ints | None) -> bool:
        """Whether most rows have a level that lies within one of `units`."""
        return units is not None and bool(np.mean(self.spans(units) == 1) > 0.5)


@dataclass(frozen=True)
class Coded:
    """Columns for a regression: numbers and dummies of shape (n, p), and the other categories."""

    dense: Floats
    factors: tuple[Factor, ...] = ()

    def __add__(self, other: "Coded") -> "Coded":
        return Coded(np.hstack([self.dense, other.dense]), self.factors + other.factors)


def as_factor(values: Floats | Ints, name: str = "") -> Factor:
    codes, distinct = pd.factorize(values)
    return Factor(name, codes, len(distinct))


def crossed(first: Factor, *others: Factor) -> Factor:
    for each in others:
        codes = first.codes.astype(np.int64) * each.levels + each.codes
        first = as_factor(codes, f"{first.name} and {each.name}")
    return first


def level_sums(factor: Factor, values: Floats) -> Floats:
    return np.bincount(factor.codes, values).astype(float)


def prior_weight(sums: Floats, sizes: Floats, noise: float) -> float:
    """The noise over the variance of the levels' effects, by the method of moments."""
    seen = sizes > 0
    excess = np.sum(sums[seen] ** 2 / sizes[seen]) - noise * seen.sum()
    # No estimate is taken below its own standard error.
    return noise * sizes.sum() / max(excess, noise * np.sqrt(2 * seen.sum()), 1e-300)
