"""Designs with little to learn from, in which the default must be as good as a straight line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from reproduce.trust.field.designs import Field, outcome, treated


@dataclass(frozen=True)
class Panel(Field):
    """States over years, in which the instrument and the confounder drift.

    With a `law`, the instrument turns on for good in some year. A share of states `never` adopt it.
    """

    states: int
    law: bool = False
    never: float = 0.0
    dose = True
    categorical = ("x_state", "x_year")

    def columns(self, rng: Generator) -> dict[str, Any]:
        years = self.n // self.states
        state, year = np.divmod(np.arange(self.states * years), years)
        shocks = rng.normal(size=(3, self.states, 4 * years))
        z, u, error = lfilter([0.3], [1, -0.95], shocks)[:, state, 3 * years + year]
        if self.law:
            start = rng.integers(2, years - 1, self.states)
            z = 1.0 * (year >= start[state]) * (state >= self.never * self.states)
        level = rng.normal(size=self.states)[state] + np.sqrt(year)
        d = level + z + (0.4 if self.law else 1) * u + 0.3 * rng.normal(size=len(z))
        return {"y": d + level + u + error / 2, "d": d, "z": z, "x_state": state, "x_year": year}


@dataclass(frozen=True)
class Weak(Field):
    """Each of `count` instruments has a mean F of `f`, and the two errors correlate at 0.9."""

    f: float
    count: int = 1
    dose = True

    def columns(self, rng: Generator) -> dict[str, Any]:
        z, (x, u) = rng.normal(size=(self.count, self.n)), rng.normal(size=(2, self.n))
        d = np.sqrt((self.f - 1) / self.n) * z.sum(axis=0) + 0.3 * x + u
        return {"y": outcome(d + x, u, rng), "d": d, "x1": x} | {
            f"z{j}": c for j, c in enumerate(z)
        }


@dataclass(frozen=True)
class TwoLevels(Field):
    """One instrument varies by row. The other belongs to the cluster, and does nothing."""

    clusters: int
    dose = True

    def columns(self, rng: Generator) -> dict[str, Any]:
        group = np.arange(self.n) % self.clusters
        (idle, u), (z, noise) = (
            rng.normal(size=(2, self.clusters))[:, group],
            rng.normal(size=(2, self.n)),
        )
        d = 0.3 * z + u + noise / 2
        return {"y": outcome(d, u, rng), "d": d, "z1": z, "z2": idle, "group": group}


@dataclass(frozen=True)
class TwoClasses(Field):
    """One class in each school is encouraged. A class's shock looks like its school's strength."""

    schools: int
    categorical = ("x_school",)

    def columns(self, rng: Generator) -> dict[str, Any]:
        school, z = np.divmod(np.arange(self.n) % (2 * self.schools), 2)
        u = 0.5 * rng.normal(size=(self.schools, 2))[school, z] + 0.87 * rng.normal(size=self.n)
        d = treated(z - 0.5, u, rng)
        return {"y": outcome(d, u, rng), "d": d, "z": z, "x_school": school}
