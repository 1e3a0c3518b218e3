"""A script for `shapes`, under any version of nbiv: a line in, and its timing out as JSON."""

import json
import resource
import sys
import time

import numpy as np

import nbiv
from nbiv.simulation import design


def study(n: int, covariates: int, strata: int, seed: int) -> nbiv.Study:
    rng = np.random.default_rng(seed)
    frame = design("no-interaction").sample(n, rng)
    names = [f"x{j}" for j in range(1, covariates + 1)]
    frame[names[4:]] = rng.normal(size=(n, covariates - 4))
    frame["site"], site = rng.integers(max(strata, 1), size=n), ["site"] * bool(strata)
    return nbiv.Study(frame, "y", "d", "z", names + site, site)


def seconds(n: int, covariates: int, strata: int, seed: int) -> float:
    data = study(n, covariates, strata, seed)
    began = time.process_time()
    nbiv.estimate(data, repeats=1, n_jobs=1)
    return time.process_time() - began


if __name__ == "__main__":
    for line in sys.stdin:
        cpu = seconds(*map(int, line.split()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # as Linux counts it
        print(json.dumps({"cpu": cpu, "peak": peak, "source": nbiv.__file__}), flush=True)
