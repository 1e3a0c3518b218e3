"""Average treatment effects with non-binary instruments."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nbiv.errors import InputError

if TYPE_CHECKING:
    from nbiv.data import Study, read
    from nbiv.estimators.benchmark import benchmark
    from nbiv.estimators.compare import compare
    from nbiv.estimators.counterfactual import counterfactual
    from nbiv.estimators.estimate import estimate
    from nbiv.estimators.splits import Split
    from nbiv.stacking.super_learner import SuperLearner

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Split",
    "Study",
    "SuperLearner",
    "benchmark",
    "compare",
    "counterfactual",
    "estimate",
    "read",
]

# Loaded on first use, so that `nbiv --help` does not wait for pandas or scikit-learn.
_HOMES = {
    "Study": "nbiv.data",
    "read": "nbiv.data",
    "Split": "nbiv.estimators.splits",
    "benchmark": "nbiv.estimators.benchmark",
    "compare": "nbiv.estimators.compare",
    "counterfactual": "nbiv.estimators.counterfactual",
    "estimate": "nbiv.estimators.estimate",
    "SuperLearner": "nbiv.stacking.super_learner",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("data", "genetics", "report", "simulation", "weighting"):
        return import_module(f"nbiv.{name}")
    raise AttributeError(f"module 'nbiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
