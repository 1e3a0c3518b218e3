"""A time to an event, how each row's follow-up ended, and the outcome that a horizon gives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nbiv.advice import Option
from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.columns import Column
from nbiv.errors import InputError, check_positive, unknown

CENSORED, FAILED, COMPETING = 0, 1, 2
SCALES = ("risk", "rmst")
ROUND_OFF = 1e-6  # as a share of the horizon; Stata keeps most numbers to seven digits


@dataclass(frozen=True)
class FollowUp:
    """A row that lacks its time or status has the time -inf: it is censored before any event."""

    time: Floats
    ending: Ints
    horizon: float
    scale: str
    name: str = "time"
    unit: str | None = None

    def shown(self, time: float) -> str:
        return f"{time:g} {self.unit}" if self.unit else f"{self.name} = {time:g}"

    def to(self, horizon: float, earlier: Iterable[float] = ()) -> "FollowUp":
        """To another horizon. A time within round-off of it, or of an `earlier` one, equals it."""
        time = self.time.copy()
        for each in (*earlier, horizon):
            time[np.abs(time - each) <= ROUND_OFF * each] = each
        return replace(self, time=time, horizon=horizon)

    @property
    def lost(self) -> Flags:
        """Censored before the horizon. A row last seen at the horizon has passed it."""
        return (self.ending == CENSORED) & (self.time < self.horizon)

    def ended(self, ending: int) -> Flags:
        """The rows that had this kind of event by the horizon."""
        return (self.ending == ending) & (self.time <= self.horizon)

    @property
    def standing(self) -> Ints:
        """At the horizon: 0 had the event, 1 a competing one, 2 is lost, and 3 is still at risk."""
        return np.select([self.ended(FAILED), self.ended(COMPETING), self.lost], [0, 1, 2], 3)

    def change(self, times: Floats, horizons: Floats) -> Floats:
        """What events at `times` add to the outcome at each of `horizons`, shape (m, k)."""
        early = horizons[:, None] - times
        return (early >= 0).astype(float) if self.scale == "risk" else -np.maximum(early, 0)

    def without_event(self, horizons: Floats) -> Floats:
        return np.zeros(len(horizons)) if self.scale == "risk" else horizons

    def outcome(self) -> Floats:
        """Whether the event came by the horizon, or the time free of it. NaN if that is unknown."""
        failed = self.ended(FAILED)
        known = failed if self.scale == "risk" else np.where(failed, self.time, self.horizon)
        return np.where(self.lost, np.nan, known)

    def check(self, arms: dict[str, Flags]) -> None:
        """Refuse a horizon about which the data say nothing."""
        for label, rows in arms.items():
            if self.lost[rows].any() and (last := self.time[rows].max()) < self.horizon:
                reach = f"ends at {self.shown(last)}" if last >= 0 else "is missing"
                raise InputError(
                    f"The horizon {self.horizon:g} is past the follow-up of the {label}, which "
                    f"{reach}. Choose an earlier one, in the same unit as the times."
                )
        if not self.ended(FAILED).any():
            raise InputError(
                f"No event occurs by the horizon {self.horizon:g}: the first is at "
                f"{self.shown(self.time[self.ending == FAILED].min())}."
            )


def check_arguments(status: object, horizon: object, scale: str, **others: object) -> None:
    if scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    if status is None:
        others = {"horizon": horizon, "scale": None if scale == "risk" else scale} | others
        if given := [Option(name) for name, value in others.items() if value is not None]:
            raise InputError(given[0], " is for a time to an event, with ", Option("status"), ".")
    elif horizon is None:
        raise InputError("Give the time by which events count in ", Option("horizon"), ".")
    else:
        check_positive(horizon, "horizon")


def follow_up(
    times: Column, endings: Floats, horizon: float, scale: str, unit: str | None
) -> FollowUp:
    known = ~np.isnan(times.values + endings)
    if not np.any(known & (endings == FAILED)):
        raise InputError("No row with the event has a time.")
    time, ending = np.where(known, times.values, -np.inf), np.where(known, endings, CENSORED)
    return FollowUp(time, ending.astype(np.intp), horizon, scale, times.name, unit).to(horizon)
