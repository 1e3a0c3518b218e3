"""`python -m reproduce validity`: sensitivity to a direct effect, falsification, and a dose."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr
from typer import Argument

import nbiv
from nbiv.analyses.falsify import balance, tested_columns
from nbiv.simulation import Cell, run
from reproduce import studies

DIRECT, RMS, IMBALANCE = 0.08, 0.15, 0.1


@dataclass(frozen=True)
class Cohort:
    """The effect is 1. With `sites`, each moves Z, Y and the controls, and is a cluster."""

    n: int
    covariates: int = 3
    sites: int = 0

    def frame(self, rng: Generator) -> pd.DataFrame:
        """`own` is the part of Z that the covariates leave, and `xi` its effect on D."""
        x = rng.normal(size=(self.covariates, self.n))
        site = np.arange(self.n) % max(self.sites, 1)
        level, slope = rng.normal(size=(2, site.max() + 1))[:, site] * bool(self.sites)
        own, u = rng.normal(size=self.n), rng.uniform(-1, 1, self.n)
        xi = (0.25 + 0.1 * np.tanh(x[0])) * np.tanh(1.5 * own)
        d = rng.random(self.n) < 0.5 + xi + 0.15 * u
        y = d + 0.5 * x[0] + np.sin(x[1]) + level + u + 0.5 * rng.normal(size=self.n)
        noise = rng.normal(size=(3, self.n))
        controls = {
            "confounder": u + 0.5 * noise[0] + 0.5 * x[1] ** 2 + level,
            # Its slope on Z differs between sites, so its rows' errors go together.
            "skewed": np.exp(0.7 * noise[1]) + 0.2 * slope * own,
            "binary": rng.random(self.n) < ndtr(u + x[0] - 1),
            "gappy": np.where(rng.random(self.n) < expit(x[0] - 1), np.nan, u + noise[2]),
        }
        z = own + 0.3 * x[1] ** 2 + 0.3 * x[0] + level
        columns = {"y": y, "d": d, "z": z, "own": own, "xi": xi, "x_site": site} | controls
        return pd.DataFrame(columns | {f"x{j}": row for j, row in enumerate(x, start=1)})

    def study(self, frame: pd.DataFrame, dose: bool = False) -> nbiv.Study:
        x = [f"x{j + 1}" for j in range(self.covariates)] + ["x_site"] * bool(self.sites)
        cluster = "x_site" if self.sites else None
        return nbiv.Study(frame, "y", "d", "z", x, cluster=cluster, dose=dose)


def _options(rng: Generator) -> dict[str, Any]:
    return {"repeats": 1, "seed": int(rng.integers(2**32)), "n_jobs": 1}


def _covers(ci: tuple[float, float]) -> bool:
    return ci[0] <= 1 <= ci[1]


def direct(cohort: Cohort, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    frame, options = cohort.frame(rng), _options(rng)
    values: dict[str, float] = {}
    methods = ["rm"]
    refits = nbiv.estimate(cohort.study(frame), methods, **options)
    violated = cohort.study(frame.assign(y=frame["y"] + DIRECT * frame["z"]))
    for name, fit in nbiv.estimate(violated, methods, **options).items():
        found = fit.sensitivity(direct=(DIRECT, DIRECT))
        gap = (found.bounds[0] - refits[name].estimate) / refits[name].se
        values |= {
            f"{name}: plain interval covers": _covers(fit.ci),
            f"{name}: corrected interval covers": _covers(found.ci),
            f"{name}: gap to the refit, in SEs": gap,
            f"{name}: absolute gap": abs(gap),
        }
    return values


def shapes(cohort: Cohort, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    frame, options = cohort.frame(rng), _options(rng)
    values: dict[str, float] = {}
    worst = frame["xi"] / (0.25 + 0.1 * np.tanh(frame["x1"])) ** 2
    clean = nbiv.estimate(cohort.study(frame), **options)
    for name, h in {"linear": frame["own"], "step": frame["own"] > 1, "worst": worst}.items():
        scaled = RMS * (h - h.mean()) / h.std()
        fit = nbiv.estimate(cohort.study(frame.assign(y=frame["y"] + scaled)), **options)
        found = fit.sensitivity(rms=RMS)
        values[f"{name}: interval covers"] = _covers(found.ci)
        values[f"{name}: shift / bound"] = (fit.estimate - clean.estimate) / (
            np.ptp(found.bounds) / 2
        )
    return values


def falsification(cohort: Cohort, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    frame, controls = cohort.frame(rng), ["confounder", "skewed", "binary", "gappy"]
    frame["imbalanced"] = IMBALANCE * frame["own"] + np.sqrt(1 - IMBALANCE**2) * rng.normal(
        size=cohort.n
    )
    fit = nbiv.estimate(cohort.study(frame), **_options(rng))
    null, other = (
        balance(fit, tested_columns(fit.study, names)) for names in (controls, ["imbalanced"])
    )
    rejected = null.table["p_value"] < 0.05
    return {
        "true nulls rejected": rejected.mean(),
        **{f"rejected: {name}": value for name, value in rejected.items()},
        "joint test rejects": null.test.p_value < 0.05,
        "Holm rejects any": (null.table["p_holm"] < 0.05).any(),
        "power": other.test.p_value < 0.05,
    }


def dose(cohort: Cohort, seed: int) -> dict[str, float]:
    """Where the instrument moves the dose most, a unit of it does most. Its mean effect is 1."""
    rng = np.random.default_rng(seed)
    frame = cohort.frame(rng)
    u, errors = rng.normal(size=cohort.n), rng.normal(size=(2, cohort.n))
    varying = np.tanh(frame["x1"])
    untreated = frame["y"] - frame["d"]
    frame["d"] = 25 + (1 + 0.5 * varying) * frame["own"] + frame["x2"] + u + errors[0]
    frame["y"] = untreated + (1 + 0.5 * varying) * (frame["d"] - 25) + 2 * u + errors[1]
    study = cohort.study(frame, dose=True)
    fits = nbiv.estimate(study, ["rm", "2sls"], **_options(rng))
    return {k: v for name, fit in fits.items() for k, v in studies.parts(name, fit).items()}


PLAIN, SITES = Cohort(1500), Cohort(1500, covariates=6, sites=50)
# Each study's function, its design, and its replicates as a multiple of --reps.
STUDIES = {
    "direct": (direct, PLAIN, 1.0),
    "direct-sites": (direct, SITES, 1 / 3),
    "shapes": (shapes, PLAIN, 1 / 5),
    "falsify": (falsification, PLAIN, 1.0),
    "falsify-sites": (falsification, SITES, 1.0),
    "dose": (dose, PLAIN, 1.0),
    "dose-sites": (dose, SITES, 1 / 3),
}


def validity(
    names: Annotated[list[str] | None, Argument(help="Studies; by default all.")] = None,
    reps: studies.Reps = 300,
    store: studies.Store = studies.STORES / "validity",
    out: studies.Out = studies.RESULTS,
    n_jobs: studies.Jobs = None,
) -> None:
    """Measure the sensitivity analysis, the falsification tests, and the effect of a dose."""
    results = []
    for name, (function, cohort, share) in studies.chosen("study", names, STUDIES).items():
        cell = Cell(name, partial(function, cohort), {"truth": 1.0, "design": repr(cohort)})
        results.append(run([cell], max(round(reps * share), 1), store, n_jobs=n_jobs)[name])
    doses = [result for result in results if result.name.startswith("dose")]
    others = [result for result in results if result not in doses]
    paragraphs = [
        "# Direct effects, falsification and a dose",
        "From `python -m reproduce validity`: default learners, five folds, one repeat, the 5% "
        "level. Monte Carlo standard errors are in parentheses. The designs are in "
        f"`reproduce/trust/validity.py`: `{PLAIN}`, and for the studies named `-sites`, "
        f"`{SITES}`.",
        f"In `direct`, Z adds {DIRECT} a unit to Y, and the analysis is told so; the refit is on "
        f"Y less that. In `shapes`, the direct effect has a root mean square of {RMS}, and the "
        "shift is from the estimate without it. In `falsify`, power is for a column whose "
        f"correlation with Z, given the covariates, is {IMBALANCE}.",
        *([studies.rates_table(others)] if others else []),
        *([studies.relative_table(doses)] if doses else []),
        *studies.warnings(results),
    ]
    studies.write(out, "validity", paragraphs, {})
