"""The estimators built on the efficient influence function: Algorithm S.1 and its RM variant."""

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.estimators.crossfit import Nuisances
from nbiv.estimators.method import Method
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.scores import efficient_weight, moments
from nbiv.estimators.stages import fit_effect, fit_reduced_form, preliminary, residuals
from nbiv.inference.moments import Moments


class Efficient(Method):
    double = False
    unstable = True

    def __init__(self, minimize_risk: bool) -> None:
        self.minimize_risk = minimize_risk

    def nuisances(self, fits: Regressions) -> Nuisances:
        sample = fits.first
        means = preliminary(fits)
        xi, treatment, outcome = residuals(means, sample)

        if self.minimize_risk:
            effect = fit_effect(fits, xi, outcome)
            squared = (outcome - effect(sample) * treatment) ** 2
            precision = fits.ratio("inverse_variance", sample, 1.0, squared, uses_instrument=True)
        else:
            strength = fits.mean("strength:efficient", sample, xi * treatment)
            effect = fit_reduced_form(fits, xi, outcome) / strength
            squared = (outcome - effect(sample) * treatment) ** 2
            precision = fits.mean("variance", sample, squared, uses_instrument=True).reciprocal()

        variant = "rm" if self.minimize_risk else "ds"
        propensity = means["propensity"](sample)
        kappas = {
            name: fits.mean(f"{name}:{variant}", sample, propensity**power * precision(sample))
            for power, name in enumerate(("kappa1", "kappa2", "kappa3"))
        }
        return means | {"effect": effect, "inverse_variance": precision} | kappas

    def moments(self, study: Study, values: dict[str, Floats], folds: Ints) -> Moments:
        return moments(study.y, study.d, efficient_weight(values), values)
