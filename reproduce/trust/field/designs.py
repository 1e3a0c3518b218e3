"""Designs of the kinds that users bring. In all, U confounds strongly and modifies no effect."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from nbiv import Study
from nbiv.arrays import Floats


@dataclass(frozen=True)
class Field:
    """Instruments are the columns that start with z; covariates, those that start with x."""

    n: int
    truth: ClassVar[float] = 1.0
    dose: ClassVar[bool] = False
    categorical: ClassVar[tuple[str, ...]] = ()

    def columns(self, rng: Generator) -> dict[str, Any]:
        raise NotImplementedError

    def study(self, rng: Generator, cluster: str | None = None) -> Study:
        frame = pd.DataFrame(self.columns(rng))
        z, x = ([name for name in frame if name.startswith(letter)] for letter in "zx")
        # The frame may hold the ID of groups that the analysis is to find for itself.
        roles: dict[str, Any] = {"cluster": cluster, "dose": self.dose, "as_is": list(frame)}
        return Study(frame, "y", "d", z, x, self.categorical, **roles)


def _named(letter: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{letter}{j}": row for j, row in enumerate(rows, start=1)}


def treated(index: Floats, u: Floats, rng: Generator) -> Floats:
    """A probit whose error is 0.8 U and 0.6 of something else."""
    return (index + 0.8 * u + 0.6 * rng.normal(size=len(u)) > 0).astype(float)


def outcome(mean: Floats, u: Floats, rng: Generator) -> Floats:
    return mean + u + 0.5 * rng.normal(size=len(u))


@dataclass(frozen=True)
class Sites(Field):
    """Each site moves the instrument and the outcome together, and each of D and Y alone."""

    sites: int
    slope: float = 0.8
    categorical = ("x_site",)

    def columns(self, rng: Generator) -> dict[str, Any]:
        site = np.arange(self.n) % self.sites
        shared, own = rng.normal(size=(2, self.sites))[:, site]
        noise, x, u = rng.normal(size=(3, self.n))
        z = shared + 0.3 * x + noise
        d = treated(self.slope * z + 0.3 * own + 0.2 * x, u, rng)
        y = outcome(d + 2 * shared + own + 0.5 * x, u, rng)
        return {"y": y, "d": d, "z": z, "x1": x, "x_site": site}


@dataclass(frozen=True)
class Classes(Field):
    """Classes within schools. A school has its own effect, so its rows' errors go together."""

    classes: int
    schools: int
    categorical = ("x_class",)

    def columns(self, rng: Generator) -> dict[str, Any]:
        room = np.arange(self.n) % self.classes
        school = room % self.schools
        level, gain = rng.normal(size=(2, self.schools))[:, school]
        level = level + rng.normal(size=self.classes)[room]
        x, u = rng.normal(size=(2, self.n))
        z = rng.binomial(1, ndtr(0.4 * level))
        d = treated(1.2 * z - 0.6 + 0.2 * level + 0.2 * x, u, rng)
        y = outcome((1 + 0.6 * gain) * d + level + 0.5 * x, u, rng)
        return {"y": y, "d": d, "z": z, "x1": x, "x_class": room, "school": school}


@dataclass(frozen=True)
class ManyCovariates(Field):
    count: int

    def columns(self, rng: Generator) -> dict[str, Any]:
        x = rng.normal(size=(self.count, self.n))
        index = x.sum(axis=0) / np.sqrt(self.count)
        noise, u = rng.normal(size=(2, self.n))
        z = index + noise
        d = treated(0.5 * z - 0.2 * x[0], u, rng)
        return {"y": outcome(d + 2 * index, u, rng), "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class Curved(Field):
    """Z and Y share a function of six covariates, with a wave, a step, a kink and a product."""

    frequency: float = 2.0

    def columns(self, rng: Generator) -> dict[str, Any]:
        x = rng.normal(size=(6, self.n))
        curve = np.sin(self.frequency * x[0]) + 0.4 * x[1] ** 2 + 0.6 * x[2] * x[3]
        curve += 0.8 * (x[4] > 0.5) + 0.7 * np.abs(x[5]) - 1.2
        noise, u = rng.normal(size=(2, self.n))
        z = 0.7 * curve + noise
        d = treated(0.5 * z, u, rng)
        return {"y": outcome(d + curve, u, rng), "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class Judges(Field):
    """Cases go at random to a judge of their court. Courts differ in treatment and outcome."""

    judges: int
    courts: int = 1
    spread: float = 0.5
    categorical = ("z_judge", "x_court")

    def columns(self, rng: Generator) -> dict[str, Any]:
        judge = rng.integers(self.judges, size=self.n)
        court = judge % self.courts
        level = rng.normal(size=self.courts)[court] * (self.courts > 1)
        x, u = rng.normal(size=(2, self.n))
        leniency = self.spread * rng.normal(size=self.judges)[judge]
        d = treated(leniency + 0.4 * level + 0.3 * x, u, rng)
        y = outcome(d + level + 0.5 * x, u, rng)
        return {"y": y, "d": d, "z_judge": judge, "x1": x, "x_court": court}


@dataclass(frozen=True)
class Hearings(Field):
    """Eight judges, three of whom sit on each date, and a binary outcome."""

    dates: int
    truth = 0.2
    categorical = ("z_judge", "x_date")

    def columns(self, rng: Generator) -> dict[str, Any]:
        date = rng.integers(self.dates, size=self.n)
        rota = rng.random((self.dates, 8)).argsort(axis=1)
        judge = rota[date, rng.integers(3, size=self.n)]
        leniency = np.linspace(-0.7, 0.7, 8)
        level = (rng.normal(size=self.dates) + leniency[rota[:, :3]].sum(axis=1))[date]
        x, u = rng.normal(size=(2, self.n))
        d = treated(leniency[judge] + 0.2 * level + 0.4 * x, u, rng)
        y = rng.binomial(1, 0.8 * ndtr(0.4 * level + 0.3 * x + u) + self.truth * d)
        return {"y": y, "d": d, "z_judge": judge, "x1": x, "x_date": date}


@dataclass(frozen=True)
class Variants(Field):
    """Allele counts, each of which has a first-stage F of about `f`."""

    count: int
    f: float = 4.0

    def columns(self, rng: Generator) -> dict[str, Any]:
        frequency = rng.uniform(0.1, 0.5, (self.count, 1))
        z = rng.binomial(2, frequency, (self.count, self.n))
        standard = (z - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
        effects = 1.35 * np.sqrt((self.f - 1) / self.n) * rng.normal(size=self.count)
        x, u = rng.normal(size=(2, self.n)), rng.normal(size=self.n)
        d = treated(effects @ standard + 0.3 * x[0], u, rng)
        y = outcome(d + 0.5 * x[0] - 0.3 * x[1], u, rng)
        return {"y": y, "d": d, **_named("z", z), **_named("x", x)}


@dataclass(frozen=True)
class Assigned(Field):
    """The instrument is a dose of encouragement that each village gets as a whole."""

    villages: int

    def columns(self, rng: Generator) -> dict[str, Any]:
        village = np.arange(self.n) % self.villages
        z, wealth, shared = rng.normal(size=(3, self.villages))[:, village]
        x, own = rng.normal(size=(2, self.n))
        u = 0.35 * shared + 0.94 * own
        d = treated(0.6 * z + 0.2 * wealth + 0.3 * x, u, rng)
        y = outcome(d + 0.4 * wealth + 0.5 * x, u, rng)
        return {"y": y, "d": d, "z": z, "x1": x, "x2": wealth, "village": village}


@dataclass(frozen=True)
class Score(Field):
    """A polygenic score, with age, sex and ten principal components."""

    f: float = 30.0

    def columns(self, rng: Generator) -> dict[str, Any]:
        x = rng.normal(size=(12, self.n))
        x[1] = x[1] > 0
        noise, u = rng.normal(size=(2, self.n))
        z = 0.3 * x[2] + 0.2 * x[3] + noise
        d = treated(1.25 * np.sqrt(self.f / self.n) * z + 0.3 * x[0] + 0.4 * x[1] - 0.2, u, rng)
        y = outcome(d + 0.5 * x[0] + 0.3 * x[1] + 0.3 * x[2], u, rng)
        return {"y": y, "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class Together(Field):
    """The effect is greatest where the instrument is strongest, so 2SLS overstates the average."""

    gradient: float = 1.0
    strength: float = 1.0
    fading: float = 0.5
    others: int = 3

    def columns(self, rng: Generator) -> dict[str, Any]:
        x = np.vstack([rng.uniform(-1, 1, self.n), rng.normal(size=(self.others, self.n))])
        noise, u = rng.normal(size=(2, self.n))
        z = 0.3 * x[1] + noise
        d = treated(self.strength * (0.9 + self.fading * x[0]) * z + 0.3 * x[2], u, rng)
        y = outcome((1 + self.gradient * x[0]) * d + 0.5 * x[1] + 0.3 * x[2], u, rng)
        return {"y": y, "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class Fading(Field):
    """The effect is constant, but the instrument is five times as strong for some as for others."""

    def columns(self, rng: Generator) -> dict[str, Any]:
        x, (z, u) = rng.uniform(-1, 1, (2, self.n)), rng.normal(size=(2, self.n))
        d = treated((0.6 + 0.4 * x[0]) * z + 0.3 * x[1], u, rng)
        return {"y": outcome(d + 0.5 * x[0], u, rng), "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class TogetherBySite(Field):
    """The same, where it is the site that sets both."""

    sites: int
    categorical = ("x_site",)

    def columns(self, rng: Generator) -> dict[str, Any]:
        site = np.arange(self.n) % self.sites
        kind = np.linspace(-1, 1, self.sites)[site]
        level = rng.normal(size=self.sites)[site]
        noise, x, u = rng.normal(size=(3, self.n))
        d = treated((0.9 + 0.5 * kind) * noise + 0.3 * x, u, rng)
        y = outcome((1 + kind) * d + level + 0.5 * x, u, rng)
        return {"y": y, "d": d, "z": 0.5 * level + noise, "x1": x, "x_site": site}


@dataclass(frozen=True)
class RareTreatment(Field):
    """At the default offset 5% are treated."""

    offset: float = -2.0

    def columns(self, rng: Generator) -> dict[str, Any]:
        x, (noise, u) = rng.normal(size=(4, self.n)), rng.normal(size=(2, self.n))
        z = 0.3 * x[0] + noise
        d = treated(self.offset + 0.6 * z + 0.2 * x[1], u, rng)
        y = outcome(d + 0.5 * x[0] + 0.3 * x[1], u, rng)
        return {"y": y, "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class RareOutcome(Field):
    """At the default offset 3.5% have the event."""

    offset: float = -2.5
    truth = 0.02

    def columns(self, rng: Generator) -> dict[str, Any]:
        x, (noise, u) = rng.normal(size=(4, self.n)), rng.normal(size=(2, self.n))
        z = 0.3 * x[0] + noise
        d = treated(0.7 * z + 0.2 * x[1], u, rng)
        risk = 0.98 * ndtr(self.offset + 0.3 * x[0] + 0.2 * x[1] + 0.7 * u) + self.truth * d
        return {"y": rng.binomial(1, risk), "d": d, "z": z, **_named("x", x)}


@dataclass(frozen=True)
class Costs(Field):
    """Log-normal costs. Nobody is treated without a voucher, which comes in three sizes."""

    spread: float = 0.8
    truth = 500.0

    def columns(self, rng: Generator) -> dict[str, Any]:
        x, (noise, u) = rng.normal(size=(4, self.n)), rng.normal(size=(2, self.n))
        z = rng.choice([0, 0, 1, 2, 3], self.n)
        d = (z > 0) * treated(0.4 * z - 0.6 + 0.3 * x[0], u, rng)
        y = np.exp(7 + 0.3 * x[0] + 0.2 * x[1] + 0.5 * u + self.spread * noise) + self.truth * d
        return {"y": y, "d": d, "z": z, **_named("x", x)}
