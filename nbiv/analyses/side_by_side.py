"""RM's regressions by the stack and by each of its learners alone, on the same folds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.regressions import Regression, Regressions
from nbiv.errors import InputError
from nbiv.estimators import rm
from nbiv.estimators.cross_fitted import SHIFT, recentring_shift
from nbiv.learners.features import Features
from nbiv.learners.presets import Library
from nbiv.stacking.stack import Entry

MEANS = ("propensity", "treatment_mean", "outcome_mean")
NUISANCES = (*MEANS, "inverse_strength", "effect")
STACK = "stack"

Stage = Callable[[Regressions], Function]


def key(nuisance: str, learner: str, alone: bool = False) -> str:
    """The name of a fit. A ratio is fitted on the stack's ξ and residual, unless `alone`."""
    if learner == STACK:
        return nuisance
    own = "/alone" if alone and nuisance not in MEANS else ""
    return f"{nuisance}{own}:{learner}"


def part(fitted: CrossFit, learner: str) -> CrossFit:
    """What RM would have fitted with this learner alone. NaN stands for a fit that it lacks."""
    keys = {name: key(name, learner, alone=True) for name in (*NUISANCES, SHIFT)}
    values: dict[str, Any] = {name: fitted.values.get(each, np.nan) for name, each in keys.items()}
    stacks = [each for each in fitted.stacks if each.nuisance in keys.values()]
    return replace(fitted, values=values, stacks=stacks)


@dataclass(frozen=True)
class SideBySide:
    """RM's nuisances by the stack, and by each learner, named by `key`."""

    libraries: dict[str, Library]

    @property
    def learners(self) -> list[str]:
        return list(dict.fromkeys(name for lib in self.libraries.values() for name in lib.members))

    def nuisances(self, fits: Regressions) -> Nuisances:
        functions = rm.nuisances(fits)
        xi, _, outcome = rm.residuals(functions, fits.second)
        for learner in self.learners:
            # On the stack's ξ and residual, so that every learner's risk has the same target.
            stages: dict[str, Stage] = {name: getattr(rm, name) for name in MEANS}
            own = self._fit(fits, learner, stages | _composite(xi, outcome))
            functions |= {key(name, learner): function for name, function in own.items()}
            if len(own) == len(NUISANCES):
                own_xi, _, own_outcome = rm.residuals(own, fits.second)
                again = self._fit(fits, learner, _composite(own_xi, own_outcome), alone=True)
                functions |= {key(name, learner, alone=True): f for name, f in again.items()}
                functions[key(SHIFT, learner, alone=True)] = recentring_shift(fits, own)[SHIFT]
        return functions

    def _fit(
        self, fits: Regressions, learner: str, stages: dict[str, Stage], alone: bool = False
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
                nothing = np.empty(0, np.intp), np.empty(0)
                regression = Regression(Function(_missing), failed, *nothing)
            fits.used.append(named := key(name, learner, alone))
            fits.fitted[named], functions[name] = regression, regression.function
        return functions


def _composite(xi: Floats, outcome: Floats) -> dict[str, Stage]:
    return {
        "inverse_strength": partial(rm.fit_inverse_strength, xi=xi),
        "effect": partial(rm.fit_effect, xi=xi, outcome=outcome),
    }


def _missing(features: Features) -> Floats:
    return np.full(len(features), np.nan)
