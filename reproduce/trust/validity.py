"""`python -m reproduce validity`: sensitivity to a direct effect, falsification, and a dose."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr

import nbiv
from reproduce.trust.driver import Case, Suite, Values, covers, estimates, one_repeat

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
        x = [f"x{j + 1}" for j in range(self.covariates)]
        if self.sites:
            return nbiv.Study(frame, "y", "d", "z", [*x, "x_site"], cluster="x_site", dose=dose)
        return nbiv.Study(frame, "y", "d", "z", x, dose=dose)


def direct(cohort: Cohort, rng: Generator) -> Values:
    frame, options = cohort.frame(rng), one_repeat(rng)
    refit = nbiv.estimate(cohort.study(frame), **options)
    fit = nbiv.estimate(cohort.study(frame.assign(y=frame["y"] + DIRECT * frame["z"])), **options)
    found = fit.sensitivity(direct=(DIRECT, DIRECT))
    return {
        "plain interval covers": covers(fit, 1),
        "corrected interval covers": covers(found, 1),
        "distance to the refit, in SEs": abs(found.bounds[0] - refit.estimate) / refit.se,
    }


def shapes(cohort: Cohort, rng: Generator) -> Values:
    frame, options = cohort.frame(rng), one_repeat(rng)
    values: Values = {}
    worst = frame["xi"] / (0.25 + 0.1 * np.tanh(frame["x1"])) ** 2
    clean = nbiv.estimate(cohort.study(frame), **options)
    for name, h in {"linear": frame["own"], "step": frame["own"] > 1, "worst": worst}.items():
        scaled = RMS * (h - h.mean()) / h.std()
        fit = nbiv.estimate(cohort.study(frame.assign(y=frame["y"] + scaled)), **options)
        found = fit.sensitivity(rms=RMS)
        values[f"{name}: interval covers"] = covers(found, 1)
        values[f"{name}: shift / bound"] = (fit.estimate - clean.estimate) / (
            np.ptp(found.bounds) / 2
        )
    return values


def falsification(cohort: Cohort, rng: Generator) -> Values:
    frame, controls = cohort.frame(rng), ["confounder", "skewed", "binary", "gappy"]
    noise = np.sqrt(1 - IMBALANCE**2) * rng.normal(size=cohort.n)
    study = cohort.study(frame.assign(imbalanced=IMBALANCE * frame["own"] + noise))
    options = one_repeat(rng)
    null, other = (nbiv.falsify(study, names, **options) for names in (controls, "imbalanced"))
    rejected = null.table["p_value"] < 0.05
    return {
        "true nulls rejected": rejected.mean(),
        **{f"rejected: {name}": value for name, value in rejected.items()},
        "joint test rejects": null.test.p_value < 0.05,
        "Holm rejects any": (null.table["p_holm"] < 0.05).any(),
        "power": other.test.p_value < 0.05,
    }


def dose(cohort: Cohort, rng: Generator) -> Values:
    """Where the instrument moves the dose most, a unit of it does most. Its mean effect is 1."""
    frame = cohort.frame(rng)
    u, errors = rng.normal(size=cohort.n), rng.normal(size=(2, cohort.n))
    varying = np.tanh(frame["x1"])
    untreated = frame["y"] - frame["d"]
    frame["d"] = 25 + (1 + 0.5 * varying) * frame["own"] + frame["x2"] + u + errors[0]
    frame["y"] = untreated + (1 + 0.5 * varying) * (frame["d"] - 25) + 2 * u + errors[1]
    study = cohort.study(frame, dose=True)
    fits = nbiv.estimate(study, ["rm", "2sls"], **one_repeat(rng))
    return estimates(fits, 1.0)


PLAIN, SITES = Cohort(1500), Cohort(1500, covariates=6, sites=50)
VALIDITY = Suite(
    "validity",
    "Direct effects, falsification and a dose",
    f"In `direct`, Z adds {DIRECT} a unit to Y, and the analysis is told so; the refit is on Y "
    f"less that. In `shapes`, the direct effect has a root mean square of {RMS}, and the shift is "
    "from the estimate without it. In `falsify`, power is for a column whose correlation with Z, "
    f"given the covariates, is {IMBALANCE}. The reference is 2SLS.",
    {
        "direct": Case(direct, PLAIN),
        "direct-sites": Case(direct, SITES),
        "shapes": Case(shapes, PLAIN),
        "falsify": Case(falsification, PLAIN),
        "falsify-sites": Case(falsification, SITES),
        "dose": Case(dose, PLAIN),
        "dose-sites": Case(dose, SITES),
    },
)
