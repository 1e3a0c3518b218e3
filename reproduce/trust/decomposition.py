"""`python -m reproduce decomposition`: does it blame the step that made the gap, and no other?"""

import numpy as np
import pandas as pd
from scipy.special import expit

import nbiv
from reproduce.trust.driver import Case, Suite, Values, one_repeat

STEPS = CONTROLS, INSTRUMENT, WEIGHTS = "flexible controls", "fitted instrument", "equal weights"
ROWS = 3000


def curved(n: int, rng: np.random.Generator) -> nbiv.Study:
    """Z and Y both follow the square of a covariate. The effect is constant."""
    x, other, u, z, error = rng.normal(size=(5, n))
    z += 0.5 * x**2
    d = rng.random(n) < 0.05 + 0.6 * expit(2 * (z - 0.5 * x**2)) + 0.3 * expit(2 * u)
    return _study(y=d + 0.4 * x**2 + other + u + error, d=d, z=z, x=x, other=other)


def margins(n: int, rng: np.random.Generator) -> nbiv.Study:
    """The first stage is not linear, and low and high Z move people with different effects."""
    x, other, error = rng.normal(size=(3, n))
    z, reluctance = rng.integers(4, size=n), rng.random(n)
    d = reluctance < np.array([0.1, 0.7, 0.75, 0.9])[z]
    effect = np.where(reluctance < 0.7, 1, 7)
    return _study(y=d * effect + x + reluctance + error, d=d, z=z, x=x, other=other)


def judges(n: int, rng: np.random.Generator) -> nbiv.Study:
    """Judges with ten cases each, so that 2SLS is biased. The effect is constant."""
    x, other, u, error = rng.normal(size=(4, n))
    judge = rng.permutation(n) // 10
    d = rng.normal(0, 0.7, n // 10 + 1)[judge] + x / 2 + u > 0
    return _study(y=d + x + 2 * u + error / 2, d=d, z=judge.astype(str), x=x, other=other)


def spread(n: int, rng: np.random.Generator) -> nbiv.Study:
    """Z varies more in one group, whose effect is larger. A unit of it moves everyone alike."""
    other, u, error = rng.normal(size=(3, n))
    x = rng.integers(2, size=n)
    z = rng.uniform(-1, 1, n) * (0.5 + 0.5 * x)
    d = rng.random(n) < 0.4 + 0.4 * z + 0.2 * expit(2 * u)
    return _study(y=d * (1 + 3 * x) + other + (u + error) / 2, d=d, z=z, x=x, other=other)


def strength(n: int, rng: np.random.Generator) -> nbiv.Study:
    """Z moves the treatment more as a covariate rises, and the effect rises with it."""
    other, u, error = rng.normal(size=(3, n))
    x, z = rng.uniform(-1, 1, (2, n))
    d = rng.random(n) < 0.4 + (0.28 + 0.12 * x) * z + 0.2 * expit(2 * u)
    return _study(y=d * (1 + 3 * x) + other + (u + error) / 2, d=d, z=z, x=x, other=other)


def _study(**columns: np.ndarray) -> nbiv.Study:
    categorical = ["z"] if columns["z"].dtype.kind == "U" else []
    return nbiv.Study(pd.DataFrame(columns), "y", "d", "z", ["x", "other"], categorical)


# Each design, with the one step that matters in it.
DESIGNS = {
    "curved": (curved, CONTROLS),
    "margins": (margins, INSTRUMENT),
    "judges": (judges, INSTRUMENT),
    "spread": (spread, WEIGHTS),
    "strength": (strength, WEIGHTS),
}


def measure(name: str, rng: np.random.Generator) -> Values:
    draw, _ = DESIGNS[name]
    found = nbiv.estimate(draw(ROWS, rng), **one_repeat(rng)).decomposition()
    values = {"gap": found.gap.estimate}
    for step, row in found.table.iloc[1:].iterrows():
        values[f"{step}: change"] = row["change"]
        values[f"{step}: covers 0"] = abs(row["change"]) <= 1.96 * row["se_change"]
    return values


DECOMPOSITION = Suite(
    "decomposition",
    "The way from 2SLS, where one step makes the gap",
    f"Samples have {ROWS:,} rows. One step should carry the gap, and the others should cover 0.",
    {
        name: Case(measure, name, f"{draw.__doc__} The step that matters is *{step}*.")
        for name, (draw, step) in DESIGNS.items()
    },
)
