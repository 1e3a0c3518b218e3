"""Convert between a weight γ(Z, X) and weights ω on contrasts of the instrument."""

from nbiv.inference.weighting import (
    derivative_from_gamma,
    gamma_from_derivative,
    gamma_from_pairs,
    pairs_from_gamma,
)

__all__ = ["derivative_from_gamma", "gamma_from_derivative", "gamma_from_pairs", "pairs_from_gamma"]
