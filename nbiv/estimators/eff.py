"""The estimators built on the efficient influence function: Algorithm S.1 and its RM variant."""

from collections.abc import Callable
from functools import partial

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function, Quotient, Sample, reciprocal
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.cross_fitted import CrossFitted, Values, recentring_shift
from nbiv.estimators.ds import fit_reduced_form
from nbiv.estimators.rm import conditional_means, fit_effect, residuals


def efficient_weight(values: Values) -> Floats:
    """γ_opt of Theorem 2(3)."""
    kappa1, kappa2, kappa3 = values["kappa1"], values["kappa2"], values["kappa3"]
    contrast = (kappa1 * values["propensity"] - kappa2) * values["inverse_variance"]
    return contrast / (kappa1 * kappa3 - kappa2**2)


def nuisances(minimize_risk: bool, fits: Regressions) -> Nuisances:
    sample = fits.first
    means = conditional_means(fits)
    xi, treatment, outcome = residuals(means, sample)

    effect: Function | Quotient
    precision: Callable[[Sample], Floats]
    if minimize_risk:
        effect = fit_effect(fits, xi, outcome)
        squared = (outcome - effect(sample) * treatment) ** 2
        precision = fits.ratio("inverse_variance", sample, 1.0, squared, uses_instrument=True)
    else:
        strength = fits.mean("strength:efficient", sample, xi * treatment)
        effect = Quotient(fit_reduced_form(fits, xi, outcome), strength)
        squared = (outcome - effect(sample) * treatment) ** 2
        precision = reciprocal(fits.mean("variance", sample, squared, uses_instrument=True))

    variant = "rm" if minimize_risk else "ds"
    propensity = means["propensity"](sample)
    kappas = {
        name: fits.mean(f"{name}:{variant}", sample, propensity**power * precision(sample))
        for power, name in enumerate(("kappa1", "kappa2", "kappa3"))
    }
    composite = {"effect": effect, "inverse_variance": precision}
    return means | composite | kappas | recentring_shift(fits, means)


EFF_RM, EFF_DS = (
    CrossFitted(name, Recipe(partial(nuisances, minimize), False), efficient_weight, unstable=True)
    for name, minimize in (("eff-rm", True), ("eff-ds", False))
)
