"""Means and their variances under sampling weights and clusters."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data import Study


@dataclass(frozen=True)
class Sampling:
    """Weights with mean 1, and cluster codes or None. Rows run along an array's last axis."""

    w: Floats
    clusters: Ints | None = None

    @classmethod
    def of(cls, study: Study) -> "Sampling":
        return cls(study.w, study.clusters)

    def mean(self, values: Floats) -> Floats:
        return values @ self.w / len(self.w)

    def centre(self, values: Floats) -> Floats:
        return values - self.mean(values)[..., None]

    def contributions(self, influence: Floats) -> Floats:
        """Each independent unit's part in the error of a mean, from centred influence values."""
        parts = influence * self.w / len(self.w)
        if self.clusters is None:
            return parts
        totals = [np.bincount(self.clusters, row) for row in parts.reshape(-1, len(self.w))]
        return np.reshape(totals, (*parts.shape[:-1], -1))

    def covariance(self, influence: Floats) -> Floats:
        """The covariance of k means, from influence values of shape (k, n)."""
        parts = self.contributions(influence)
        return parts @ parts.T

    def se(self, influence: Floats) -> Floats:
        return np.linalg.norm(self.contributions(influence), axis=-1)

    def residuals(self, values: Floats, x: Floats) -> Floats:
        """`values` less their weighted least-squares fit on an intercept and `x`, shape (n, p)."""
        root = np.sqrt(self.w)
        design = self.centre(x.T)
        design /= np.where(np.ptp(x, axis=0) > 0, design.std(axis=1), np.inf)[:, None]
        centred = self.centre(values)
        slopes = np.linalg.lstsq((design * root).T, (centred * root).T, rcond=1e-10)[0]
        return centred - slopes.T @ design

    def orthonormal(self, values: Floats, x: Floats) -> Floats:
        """Orthonormal rows that span what `x` leaves of the rows of `values`. There may be none."""
        spread = np.where(np.ptp(values, axis=1) > 0, values.std(axis=1), np.inf)
        left = self.residuals(values / spread[:, None], x)
        sizes, axes = np.linalg.eigh(left * self.w @ left.T / len(self.w))
        kept = sizes > 1e-10
        return (axes[:, kept] / np.sqrt(sizes[kept])).T @ left
