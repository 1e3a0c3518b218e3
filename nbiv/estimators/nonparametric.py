"""The comparator of Chen, Zhang and Cui, whose score does not use the model's constraint."""

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.estimators.crossfit import Nuisances
from nbiv.estimators.method import Method
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.scores import nonparametric_terms
from nbiv.estimators.stages import preliminary
from nbiv.inference.moments import Moments
from nbiv.inference.scores import MeanScores, Scores


class Nonparametric(Method):
    double = False
    unstable = True

    def nuisances(self, fits: Regressions) -> Nuisances:
        sample = fits.first
        means = preliminary(fits)
        means["outcome_regression"] = fits.mean(
            "outcome_regression", sample, sample.y, sample.outcome_levels, uses_instrument=True
        )
        values = {name: function(sample) for name, function in means.items()}
        a, b = nonparametric_terms(sample.y, sample.d, values)
        kappa = fits.mean("strength:nonparametric", sample, b)
        effect = fits.mean("reduced_form:nonparametric", sample, a) / kappa
        return means | {"inverse_strength": kappa.reciprocal(), "effect": effect}

    def scores(self, study: Study, values: dict[str, Floats], parts: Moments) -> Scores:
        a, b = nonparametric_terms(study.y, study.d, values)
        effect = values["effect"]
        return MeanScores((a - effect * b) * values["inverse_strength"] + effect)
