"""`nbiv.benchmark`: RM's stacks beside each of their learners."""

from dataclasses import replace
from typing import Any

import numpy as np

from nbiv.analyses.estimate import as_fit
from nbiv.analyses.plan import Plan
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.cross_fitted import SHIFT
from nbiv.estimators.methods import CROSS_FITTED
from nbiv.estimators.side_by_side import ALONE, MEANS, NUISANCES, STACK, SideBySide
from nbiv.inference.record import HeldOut
from nbiv.options import USUAL, Options, grouped
from nbiv.results.benchmark import Benchmark


@grouped
def benchmark(study: Study, options: Options = USUAL) -> Benchmark:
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
    plan = Plan(study, options)
    recipe = SideBySide({k: v for k, v in plan.libraries.items() if k in NUISANCES})
    if STACK in recipe.learners:
        raise InputError(f"A benchmark keeps the name {STACK!r} for the stack. Rename the learner.")
    plan.complete()
    method = CROSS_FITTED["rm"]

    def part(fitted: CrossFit, of_means: str = "", of_ratios: str = "") -> CrossFit:
        keys = {name: name + (of_means if name in MEANS else of_ratios) for name in NUISANCES}
        keys[SHIFT] = SHIFT + of_means
        values: dict[str, Any] = {k: fitted.values.get(key, np.nan) for k, key in keys.items()}
        stacks = [s for s in fitted.stacks if s.nuisance in keys.values()]
        return replace(fitted, values=values, stacks=stacks)

    def of_stack(_: str, fitted: CrossFit, study: Study) -> HeldOut:
        return method.record(study, part(fitted), plan.settings)

    fitted, record = plan.settle({"rm": recipe}, of_stack)["rm"]
    # A learner that only joined the user's in the ratios has no estimate of its own.
    asked = {name for each in libraries(options.learners).values() for name in each.members}
    alone: dict[str, HeldOut | None] = {name: None for name in recipe.learners if name in asked}
    for name in alone:
        own = part(fitted, f":{name}", f"{ALONE}:{name}")
        if all(np.isfinite(column).all() for column in own.values.values()):
            alone[name] = method.record(record.study, own, plan.settings)
    return Benchmark(as_fit("rm", record, plan), alone, fitted, recipe.learners)
