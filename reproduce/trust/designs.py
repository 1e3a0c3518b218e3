"""Designs that stress inference: weak instruments and clusters."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from nbiv.simulation import Design


class Genetic(Design):
    """A polygenic score in a cohort like the paper's, with strong confounding.

    At n = 1,282 the first-stage F averages about 1 + `strength`. The outcome is binary and the
    effect constant.
    """

    truth = 0.15

    def __init__(self, strength: float) -> None:
        self.name = f"genetic {strength:g}"
        self.slope = 0.0505 * np.sqrt(strength) * (1 + strength / 4000)

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        z, age, u, noise = rng.normal(size=(4, n))
        male, smoker, late = (rng.random((3, n)) < [[0.5], [0.9], [0.5]]).astype(int)
        d = self.slope * z + 0.1 * age + 0.4 * male - 0.3 * smoker + 1.2 * u + 0.8 * noise > 0
        risk = 0.85 * ndtr(-0.9 + 0.2 * age + 0.2 * male + 0.7 * late - 1.2 * u) + self.truth * d
        columns = {"age": age, "male": male, "smoker": smoker, "late": late}
        return pd.DataFrame({"y": rng.binomial(1, risk), "d": d.astype(int), "z": z, **columns})


class Villages(Design):
    """A hundred clusters, whose members share much of their instrument and of their error."""

    name, truth, count = "villages", 1.0, 100

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        village = np.arange(n) % self.count
        shared_z, shared_y = rng.normal(size=(2, self.count))[:, village]
        own_z, own_y, x1, u = rng.normal(size=(4, n))
        x2 = rng.binomial(1, 0.5, n)
        z = 0.8 * shared_z + 0.6 * own_z
        d = rng.binomial(1, expit(1.5 * z + 0.4 * x1 + u))
        y = (self.truth + 0.3 * x1) * d + 0.5 * x2 + 0.7 * (u + shared_y + own_y)
        return pd.DataFrame({"y": y, "d": d, "z": z, "x1": x1, "x2": x2, "village": village})
