"""The arguments of an analysis, checked once and kept with its result."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from nbiv.crossfit.libraries import OBSERVATION
from nbiv.errors import InputError, unknown
from nbiv.inference.estimates import AGGREGATES


@dataclass(frozen=True)
class Settings:
    """`learners` and `gamma` are descriptions, as JSON values."""

    learners: Any
    folds: int
    repeats: int
    aggregate: str
    level: float
    seed: int
    given_splits: bool = False
    gamma: str | None = None
    recenter: bool | None = None

    def __post_init__(self) -> None:
        for name, least in (("folds", 2), ("repeats", 1), ("seed", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.aggregate not in AGGREGATES:
            raise unknown("aggregate", self.aggregate, AGGREGATES)
        check_level(self.level)
        if self.recenter is not None:
            if not isinstance(self.recenter, bool | np.bool_):
                raise InputError(f"recenter must be True, False or None, not {self.recenter!r}.")
            object.__setattr__(self, "recenter", bool(self.recenter))

    def recenters(self, method: str) -> bool:
        """Unless `recenter` says otherwise, named learners give the paper's methods as written."""
        if self.recenter is not None:
            return self.recenter
        chosen = self.learners if isinstance(self.learners, dict) else {"default": self.learners}
        named = [each for nuisance, each in chosen.items() if nuisance not in OBSERVATION]
        return method == "calibrated" or all(each == "default" for each in named)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_level(level: Any, name: str = "level") -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"{name} must lie strictly between 0 and 1, not {level!r}.")
    return float(level)
