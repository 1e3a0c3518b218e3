"""A script for `shapes`, under any version of nbiv: a line of JSON in, and its timing out."""

import json
import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import nbiv
from nbiv.simulation import design

CASE = (
    "age male black white fel mis DUI1st aggAss drugSell possess robbery "
    "priorCases priorWI5 prior_felChar prior_guilt"
)
FLAG_RATE = 0.02


def hearings(file: str) -> nbiv.Study:
    """Stevenson's bail hearings: the judge as the instrument, given the date and the case."""
    covariates, categories = ["bailDate", *CASE.split()], ["bailDate", "judge_pre"]
    return nbiv.Study(nbiv.read(file), "guilt", "jail3", "judge_pre", covariates, categories)


def table(rng: np.random.Generator, n: int, covariates: int) -> pd.DataFrame:
    """The no-interaction design, and normal noise for the covariates beyond its four."""
    frame = design("no-interaction").sample(n, rng)
    frame[[f"x{j}" for j in range(5, covariates + 1)]] = rng.normal(size=(n, covariates - 4))
    return frame


def simulated(seed: int, n: int, covariates: int, strata: int = 0, flags: int = 0) -> nbiv.Study:
    rng = np.random.default_rng(seed)
    frame, names = table(rng, n, covariates), [f"x{j}" for j in range(1, covariates + flags + 1)]
    frame[names[covariates:]] = 1.0 * (rng.random((n, flags)) < FLAG_RATE)
    frame["site"], site = rng.integers(max(strata, 1), size=n), ["site"] * bool(strata)
    return nbiv.Study(frame, "y", "d", "z", names + site, site)


def seconds(shape: dict[str, Any], seed: int, test: bool) -> dict[str, float]:
    """Of one repeat, and with `test` of the overidentification test after it."""
    study = hearings(shape["file"]) if "file" in shape else simulated(seed, **shape)
    began = time.process_time()
    fit = nbiv.estimate(study, repeats=1, n_jobs=1)
    fitted = time.process_time()
    if test:
        fit.overidentification()
    return {"cpu": fitted - began, "test": time.process_time() - fitted}


if __name__ == "__main__":
    for line in sys.stdin:
        times = seconds(*json.loads(line))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # as Linux counts it
        print(json.dumps(times | {"peak": peak, "source": nbiv.__file__}), flush=True)
