"""Means and their variances under sampling weights and clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data.setup import Setup
from nbiv.factors import as_factor, crossed
from nbiv.least_squares import LeastSquares

MOST_LEVERAGE = 0.9  # beyond it a residual is rounding and approximation error


@dataclass(frozen=True)
class Sampling:
    """Weights with mean 1, and the codes of no, one or two `ways` of clustering.

    Rows run along an array's last axis.
    """

    w: Floats
    ways: tuple[Ints, ...] = ()

    @classmethod
    def of(cls, setup: Setup, w: Floats | None = None) -> "Sampling":
        return cls(setup.w if w is None else w, tuple(way.codes for way in setup.ways))

    @classmethod
    def informative(cls, setup: Setup) -> "Sampling":
        """With no weight on the strata in which the instrument does not vary."""
        return cls.of(setup, setup.informative_w)

    @classmethod
    def of_strength(cls, setup: Setup) -> "Sampling":
        """Without judges' own clusters, which would count the differences between them as noise."""
        return cls(setup.informative_w, tuple(way.codes for way in setup.free_ways))

    @cached_property
    def df(self) -> float:
        """The degrees of freedom of a t-statistic: one less than the clusters, if there are any."""
        counts = (int(np.count_nonzero(np.bincount(codes, self.w))) for codes in self.ways)
        return max(min(counts, default=np.inf) - 1, 1)

    def effective_df(self, weight: Floats, correction: Floats | float = 1.0) -> float:
        """Satterthwaite's, for a mean of weight × residual, from arrays of shape (repeats, n).

        They are fewer where some clusters dominate, or where the covariates use clusters up.
        """
        return max(self._effective_units(weight, correction) - 1, 1.0)

    def robust_df(self, weight: Floats, correction: Floats | float = 1.0) -> float:
        """The same, with the rows as the clusters if there are none: a few can hold the weight.

        They are 0 if the fit leaves the clusters no error to measure, as with one treated state.
        """
        units = self if self.ways else Sampling(self.w, (np.arange(len(self.w)),))
        count = units._effective_units(weight, correction)
        return max(count - 1, 1.0) if count > 0.5 else 0.0

    def _effective_units(self, weight: Floats, correction: Floats | float) -> float:
        found = np.inf
        for codes in self.ways:
            squares = (self.w * weight) ** 2
            sizes = np.array([np.bincount(codes, row) for row in squares])
            effective = sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
            effective *= np.minimum(squares.sum(axis=1) / (squares * correction**2).sum(axis=1), 1)
            found = min(found, float(np.median(effective)))
        return found

    def mean(self, values: Floats) -> Floats:
        return values @ self.w / len(self.w)

    def centre(self, values: Floats) -> Floats:
        return values - self.mean(values)[..., None]

    def contributions(self, influence: Floats) -> Floats:
        """Each unit's part in the error of a mean, from centred influence values.

        Their squares add up to its variance. With G clusters they carry the factor G / (G - 1).
        """
        parts = influence * self.w / len(self.w)
        if not self.ways:
            return parts
        if len(self.ways) == 1:
            totals = [np.bincount(self.ways[0], row) for row in parts.reshape(-1, len(self.w))]
            return np.reshape(totals, (*parts.shape[:-1], -1)) * np.sqrt(1 + 1 / self.df)
        # Both ways' clusters are the units, scaled down for counting the rows twice.
        sums = [each.contributions(influence) for each in self.one_way]
        a, b, both = (np.sum(each**2, axis=-1, keepdims=True) for each in sums)
        share = np.maximum(a + b - both, np.maximum(a, b)) / np.where(a + b > 0, a + b, 1)
        return np.concatenate(sums[:2], axis=-1) * np.sqrt(share)

    def covariance(self, influence: Floats) -> Floats:
        """The covariance of k means, from influence values of shape (k, n)."""
        if len(self.ways) == 2:
            return _two_way(*(each.covariance(influence) for each in self.one_way))
        parts = self.contributions(influence)
        return parts @ parts.T

    def se(self, influence: Floats) -> Floats:
        return np.linalg.norm(self.contributions(influence), axis=-1)

    def correction(self, regression: LeastSquares, weight: Floats) -> Floats:
        """The factor by which weight × residual is too small, for residuals of `regression`.

        For a row that is HC2's 1 / √(1 - leverage). A cluster's leverage is the share of its
        weights that the regression fits, which is 0 for strata nested in it. The cluster's share
        of all the weights counts too, in place of the 1 / G that `contributions` allows.
        """
        if not self.ways:
            return (1 - np.minimum(regression.leverage, MOST_LEVERAGE)) ** -0.5
        if len(self.ways) == 2:
            return np.maximum(*(each.correction(regression, weight) for each in self.one_way[:2]))
        sizes = np.bincount(clusters := self.ways[0], self.w * weight**2)
        fitted = regression.explained(weight, clusters) / np.where(sizes > 0, sizes, np.inf)
        leverage = np.minimum(fitted + sizes / (sizes.sum() or 1.0), MOST_LEVERAGE)
        return (((1 - leverage) * (1 + 1 / self.df)) ** -0.5)[clusters]

    @cached_property
    def one_way(self) -> list["Sampling"]:
        """By each way alone, and after two by the cells in which they cross."""
        cells = [crossed(*map(as_factor, self.ways)).codes] if len(self.ways) == 2 else []
        return [Sampling(self.w, (codes,)) for codes in (*self.ways, *cells)]


def _two_way(a: Floats, b: Floats, cells: Floats) -> Floats:
    """a + b - cells (Cameron, Gelbach and Miller 2011), raised where it is less than a or b.

    That difference is noisy, and can even be negative.
    """
    scale = np.sqrt(np.where(np.diag(a + b) > 0, np.diag(a + b), 1))
    spreads, axes = np.linalg.eigh((a + b) / np.outer(scale, scale))
    kept = spreads > 1e-12
    # Where a + b is the identity, the floor does not depend on how the means are combined.
    to = (axes[:, kept] / np.sqrt(spreads[kept])).T / scale
    back = scale[:, None] * axes[:, kept] * np.sqrt(spreads[kept])
    total = to @ (a + b - cells) @ to.T
    for one in (to @ a @ to.T, to @ b @ to.T):
        excess, directions = np.linalg.eigh(total - one)
        total = one + directions * excess.clip(0) @ directions.T
    return back @ total @ back.T
