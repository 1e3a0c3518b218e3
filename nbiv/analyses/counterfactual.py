"""`nbiv.counterfactual`: the distributions of Y(0) and Y(1)."""

from dataclasses import replace

from nbiv.analyses.plan import Plan
from nbiv.checks.assessment import assess_arms
from nbiv.crossfit.loop import CrossFit
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.estimators.arms import Arms, difference
from nbiv.inference.record import HeldOut
from nbiv.options import USUAL, Options, grouped
from nbiv.results.counterfactual import Counterfactual


@grouped
def counterfactual(study: Study, options: Options = USUAL) -> Counterfactual:
    """The means, distribution functions and quantiles of Y(0) and Y(1).

    The arguments are those of `estimate`. The results need the paper's Assumption 5'', which is
    stronger than the average effect needs.
    """
    plan = Plan(study, options)
    study.require_arms("nbiv.counterfactual")
    plan.complete()
    recipe = Arms(plan.study)

    def record(
        _: str, fitted: CrossFit, study: Study, settings: Settings = plan.settings
    ) -> HeldOut:
        return difference(study, fitted, settings, recipe.arms(study, fitted, settings))

    fitted, found = plan.settle({"arms": recipe}, record)["arms"]
    recentred = found
    if not found.recentred:
        recentred = record("", fitted, found.study, replace(plan.settings, recenter=True))
    arms = recipe.arms(found.study, fitted, plan.settings)
    return Counterfactual(found, arms, assess_arms(found, recentred))
