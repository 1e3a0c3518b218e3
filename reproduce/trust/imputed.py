"""`python -m reproduce imputed`: multiple imputation, beside complete cases and one imputation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import nbiv
from reproduce.trust.driver import Case, Suite, Values, estimates


@dataclass(frozen=True)
class Gaps:
    """The effect is 1. Each of x1 and y is missing in 30% of the rows, by z, d and x2.

    The confounder's mean in an arm bends with z, and so does the outcome's. The columns `z2`, `dz`
    and `dz2` let a linear imputation model follow that.
    """

    n: int = 1000
    tables: int = 5
    strength: float = 0.7

    def sample(self, rng: Generator) -> pd.DataFrame:
        z, x2, noise, error = rng.normal(size=(4, self.n))
        u, x1 = rng.uniform(-1, 1, self.n), 0.4 * z + 0.4 * x2 + noise
        chance = 0.5 + self.strength * (expit(2 * z) - 0.5) + (0.5 - self.strength / 2) * u
        d = (rng.random(self.n) < chance).astype(int)
        frame = pd.DataFrame({"y": d + 0.6 * x1 + 0.5 * x2 + u + 0.7 * error, "x1": x1})
        odds = np.c_[-1.28 + (2 * d - 1) * (0.3 + 0.8 * z), -1 + 0.7 * x2 + 0.5 * z]
        frame = frame.mask(rng.random((self.n, 2)) < expit(odds))
        return frame.assign(d=d, z=z, x2=x2, z2=z**2, dz=d * z, dz2=d * z**2)


def completed(frame: pd.DataFrame, tables: int, rng: Generator, sweeps: int = 10) -> pd.DataFrame:
    """Chained normal regressions with drawn parameters, as mice's "norm", stacked by `.imp`."""
    gaps, copies = frame.isna().to_numpy(), []
    for number in range(1, tables + 1):
        values = frame.fillna(frame.mean()).to_numpy(float, copy=True)
        for j in np.tile(np.flatnonzero(gaps.any(axis=0)), sweeps):
            x, lost = np.c_[np.ones(len(frame)), np.delete(values, j, axis=1)], gaps[:, j]
            inverse = np.linalg.inv(x[~lost].T @ x[~lost])
            slopes = inverse @ x[~lost].T @ values[~lost, j]
            left = values[~lost, j] - x[~lost] @ slopes
            sd = np.sqrt(left @ left / rng.chisquare(len(left) - len(slopes)))
            slopes += sd * np.linalg.cholesky(inverse) @ rng.normal(size=len(slopes))
            values[lost, j] = x[lost] @ slopes + sd * rng.normal(size=lost.sum())
        copies.append(pd.DataFrame(values, columns=frame.columns).assign(**{".imp": number}))
    return pd.concat(copies, ignore_index=True)


def pooled(design: Gaps, rng: Generator) -> Values:
    frame, seed = design.sample(rng), int(rng.integers(2**32))
    roles: Any = "y", "d", "z", ["x1", "x2"]
    study = nbiv.Study(completed(frame, design.tables, rng), *roles, imputation=".imp")
    fits = nbiv.estimate(study, ["rm", "2sls"], seed=seed, n_jobs=1)
    fits["one imputation"] = fits["rm"].tables[1]
    fits["complete cases"] = nbiv.estimate(
        nbiv.Study(frame, *roles), repeats=2, seed=seed, n_jobs=1
    )
    means = {f"mean SE of {name}": fit.se for name, fit in fits.items()}
    means |= {f"bias of {name}": fit.estimate - 1 for name, fit in fits.items()}
    return estimates(fits, 1.0) | means | {"first-stage F": fits["rm"].held_out_f or 0.0}


IMPUTED = Suite(
    "imputed",
    "Multiple imputation",
    "A covariate and the outcome are each missing at random in 30% of the rows. `rm` and `2sls` "
    "pool the tables. Here every flexible fit has two repeats, which is the default for a table.",
    {"strong": Case(pooled, Gaps()), "weak": Case(pooled, Gaps(strength=0.15))},
)
