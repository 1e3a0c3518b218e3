"""`python -m reproduce incomplete`: censored and missing outcomes, beside complete cases."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import nbiv
from nbiv.arrays import Floats
from reproduce.trust.driver import Case, Suite, Values, estimates, one_repeat

HORIZON, SHAPE = 24.0, 1.2
TIMES = np.arange(4.0, HORIZON + 1, 4)


@dataclass(frozen=True)
class Trial:
    """U confounds D and Y. Those with a high Z and a high x1 drop out most, as do the treated.

    Given X, the instrument moves everyone's chance of treatment alike, so the average effect and
    both arms' curves are identified. With `sites`, each site moves Z, the hazard and the dropout.
    """

    n: int
    covariates: int = 3
    sites: int = 0
    whole_months: bool = False

    def people(self, rng: Generator, n: int) -> dict[str, Any]:
        x = rng.normal(size=(self.covariates, n))
        site = np.arange(n) % max(self.sites, 1)
        level = (np.linspace(-1, 1, self.sites)[site] if self.sites else 0.0) + np.zeros(n)
        u = rng.uniform(-1, 1, n)
        z = rng.normal(size=n) + 0.3 * x[1] + 0.5 * level
        d = rng.random(n) < 0.15 + 0.7 * expit(2 * z) + 0.15 * u
        frailty = 0.9 * x[0] - 0.3 * x[1] + 0.6 * u + level
        dropout = 0.5 * z + 0.9 * x[0] + 0.4 * d + level
        columns = {"d": d.astype(int), "z": z} | {f"x{j}": row for j, row in enumerate(x, start=1)}
        columns |= {"x_site": site} if self.sites else {}
        return {"columns": columns, "frailty": frailty, "dropout": dropout}

    def time(self, frailty: Floats, d: Any, rng: Generator) -> Floats:
        time = 30 * (rng.exponential(size=len(frailty)) / np.exp(frailty - 0.5 * d)) ** (1 / SHAPE)
        return np.ceil(time) if self.whole_months else time

    def censored(self, rng: Generator) -> pd.DataFrame:
        people = self.people(rng, self.n)
        time = self.time(people["frailty"], people["columns"]["d"], rng)
        lost = 55 * rng.exponential(size=self.n) / np.exp(people["dropout"] * 0.7)
        lost = np.ceil(lost) if self.whole_months else lost
        ends = {"y": np.minimum(time, lost), "status": (time <= lost).astype(int)}
        return pd.DataFrame(people["columns"] | ends)

    def missing(self, rng: Generator) -> pd.DataFrame:
        """The effect varies with x1, and is 1 on average."""
        people = self.people(rng, self.n)
        effect = 1 + 0.7 * people["columns"]["x1"]
        y = effect * people["columns"]["d"] + people["frailty"] + 0.5 * rng.normal(size=self.n)
        lost = rng.random(self.n) < expit(people["dropout"] - 1.25)
        return pd.DataFrame(people["columns"] | {"y": np.where(lost, np.nan, y)})

    def study(self, frame: pd.DataFrame, **options: Any) -> nbiv.Study:
        x = [name for name in frame if name.startswith("x")]
        return nbiv.Study(frame, "y", "d", "z", x, ["x_site"] if self.sites else [], **options)


@cache
def curves(trial: Trial, scale: str) -> Floats:
    """Each arm's true curve at `TIMES`, from a million people."""
    frailty = trial.people(np.random.default_rng(0), 10**6)["frailty"]
    times = [trial.time(frailty, d, np.random.default_rng(1)) for d in (0, 1)]
    outcome = np.less_equal if scale == "risk" else np.minimum
    return np.array([[outcome(time, t).mean() for t in TIMES] for time in times])


def analyses(
    trial: Trial, study: nbiv.Study, options: dict[str, Any], models: tuple[str, ...]
) -> dict[str, nbiv.Fit]:
    """Beside the default: complete cases, and each of `models` made a constant, and then all."""
    fits = {"rm": nbiv.estimate(study, **options)}
    fits["2sls"] = nbiv.estimate(fits["rm"].study, "2sls")
    fits["complete cases"] = nbiv.estimate(trial.study(study.frame.assign(y=study.y)), **options)
    for name in models:
        fits[f"constant {name}"] = nbiv.estimate(study, learners={name: "mean"}, **options)
    if models:
        constants = dict.fromkeys(models, "mean")
        fits["both constant"] = nbiv.estimate(study, learners=constants, **options)
    return fits


def censored(
    trial: Trial, rng: Generator, scale: str = "risk", models: tuple[str, ...] = ()
) -> Values:
    study = trial.study(trial.censored(rng), status="status", horizon=HORIZON, scale=scale)
    untreated, treated = curves(trial, scale)
    return estimates(analyses(trial, study, one_repeat(rng), models), treated[-1] - untreated[-1])


def missing(trial: Trial, rng: Generator) -> Values:
    study = trial.study(trial.missing(rng), missing="adjust")
    return estimates(analyses(trial, study, one_repeat(rng), ("missingness", "imputation")), 1.0)


def bands(trial: Trial, rng: Generator) -> Values:
    study = trial.study(trial.censored(rng), status="status", horizon=HORIZON)
    found = nbiv.survival(study, TIMES, **one_repeat(rng))
    untreated, treated = curves(trial, "risk")
    values = {}
    for d, truth in ((None, treated - untreated), (0, untreated), (1, treated)):
        band, name = found.band(d), "the difference" if d is None else f"arm {d}"
        values[f"band covers {name}"] = ((band["low"] <= truth) & (truth <= band["high"])).all()
    return values


INCOMPLETE = Suite(
    "incomplete",
    "Censored and missing outcomes",
    "About 30% of the outcomes are unobserved, and the reference is 2SLS. A constant model has the "
    "learner `mean`, which leaves a hazard to differ by arm alone. With both constant nothing "
    "protects the estimate. A band must cover the risk at six times.",
    {
        "risk": Case(partial(censored, models=("censoring_hazard", "event_hazard")), Trial(1500)),
        "rmst": Case(partial(censored, scale="rmst"), Trial(1500, whole_months=True)),
        "missing": Case(missing, Trial(1500)),
        "risk-sites": Case(censored, Trial(2000, covariates=24, sites=100)),
        "bands": Case(bands, Trial(1500)),
    },
)
