"""Between a weight γ(Z, X) and the weights ω that it puts on contrasts of the instrument.

These are the paper's Lemma S.1 and equation (2). Instrument values run along the last axis. Any
leading axes, such as one for covariate patterns, broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike

from nbiv.arrays import Floats
from nbiv.errors import InputError

__all__ = ["derivative_from_gamma", "gamma_from_derivative", "gamma_from_pairs", "pairs_from_gamma"]


def gamma_from_pairs(omega: ArrayLike, probabilities: ArrayLike) -> Floats:
    """γ at each of J levels, from weights on their pairwise differences.

    `omega[..., j, k]`, for k < j, weights h(j) - h(k), and `probabilities[..., j]` is P(Z = j | X).

    >>> gamma_from_pairs([[0, 0], [1, 0]], [0.5, 0.5])
    array([-2.,  2.])
    """
    p = _probabilities(probabilities)
    pairs = _along(omega, "omega", p.shape[-1])
    if pairs.ndim < 2 or pairs.shape[-2] != p.shape[-1] or np.triu(pairs).any():
        raise InputError("omega must be square, and zero except at [j, k] for k < j.")
    return (pairs.sum(axis=-1) - pairs.sum(axis=-2)) / p


def pairs_from_gamma(gamma: ArrayLike, probabilities: ArrayLike) -> Floats:
    """The pairwise weights that γ implies. They are not unique: these use neighbouring levels."""
    p = _probabilities(probabilities)
    values = _along(gamma, "gamma", p.shape[-1])
    below = np.cumsum(p * (values - (p * values).sum(axis=-1, keepdims=True)), axis=-1)
    return -below[..., None, :] * np.eye(p.shape[-1], k=-1)


def gamma_from_derivative(omega: ArrayLike, z: ArrayLike, density: ArrayLike) -> Floats:
    """γ = -(ωp)′ / p on a grid `z`, from derivative weights and the density p of Z given X."""
    grid, p = _grid(z, density)
    product = _along(omega, "omega", len(grid)) * p
    if (np.abs(product[..., [0, -1]]) > 0.01 * np.abs(product).max(axis=-1, keepdims=True)).any():
        raise InputError("omega times the density must vanish at both ends of the grid.")
    return -np.gradient(product, grid, axis=-1, edge_order=2) / p


def derivative_from_gamma(gamma: ArrayLike, z: ArrayLike, density: ArrayLike) -> Floats:
    """The derivative weights ω that γ implies, on a grid `z` that spans Z's density given X."""
    from scipy.integrate import cumulative_trapezoid

    grid, p = _grid(z, density)
    values = _along(gamma, "gamma", len(grid))
    mean = np.asarray(np.trapezoid(values * p, grid) / np.trapezoid(p, grid))
    return -cumulative_trapezoid((values - mean[..., None]) * p, grid, initial=0) / p


def _along(values: ArrayLike, name: str, length: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape[-1:] != (length,) or not np.isfinite(array).all():
        raise InputError(f"{name} must have {length} finite values along its last axis.")
    return array


def _probabilities(probabilities: ArrayLike) -> Floats:
    p = np.atleast_1d(np.asarray(probabilities, dtype=float))
    if not ((p > 0).all() and np.allclose(p.sum(axis=-1), 1)):
        raise InputError("The probabilities must be positive and sum to 1.")
    return p


def _grid(z: ArrayLike, density: ArrayLike) -> tuple[Floats, Floats]:
    grid = np.asarray(z, dtype=float)
    if grid.ndim != 1 or len(grid) < 3 or not (np.diff(grid) > 0).all():
        raise InputError("z must be an increasing grid of at least three points.")
    p = _along(density, "density", len(grid))
    if not (p > 0).all():
        raise InputError("The density must be positive on the whole grid.")
    return grid, p
