"""`python -m reproduce whose`: another population, and a fifth assumption that fails."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import nbiv
from reproduce.trust.driver import Case, Suite, Values, estimates, one_repeat

COVARIATES, ROWS = ["x1", "x2", "x3"], 3000


@dataclass(frozen=True)
class Shifted:
    """The effect is 1 + `line` x1 + `curve` x1², and x1 is half an SD higher in the target."""

    line: float = 0.0
    curve: float = 0.0
    strength: float = 0.0
    clusters: int = 0
    target_rows: int = 1000


def transported(design: Shifted, rng: Generator) -> Values:
    x, site = rng.normal(size=(3, ROWS)), rng.integers(design.clusters or ROWS, size=ROWS)
    z, u, error = rng.uniform(-1, 1, ROWS), *rng.normal(size=(2, ROWS))
    if design.clusters:
        shared = rng.normal(size=(2, design.clusters))[:, site]
        x[0], error = (x[0] + shared[0]) / 2**0.5, (error + shared[1]) / 2**0.5
        z = (z + rng.uniform(-1, 1, design.clusters)[site]) / 2
    pull = (0.4 - design.strength * (1 + np.tanh(x[0])) / 2) * z
    d = rng.random(ROWS) < 0.4 + pull + 0.2 * expit(2 * u + x[1])
    y = d * (1 + design.line * x[0] + design.curve * x[0] ** 2) + x[1] + (u + error) / 2
    frame = pd.DataFrame(x.T, columns=COVARIATES).assign(y=y, d=d, z=z, site=site)
    study = nbiv.Study(
        frame, "y", "d", "z", COVARIATES, cluster="site" if design.clusters else None
    )
    target = pd.DataFrame(rng.normal([0.5, 0, 0], 1, (design.target_rows, 3)), columns=COVARIATES)
    fit, truth = nbiv.estimate(study, **one_repeat(rng)), 1 + design.line / 2 + design.curve * 1.25
    own = abs(fit.transport(frame).estimate - fit.estimate) / fit.se
    found = estimates({"transport": fit.transport(target), "rm": fit}, truth)
    return found | {"own rows as the target: SEs from the estimate": own}


@dataclass(frozen=True)
class Hidden:
    """A `share` of people have a trait, which has `ratio` times the pull and another effect.

    The share is by default the worst. A `direct` effect of the instrument may be added.
    """

    ratio: float
    difference: float
    share: float | None = None
    direct: float = 0.0
    dose: bool = False


def modified(design: Hidden, rng: Generator) -> Values:
    x, (u, error) = rng.normal(size=(3, ROWS)), rng.normal(size=(2, ROWS))
    z, share = rng.uniform(-1, 1, ROWS), design.share or 1 / (1 + design.ratio**0.5)
    trait = rng.random(ROWS) < share
    chance = 0.4 + 0.4 * np.where(trait, 1, 1 / design.ratio) * z + 0.2 * expit(2 * u + x[1])
    d = chance + rng.normal(0, 0.3, ROWS) if design.dose else rng.random(ROWS) < chance
    effect = 2 + x[0] / 2 + design.difference * (trait - share)
    y = d * effect + x[1] + design.direct * z + (u + error) / 2
    frame = pd.DataFrame(x.T, columns=COVARIATES).assign(y=y, d=d, z=z)
    study = nbiv.Study(frame, "y", "d", "z", COVARIATES, dose=design.dose)
    fit, direct = nbiv.estimate(study, **one_repeat(rng)), (0, design.direct)
    found = fit.sensitivity(modifier=(design.ratio, abs(design.difference)), direct=direct)
    tipped = fit.sensitivity(modifier=(design.ratio, found.tipping_point), direct=direct)
    return estimates({"rm": fit}, 2.0) | {
        "the interval at that amount covers": found.ci[0] <= 2 <= found.ci[1],
        "bias over its bound": abs(fit.estimate - 2)
        / max(np.abs(np.subtract(found.bounds, fit.estimate))),
        "lower end at the tipping point": tipped.ci[0],
    }


WHOSE = Suite(
    "whose",
    "Another population, and a fifth assumption that fails",
    f"Studies have {ROWS:,} rows. In the first five designs the truth is the target's effect.",
    {
        "line": Case(transported, Shifted(line=1), reference="rm"),
        "curve": Case(transported, Shifted(curve=1.5), reference="rm"),
        "strength": Case(transported, Shifted(line=1.5, strength=0.25), reference="rm"),
        "clusters": Case(transported, Shifted(line=2, clusters=100), reference="rm"),
        "small-target": Case(transported, Shifted(line=1, target_rows=50), reference="rm"),
        "worst": Case(modified, Hidden(3, 2), reference="rm"),
        "half-and-dose": Case(modified, Hidden(2, -2, share=0.5, dose=True), reference="rm"),
        "with-direct": Case(modified, Hidden(4, 1, direct=0.05), reference="rm"),
    },
)
