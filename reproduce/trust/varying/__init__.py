"""`python -m reproduce varying`: does the band hold the curve, and the test its level and power?"""

import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from typer import Argument

import nbiv
from nbiv.arrays import Floats
from nbiv.simulation import Cell, Replicates, run
from reproduce import studies
from reproduce.trust.varying.designs import SETTINGS, SHAPES, Draw, Shape, draw, faint, oracle_z

T = TypeVar("T")


class Trial(NamedTuple):
    """`share` multiplies the number of replicates."""

    setting: str
    shape: str
    share: float = 1.0
    faint: bool = False
    repeats: int = 1

    @property
    def name(self) -> str:
        repeats = f"-{self.repeats}-repeats" * (self.repeats > 1)
        return f"{self.setting}-{'faint-' * self.faint}{self.shape}{repeats}"


MAIN, OTHERS = ("plain", "strength", "clusters"), ("weights", "strata", "dose", "censored")
TRIALS = [
    *(Trial(setting, shape, 1 + (shape == "flat")) for setting in MAIN for shape in SHAPES),
    Trial("plain", "straight", faint=True),
    *(Trial(setting, "hump", faint=True) for setting in ("plain", "strength")),
    *(Trial(setting, shape, 0.5) for setting in OTHERS for shape in ("flat", "hump")),
    *(Trial(setting, "hump", 0.5) for setting in ("skewed", "dead")),
    Trial("plain", "flat", 0.25, repeats=5),
]
CURVE = {"band": "Band holds the curve", "points": "Intervals cover", "rmse": "RMSE"}
CURVE |= {"marked": "Points marked", "near": "Mean within SE / 5", "curve_cost": "CPU / fit's"}
TEST = {"rejects": "Test rejects", "oracle": "Oracle rejects", "quarters": "Quarters cover"}
TEST |= {"difference": "Highest less lowest covers", "test_cost": "CPU / fit's"}


def replicate(trial: Trial, n: int, seed: int, learners: str = "default") -> dict[str, float]:
    shape = faint(trial.setting, trial.shape, n) if trial.faint else SHAPES[trial.shape]
    rng = np.random.default_rng(seed)
    sample = draw(trial.setting, shape, n, rng)
    options = {"repeats": trial.repeats, "seed": int(rng.integers(2**32)), "n_jobs": 1}
    fit, seconds = timed(lambda: nbiv.estimate(sample.study, "rm", learners, **options))
    fit.findings  # noqa: B018  (made on first use, which would be charged to the curve)
    curve, curve_seconds = timed(lambda: fit.curve("x"))
    test, test_seconds = timed(fit.heterogeneity)
    table = curve.table
    x = np.log(table["at"]) if trial.setting == "skewed" else table["at"]
    in_rows = fit.curve("x", curve.values).table["estimate"]
    gap = np.average(in_rows, weights=sample.study.w) - fit.estimate
    return {
        **accuracy(table, 1 + shape(x.to_numpy())),
        "marked": table["doubt"].ne("").mean(),
        "near": abs(gap) <= fit.se / 5,
        **verdicts(test, sample, shape),
        "oracle": abs(oracle_z(sample, shape)) > 1.96 if trial.faint else np.nan,
        "curve_cost": curve_seconds / seconds,
        "test_cost": test_seconds / seconds,
    }


def timed(call: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    return call(), time.process_time() - began


def accuracy(table: pd.DataFrame, truth: Floats) -> dict[str, float]:
    """Over all the points, marked or not."""
    return {
        "band": ((table["band_low"] <= truth) & (truth <= table["band_high"])).all(),
        "points": ((table["low"] <= truth) & (truth <= table["high"])).mean(),
        "rmse": np.sqrt(np.mean((table["estimate"] - truth) ** 2)),
    }


def verdicts(test: nbiv.Heterogeneity, sample: Draw, shape: Shape) -> dict[str, float]:
    """A quarter's truth is the mean of the true curve over its rows."""
    codes, w = test.quarter.cat.codes.to_numpy(), sample.study.w
    truth = np.bincount(codes, w * (1 + shape(sample.x))) / np.bincount(codes, w)
    low, high = test.difference[["low", "high"]].iloc[0]
    return {
        "rejects": test.p_value < 0.05,
        "quarters": ((test.table["low"] <= truth) & (truth <= test.table["high"])).mean(),
        "difference": low <= truth[-1] - truth[0] <= high,
    }


def row(result: Replicates) -> dict[str, object]:
    means = result.averages()
    found: dict[str, object] = {"design": result.name, "runs": int(means["replicates"]["band"])}
    for name in CURVE | TEST:
        rate = studies.rate(name, means.loc[name])
        found |= rate if name in ("band", "rejects", "oracle") else {name: rate[name]}
    return found


def varying(
    names: Annotated[list[str] | None, Argument(help="Designs; by default all.")] = None,
    reps: studies.Reps = 200,
    n: studies.Rows = 3000,
    store: studies.Store = studies.STORES / "varying",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Check the curve's band and the test of a constant effect. A rerun resumes."""
    trials = studies.chosen("design", names, {each.name: each for each in TRIALS})
    done: dict[str, Replicates] = {}
    for name, trial in trials.items():
        cell = Cell(name, partial(replicate, trial, n), {"n": n})
        done |= run(cell, max(round(reps * trial.share), 1), store, n_jobs=n_jobs)
    table, first = pd.DataFrame(map(row, done.values())), {"design": "Design", "runs": "Runs"}
    paragraphs = [
        "# Effects that vary: the curve and the test",
        f"From `python -m reproduce varying --reps {reps}`: samples of {n:,} rows with five "
        "covariates, by `rm` with the default learners and one repeat unless named. The level is "
        "95%, and Monte Carlo errors are in brackets.",
        "## `fit.curve`",
        "Coverage and RMSE are over all the default points, marked or not. The mean is that of the "
        "curve over the rows, beside the overall estimate.",
        studies.markdown(table, first | CURVE),
        "## `fit.heterogeneity`",
        studies.markdown(table, first | TEST),
        "## Designs",
        "The effect is 1 (`flat`), 1 + x (`straight`) or 1 + 3 exp(-x²) (`hump`), for a standard "
        "normal covariate x. A `faint` shape is shrunk until an oracle, who knows the covariate, "
        "the shape and every regression, has 99% power in theory.",
        "\n".join(f"- `{name}`: {text}" for name, text in SETTINGS.items()),
        *studies.warnings(done.values()),
    ]
    studies.write(out, "varying", paragraphs, {})
