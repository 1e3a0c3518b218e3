"""`nbiv.benchmark`: RM's stacks beside each of their learners, on the same held-out folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.crossfit import Nuisances, Progress
from nbiv.estimators.functions import Function, Sample
from nbiv.estimators.libraries import describe, libraries
from nbiv.estimators.plan import Plan
from nbiv.estimators.regressions import Regression, Regressions
from nbiv.estimators.scores import local_weight, moments
from nbiv.estimators.splits import Split
from nbiv.estimators.stages import (
    fit_effect,
    fit_inverse_strength,
    outcome_mean,
    preliminary,
    propensity,
    residuals,
    risk_minimization,
    treatment_mean,
)
from nbiv.inference.benchmark import ALONE, MEANS, NUISANCES, STACK, Benchmark
from nbiv.inference.fit import Evidence, Fit, StackRecord
from nbiv.inference.scores import MeanScores
from nbiv.inference.settings import Settings
from nbiv.learners.features import Features
from nbiv.learners.presets import Library
from nbiv.stacking.stack import Entry

Stage = Callable[[Regressions], Function]


def benchmark(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    progress: Progress | None = None,
) -> Benchmark:
    """Each learner's held-out risk, weight and time in RM's five nuisances, and its estimate.

    The arguments are those of `estimate`, whose result for them is the row "stack".

    Examples
    --------
    >>> import nbiv
    >>> study = nbiv.simulation.design("no-interaction").study(1000, seed=1)
    >>> result = nbiv.benchmark(study, ["glm", "lasso"], repeats=1)
    >>> list(result.table.loc["propensity"].index)
    ['glm', 'lasso', 'stack']
    """
    settings = Settings(describe(learners), folds, repeats, aggregate, level, seed)
    plan = Plan(study, settings, learners, n_jobs, splits, progress)
    recipe = _SideBySide({k: v for k, v in libraries(learners).items() if k in NUISANCES})
    if STACK in recipe.learners:
        raise InputError(f"A benchmark keeps the name {STACK!r} for the stack. Rename the learner.")
    fitted = plan.cross_fit({"rm": recipe})["rm"]

    def rm(of_means: str = "", of_ratios: str = "") -> Fit | None:
        keys = {name: name + (of_means if name in MEANS else of_ratios) for name in NUISANCES}
        values = {name: fitted.values.get(key, np.nan) for name, key in keys.items()}
        if not all(np.isfinite(column).all() for column in values.values()):
            return None
        return _fit(plan, values, [s for s in fitted.stacks if s.nuisance in keys.values()])

    stack = rm()
    fits = {name: rm(f":{name}", f"{ALONE}:{name}") for name in recipe.learners}
    if stack is None:
        raise InputError("The stack's nuisances are not finite.")
    return Benchmark(stack, fits, fitted.values, fitted.stacks)


def _fit(plan: Plan, values: dict[str, Any], stacks: list[StackRecord]) -> Fit:
    parts = moments(plan.study.y, plan.study.d, local_weight(values), values)
    evidence = Evidence(
        MeanScores(parts.score),
        conditional=True,
        parts=parts,
        folds=plan.folds,
        learned=True,
        nuisances=values,
        stacks=stacks,
    )
    return Fit("rm", plan.study, plan.settings, evidence)


@dataclass(frozen=True)
class _SideBySide:
    """RM's nuisances by the stack, and by each learner under the names that `Benchmark` reads."""

    libraries: dict[str, Library]
    double = True

    @property
    def learners(self) -> list[str]:
        return list(dict.fromkeys(name for lib in self.libraries.values() for name in lib.members))

    def nuisances(self, fits: Regressions) -> Nuisances:
        means = preliminary(fits)
        xi, _, outcome = residuals(means, fits.second)
        functions: dict[str, Callable[[Sample], Floats]] = {
            **means,
            **risk_minimization(fits, xi, outcome),
        }
        for learner in self.learners:
            # On the stack's ξ and residual, so that every learner's risk has the same target.
            stages = {stage.__name__: stage for stage in (propensity, treatment_mean, outcome_mean)}
            own = self._alone(fits, learner, stages | _composite(xi, outcome))
            functions |= {f"{name}:{learner}": function for name, function in own.items()}
            if len(own) == len(NUISANCES):
                own_xi, _, own_outcome = residuals(own, fits.second)
                again = self._alone(fits, learner, _composite(own_xi, own_outcome), ALONE)
                functions |= {f"{name}{ALONE}:{learner}": f for name, f in again.items()}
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
            apart = _Apart(fits, {name: only})
            try:
                function = stage(apart)
                for sample in (fits.second, fits.held_out):
                    function(sample)  # it may fail on new rows; the sample keeps the values
                regression = apart.fitted[name]
            except InputError as error:  # one learner's failure is a finding, not the end
                failed = [Entry(learner, note=str(error))]
                regression = Regression(Function(_Missing()), failed, np.empty(0))
            key = f"{name}{variant}:{learner}"
            fits.fitted[key], functions[name] = regression, regression.function
            fits.used.append(key)
        return functions


def _composite(xi: Floats, outcome: Floats) -> dict[str, Stage]:
    return {
        "inverse_strength": partial(fit_inverse_strength, xi=xi),
        "effect": partial(fit_effect, xi=xi, outcome=outcome),
    }


class _Apart(Regressions):
    """The samples and seeds of `fits`, and so its validation folds, with other learners."""

    def __init__(self, fits: Regressions, libraries: dict[str, Library]) -> None:
        vars(self).update(vars(fits))
        self.fitted, self.used, self._libraries = {}, [], libraries


class _Missing:
    def predict(self, features: Features) -> Floats:
        return np.full(len(features), np.nan)
