"""The locally efficient estimators: Algorithms 1 and S.2, and their standard cross-fitted twins."""

from nbiv.estimators.crossfit import Nuisances
from nbiv.estimators.method import Method
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.stages import Composite, direct_substitution, preliminary, residuals


class LocallyEfficient(Method):
    def __init__(self, double: bool, composite: Composite) -> None:
        self.double = double
        self.composite = composite
        self.unstable = composite is direct_substitution

    def nuisances(self, fits: Regressions) -> Nuisances:
        means = preliminary(fits)
        xi, _, outcome = residuals(means, fits.second)
        return means | self.composite(fits, xi, outcome)
