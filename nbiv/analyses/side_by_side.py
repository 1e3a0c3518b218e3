"""RM's regressions by the stack and by each of its learners alone, on the same folds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.loop import Nuisances
from nbiv.crossfit.regressions import Regression, Regressions
from nbiv.errors import InputError
from nbiv.estimators import rm
from nbiv.estimators.cross_fitted import SHIFT, recentring_shift
from nbiv.estimators.rm import (
    fit_effect,
    fit_inverse_strength,
    outcome_mean,
    propensity,
    residuals,
    treatment_mean,
)
from nbiv.learners.features import Features
from nbiv.learners.presets import Library
from nbiv.stacking.stack import Entry

MEANS = ("propensity", "treatment_mean", "outcome_mean")
NUISANCES = (*MEANS, "inverse_strength", "effect")
STACK = "stack"
# Fits are named "nuisance" for the stack and "nuisance:learner" for one learner. With this after
# the nuisance, a ratio was fitted on that learner's own ξ and residual, not the stack's.
ALONE = "/alone"

Stage = Callable[[Regressions], Function]


@dataclass(frozen=True)
class SideBySide:
    """RM's nuisances by the stack, and by each learner under the names that `Benchmark` reads."""

    libraries: dict[str, Library]

    @property
    def learners(self) -> list[str]:
        return list(dict.fromkeys(name for lib in self.libraries.values() for name in lib.members))

    def nuisances(self, fits: Regressions) -> Nuisances:
        functions = rm.nuisances(fits)
        xi, _, outcome = residuals(functions, fits.second)
        for learner in self.learners:
            # On the stack's ξ and residual, so that every learner's risk has the same target.
            stages = {stage.__name__: stage for stage in (propensity, treatment_mean, outcome_mean)}
            own = self._alone(fits, learner, stages | _composite(xi, outcome))
            functions |= {f"{name}:{learner}": function for name, function in own.items()}
            if len(own) == len(NUISANCES):
                own_xi, _, own_outcome = residuals(own, fits.second)
                again = self._alone(fits, learner, _composite(own_xi, own_outcome), ALONE)
                functions |= {f"{name}{ALONE}:{learner}": f for name, f in again.items()}
                functions[f"{SHIFT}:{learner}"] = recentring_shift(fits, own)[SHIFT]
        return functions

    def _alone(
        self, fits: Regressions, learner: str, stages: dict[str, Stage], variant: str = ""
    ) -> dict[str, Function]:
        """Those of `stages` that have this learner, fitted by it alone and recorded in `fits`."""
        functions = {}
        for name, stage in stages.items():
            library = self.libraries[name]
            if learner not in library.members:
                continue
            only = replace(library, members={learner: library.members[learner]})
            apart = fits.with_libraries({name: only})
            try:
                function = stage(apart)
                for sample in (fits.second, fits.held_out):
                    function(sample)  # it may fail on new rows; the sample keeps the values
                regression = apart.fitted[name]
            except InputError as error:  # one learner's failure is a finding, not the end
                failed = [Entry(learner, note=str(error))]
                regression = Regression(
                    Function(_missing), failed, np.empty(0, np.intp), np.empty(0)
                )
            key = f"{name}{variant}:{learner}"
            fits.fitted[key], functions[name] = regression, regression.function
            fits.used.append(key)
        return functions


def _composite(xi: Floats, outcome: Floats) -> dict[str, Stage]:
    return {
        "inverse_strength": partial(fit_inverse_strength, xi=xi),
        "effect": partial(fit_effect, xi=xi, outcome=outcome),
    }


def _missing(features: Features) -> Floats:
    return np.full(len(features), np.nan)
