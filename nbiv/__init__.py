"""Average treatment effects with non-binary instruments."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nbiv.errors import InputError
from nbiv.version import __version__ as __version__

if TYPE_CHECKING:
    from nbiv.analyses.benchmark import Benchmark, benchmark
    from nbiv.analyses.compare import Comparison, compare
    from nbiv.analyses.counterfactual import Counterfactual, counterfactual
    from nbiv.analyses.describe import Description, describe
    from nbiv.analyses.effects import Effects
    from nbiv.analyses.estimate import estimate
    from nbiv.analyses.falsify import Falsification, falsify
    from nbiv.analyses.fit import Fit
    from nbiv.analyses.leave_one_out import LeaveOneOut
    from nbiv.analyses.sensitivity import Sensitivity
    from nbiv.analyses.survival import Survival, survival
    from nbiv.crossfit.splits import Split
    from nbiv.data import Study, read
    from nbiv.inference.estimates import ChiSquareTest, Estimate
    from nbiv.inference.first_stage import FirstStage
    from nbiv.inference.robust import RobustSet
    from nbiv.stacking.super_learner import SuperLearner, SuperLearnerClassifier

__all__ = [
    "Benchmark",
    "ChiSquareTest",
    "Comparison",
    "Counterfactual",
    "Description",
    "Effects",
    "Estimate",
    "Falsification",
    "FirstStage",
    "Fit",
    "InputError",
    "LeaveOneOut",
    "RobustSet",
    "Sensitivity",
    "Split",
    "Study",
    "SuperLearner",
    "SuperLearnerClassifier",
    "Survival",
    "benchmark",
    "compare",
    "counterfactual",
    "describe",
    "estimate",
    "falsify",
    "read",
    "survival",
]

# Loaded on first use, so that `nbiv --help` does not wait for pandas or scikit-learn.
_HOMES = {
    "Study": "nbiv.data",
    "read": "nbiv.data",
    "Split": "nbiv.crossfit.splits",
    "benchmark": "nbiv.analyses.benchmark",
    "compare": "nbiv.analyses.compare",
    "counterfactual": "nbiv.analyses.counterfactual",
    "describe": "nbiv.analyses.describe",
    "estimate": "nbiv.analyses.estimate",
    "falsify": "nbiv.analyses.falsify",
    "survival": "nbiv.analyses.survival",
    "SuperLearner": "nbiv.stacking.super_learner",
    "SuperLearnerClassifier": "nbiv.stacking.super_learner",
    # Results, for annotations. The calls above make them.
    "Benchmark": "nbiv.analyses.benchmark",
    "ChiSquareTest": "nbiv.inference.estimates",
    "Comparison": "nbiv.analyses.compare",
    "Counterfactual": "nbiv.analyses.counterfactual",
    "Description": "nbiv.analyses.describe",
    "Effects": "nbiv.analyses.effects",
    "Estimate": "nbiv.inference.estimates",
    "Falsification": "nbiv.analyses.falsify",
    "FirstStage": "nbiv.inference.first_stage",
    "Fit": "nbiv.analyses.fit",
    "LeaveOneOut": "nbiv.analyses.leave_one_out",
    "RobustSet": "nbiv.inference.robust",
    "Sensitivity": "nbiv.analyses.sensitivity",
    "Survival": "nbiv.analyses.survival",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("data", "genetics", "report", "simulation", "weighting"):
        return import_module(f"nbiv.{name}")
    raise AttributeError(f"module 'nbiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
