"""`nbiv.counterfactual`: the distributions of Y(0) and Y(1)."""

from nbiv.analyses.plan import Plan
from nbiv.checks.assessment import Assessment
from nbiv.crossfit.loop import CrossFit
from nbiv.data import Study
from nbiv.estimators.arms import Arms, difference
from nbiv.findings import flat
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
    recipe, arms = Arms(plan.study), {}

    def record(name: str, fitted: CrossFit, study: Study) -> HeldOut:
        arms[name] = recipe.arms(study, fitted, plan.settings)
        return difference(study, fitted, plan.settings, arms[name])

    found = plan.settle({"rm": recipe}, record)["rm"][1]
    return Counterfactual(found, arms["rm"], flat(Assessment(found).checks))
