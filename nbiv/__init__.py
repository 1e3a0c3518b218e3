"""Average treatment effects with non-binary instruments."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nbiv.errors import InputError as InputError
from nbiv.version import __version__ as __version__

if TYPE_CHECKING:
    from nbiv.analyses.benchmark import benchmark as benchmark
    from nbiv.analyses.compare import compare as compare
    from nbiv.analyses.counterfactual import counterfactual as counterfactual
    from nbiv.analyses.describe import describe as describe
    from nbiv.analyses.estimate import estimate as estimate
    from nbiv.analyses.falsify import falsify as falsify
    from nbiv.analyses.survival import survival as survival
    from nbiv.crossfit.splits import Split as Split
    from nbiv.data import Study as Study
    from nbiv.data import read as read
    from nbiv.inference.estimates import ChiSquareTest as ChiSquareTest
    from nbiv.inference.estimates import Estimate as Estimate
    from nbiv.inference.estimates import RobustSet as RobustSet
    from nbiv.inference.first_stage import FirstStage as FirstStage
    from nbiv.results.benchmark import Benchmark as Benchmark
    from nbiv.results.comparison import Comparison as Comparison
    from nbiv.results.counterfactual import Counterfactual as Counterfactual
    from nbiv.results.curve import Curve as Curve
    from nbiv.results.decomposition import Decomposition as Decomposition
    from nbiv.results.description import Description as Description
    from nbiv.results.effects import Effects as Effects
    from nbiv.results.falsification import Falsification as Falsification
    from nbiv.results.fit import Fit as Fit
    from nbiv.results.heterogeneity import Heterogeneity as Heterogeneity
    from nbiv.results.leave_one_out import LeaveOneOut as LeaveOneOut
    from nbiv.results.sensitivity import Sensitivity as Sensitivity
    from nbiv.results.survival import Survival as Survival
    from nbiv.stacking.super_learner import SuperLearner as SuperLearner
    from nbiv.stacking.super_learner import SuperLearnerClassifier as SuperLearnerClassifier

_CALLS = ("benchmark", "compare", "counterfactual", "describe", "estimate", "falsify", "survival")
_RESULTS = ["Benchmark", "Comparison", "Counterfactual", "Description", "Effects", "Falsification"]
_RESULTS += ["Curve", "Decomposition", "Fit", "Heterogeneity", "Sensitivity", "Survival"]
# Each name's module is loaded on first use, so that `nbiv --help` does not wait for pandas.
_HOMES = {
    **{name: f"analyses.{name}" for name in _CALLS},
    **{name: f"results.{name.lower()}" for name in _RESULTS},
    **dict.fromkeys(["Study", "read"], "data"),
    **dict.fromkeys(["ChiSquareTest", "Estimate"], "inference.estimates"),
    **dict.fromkeys(["SuperLearner", "SuperLearnerClassifier"], "stacking.super_learner"),
    "FirstStage": "inference.first_stage",
    "InputError": "errors",
    "LeaveOneOut": "results.leave_one_out",
    "RobustSet": "inference.estimates",
    "Split": "crossfit.splits",
}
__all__ = sorted(_HOMES)

if "rpycall" in sys.modules:  # Python runs inside R
    import_module("nbiv.reticulate").register()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"nbiv.{_HOMES[name]}"), name)
    if name in ("data", "genetics", "report", "simulation", "weighting"):
        return import_module(f"nbiv.{name}")
    raise AttributeError(f"module 'nbiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
