"""A method's nuisances for further outcomes, which share the instrument's fits."""

from dataclasses import dataclass
from typing import Any

from nbiv.arrays import Floats
from nbiv.crossfit.loop import Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.rm import RM, fit_effect, residuals


@dataclass(frozen=True)
class SeveralOutcomes:
    """Adds "outcome_mean:label" and "effect:label" for each of `outcomes`, given in all rows."""

    method: RM
    outcomes: dict[str, Floats]
    double = True

    def nuisances(self, fits: Regressions) -> Nuisances:
        functions: dict[str, Any] = dict(self.method.nuisances(fits))
        first, second = fits.first, fits.second
        xi = residuals(functions, second)[0]
        for label, y in self.outcomes.items():
            mean = fits.mean(f"outcome_mean:{label}", first, y[first.rows])
            effect = fit_effect(fits, xi, y[second.rows] - mean(second), f":{label}")
            functions |= {f"outcome_mean:{label}": mean, f"effect:{label}": effect}
        return functions
