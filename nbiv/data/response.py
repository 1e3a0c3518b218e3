"""A study's outcome: as it was recorded, and as the estimators see it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nbiv.arrays import Floats
from nbiv.data.coding import two_levels
from nbiv.data.follow_up import FollowUp
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.findings import Finding


@dataclass(frozen=True, eq=False)
class Response:
    """`recorded` is NaN where the outcome is censored or missing.

    An analysis then adds `pseudo`-outcomes, each row's `chance` of being observed, and any
    `findings` about those.
    """

    recorded: Floats
    follow_up: FollowUp | None = None
    pseudo: Floats | None = None
    chance: Floats | None = None
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def of_follow_up(cls, follow_up: FollowUp, setup: Setup) -> "Response":
        follow_up.check(setup.arms)
        y = follow_up.outcome()
        if np.nanmin(y) == np.nanmax(y):
            raise InputError(
                "Every row that is followed has the same outcome at the horizon "
                f"{follow_up.horizon:g}."
            )
        return cls(y, follow_up)

    @property
    def y(self) -> Floats:
        return self.recorded if self.pseudo is None else self.pseudo

    @cached_property
    def levels(self) -> tuple[float, float] | None:
        """Those of an outcome that is recorded with two values."""
        return two_levels(self.recorded)
