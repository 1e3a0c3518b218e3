"""The settings that the analyses share, checked once and kept with each result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from nbiv.errors import InputError, check_level, unknown, whole_number

Progress = Callable[[int, int], None]
AGGREGATES = ("adjusted", "median")
SE_KINDS = ("conventional", "hc0", "hc1", "cr0", "stata")
CLUSTERED = SE_KINDS[3:]


@dataclass(frozen=True)
class Settings:
    """`nbiv.estimate` documents each. In a result, `repeats` is the count that ran."""

    learners: Any = "default"
    folds: int = 5
    repeats: int | None = None
    aggregate: str = "adjusted"
    level: float = 0.95
    seed: int = 0
    n_jobs: int | None = None
    splits: Sequence[Any] | None = None
    recenter: bool | None = None
    progress: Progress | None = None
    scheduler: str | None = None
    gamma: str | None = None  # in words
    se: str | None = None

    def __post_init__(self) -> None:
        if self.aggregate not in AGGREGATES:
            raise unknown("aggregate", self.aggregate, AGGREGATES)
        if self.recenter not in (True, False, None):
            raise InputError(f"recenter must be True, False or None, not {self.recenter!r}.")
        if self.se not in (None, *SE_KINDS):
            raise unknown("kind of standard error", self.se, SE_KINDS)
        if self.n_jobs not in (None, -1):
            whole_number("n_jobs", self.n_jobs, 1)
        # As Python's own numbers, which JSON takes.
        vars(self).update(
            folds=whole_number("folds", self.folds, 2),
            repeats=None if self.repeats is None else whole_number("repeats", self.repeats, 1),
            level=check_level(self.level),
            seed=whole_number("seed", self.seed, 0),
            recenter=None if self.recenter is None else bool(self.recenter),
        )

    @property
    def recenters(self) -> bool:
        return self.recenter is not False

    @property
    def shared(self) -> dict[str, Any]:
        """As the arguments that every analysis takes."""
        return {name: each for name, each in vars(self).items() if name not in ("gamma", "se")}
