"""The scores ψ, as functions of nuisance values. An estimate is the mean of one of them."""

from collections.abc import Mapping

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments

Values = Mapping[str, Floats]


def local_weight(values: Values) -> Floats:
    """ξτ, the instrument of the locally efficient score."""
    return (values["propensity"] - values["treatment_mean"]) * values["inverse_strength"]


def efficient_weight(values: Values) -> Floats:
    """γ_opt of Theorem 2(3)."""
    kappa1, kappa2, kappa3 = values["kappa1"], values["kappa2"], values["kappa3"]
    contrast = (kappa1 * values["propensity"] - kappa2) * values["inverse_variance"]
    return contrast / (kappa1 * kappa3 - kappa2**2)


def moments(y: Floats, d: Floats, weight: Floats, values: Values) -> Moments:
    """The parts of ψ = weight × {Y - μY(X) - δ(X)(D - μD(X))} + δ(X)."""
    outcome, treatment = y - values["outcome_mean"], d - values["treatment_mean"]
    return Moments(weight, outcome, treatment, values["effect"])


def nonparametric_terms(y: Floats, d: Floats, values: Values) -> tuple[Floats, Floats]:
    """a and b, whose means given X are κδ and κ = var{μD(Z, X) | X}."""
    xi = values["propensity"] - values["treatment_mean"]
    surprise = d - values["propensity"]
    shift = values["outcome_regression"] - values["outcome_mean"]
    a = xi * (y - values["outcome_mean"]) + shift * surprise
    b = (d - values["treatment_mean"]) ** 2 - surprise**2
    return a, b
