"""`python -m reproduce scan`: false discoveries in scans, and a scan beside separate fits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

import nbiv
from reproduce.trust.driver import Case, Suite, Values, covers, one_repeat

COVARIATES = ["x1", "x2", "x3"]


@dataclass(frozen=True)
class Outcomes:
    """They have the `shared` part of their noise in common. A fifth lack some of their rows.

    With `events` each is binary, and a tenth of the rows then have a two-valued instrument's
    higher value if it is `lopsided`.
    """

    n: int = 1500
    count: int = 20
    shared: float = 0.0
    events: int = 0
    lopsided: bool = False
    effect: float = 0.0

    @property
    def names(self) -> list[str]:
        return [f"y{j}" for j in range(self.count)]

    def frame(self, rng: Generator) -> pd.DataFrame:
        x, (z, u, common) = rng.normal(size=(3, self.n)), rng.normal(size=(3, self.n))
        z = 3.0 * (z > 1.28) if self.lopsided else z
        d = z * (1 + np.tanh(x[0]) / 2) + x[1] / 2 + u + rng.logistic(size=self.n) > 0
        columns = dict(zip(COVARIATES, x, strict=True)) | {"z": z, "d": d}
        for j, name in enumerate(self.names):
            noise = self.shared**0.5 * common + (1 - self.shared) ** 0.5 * rng.normal(size=self.n)
            y = (
                d * self.effect * (1 + x[0])
                + np.sin(2 * x[j % 3])
                + x[0] * x[1] / 2
                + u / 4
                + noise
            )
            y = 1.0 * (y > np.sort(y)[-self.events - 1]) if self.events else y
            columns[name] = np.where(rng.random(self.n) < (0.1 if j % 5 == 4 else 0), np.nan, y)
        return pd.DataFrame(columns)


def discoveries(design: Outcomes, rng: Generator) -> Values:
    study = nbiv.Study(design.frame(rng), "y0", "d", "z", COVARIATES)
    table = nbiv.scan(study, design.names, **one_repeat(rng)).table
    p = table["p_value"]
    return {
        "any adjusted p under 0.05": table["p_adjusted"].min() < 0.05,
        "the same by Bonferroni": p.min() * len(p) < 0.05,
        "an outcome's own p under 0.05": (p < 0.05).mean(),
        "no estimate": p.isna().mean(),
    }


def beside_own_fits(design: Outcomes, rng: Generator) -> Values:
    frame, options = design.frame(rng), one_repeat(rng)
    studies = {name: nbiv.Study(frame, name, "d", "z", COVARIATES) for name in design.names}
    table = nbiv.scan(studies["y0"], design.names, **options).table
    own = [nbiv.estimate(study, **options) for study in studies.values()]
    gaps = (table["estimate"] - [fit.estimate for fit in own]) / [fit.se for fit in own]
    return {
        "distance from its own fit, in SEs": gaps.abs().mean(),
        "SE over that of its own fit": (table["se"] / [fit.se for fit in own]).mean(),
        "interval covers": table.eval(f"low <= {design.effect} <= high").mean(),
        "that of its own fit covers": float(np.mean([covers(fit, design.effect) for fit in own])),
    }


SCAN = Suite(
    "scan",
    "Many outcomes on one first stage",
    "In all but the last design the treatment has no effect on any outcome.",
    {
        "independent": Case(discoveries, Outcomes()),
        "correlated": Case(discoveries, Outcomes(shared=0.9)),
        "rare": Case(discoveries, Outcomes(events=30)),
        "rare-lopsided": Case(discoveries, Outcomes(events=30, lopsided=True)),
        "own-fits": Case(beside_own_fits, Outcomes(n=3000, count=5, effect=0.5)),
    },
)
