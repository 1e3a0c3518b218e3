"""`python -m reproduce varying`: does the band hold the curve, and the test its level and power?"""

from typing import NamedTuple

import numpy as np

import nbiv
from reproduce.trust.driver import Case, Suite, Values, one_repeat
from reproduce.trust.varying.designs import SETTINGS, SHAPES, draw


class Trial(NamedTuple):
    setting: str
    shape: str
    n: int = 3000
    learners: str = "default"


def measure(trial: Trial, rng: np.random.Generator) -> Values:
    shape = SHAPES[trial.shape]
    sample = draw(trial.setting, shape, trial.n, rng)
    fit, w = nbiv.estimate(sample.study, "rm", trial.learners, **one_repeat(rng)), sample.study.w

    curve, in_rows = fit.curve("x").table, fit.curve("x", sample.study.frame["x"]).table
    truth = 1 + shape(np.log(curve["at"]) if trial.setting == "skewed" else curve["at"])
    gap = np.average(in_rows["estimate"], weights=w) - fit.estimate

    # A quarter's truth is the mean of the true curve over its rows.
    test = fit.heterogeneity()
    codes, table = test.quarter.cat.codes.to_numpy(), test.table
    quarters = np.bincount(codes, w * (1 + shape(sample.x))) / np.bincount(codes, w)
    low, high = test.difference[["low", "high"]].iloc[0]
    return {
        "band covers": ((curve["band_low"] <= truth) & (truth <= curve["band_high"])).all(),
        "points cover": ((curve["low"] <= truth) & (truth <= curve["high"])).mean(),
        "curve's RMSE": np.sqrt(np.mean((curve["estimate"] - truth) ** 2)),
        "curve's mean is near": abs(gap) <= fit.se / 5,
        "test rejects": test.p_value < 0.05,
        "quarters cover": ((table["low"] <= quarters) & (quarters <= table["high"])).mean(),
        "highest less lowest covers": low <= quarters[-1] - quarters[0] <= high,
    }


VARYING = Suite(
    "varying",
    "Effects that vary: the curve and the test",
    "Samples have 3,000 rows and five covariates. The effect is 1 (`flat`) or 1 + 3 exp(-x²) "
    "(`hump`), for a standard normal covariate x. The curve is judged at all its default points. "
    "Its mean over the rows is near if within a fifth of an SE of the overall estimate.",
    {
        f"{setting}-{shape}": Case(measure, Trial(setting, shape), about)
        for setting, about in SETTINGS.items()
        for shape in ("flat", "hump")
    },
)
