"""The options that decide an analysis's numbers, checked once and kept with its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiv.crossfit.libraries import describe
from nbiv.errors import InputError, check_level, unknown, whole_number
from nbiv.options import Options

AGGREGATES = ("adjusted", "median")
SE_KINDS = ("conventional", "hc0", "hc1", "cr0", "stata")
CLUSTERED = SE_KINDS[3:]


@dataclass(frozen=True)
class Settings:
    """`learners` and `gamma` are descriptions, as JSON values. A record's `repeats` ran."""

    learners: Any
    folds: int
    repeats: int | None
    aggregate: str
    level: float
    seed: int
    given_splits: bool = False
    gamma: str | None = None
    recenter: bool | None = None
    se: str | None = None

    @classmethod
    def of(cls, options: Options, gamma: object = None, se: str | None = None) -> "Settings":
        folds, seed = whole_number("folds", options.folds, 2), whole_number("seed", options.seed, 0)
        repeats = None if options.repeats is None else whole_number("repeats", options.repeats, 1)
        if (aggregate := options.aggregate) not in AGGREGATES:
            raise unknown("aggregate", aggregate, AGGREGATES)
        if not isinstance(recenter := options.recenter, bool | np.bool_ | None):
            raise InputError(f"recenter must be True, False or None, not {recenter!r}.")
        if se is not None and se not in SE_KINDS:
            raise unknown("kind of standard error", se, SE_KINDS)
        label = gamma if isinstance(gamma, str | None) else "a function"
        given = describe(options.learners), folds, repeats, aggregate, check_level(options.level)
        return cls(*given, seed, False, label, None if recenter is None else bool(recenter), se)

    @property
    def recenters(self) -> bool:
        return self.recenter is not False
