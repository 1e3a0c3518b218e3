"""`python -m reproduce speed`: what an estimate costs. Run it on an idle machine."""

import platform
import subprocess
import sys
import time
from functools import partial
from os import environ
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import cpu_count

import nbiv
from nbiv.simulation import Cell, design, run
from reproduce import studies


def table(rng: np.random.Generator, n: int, covariates: int) -> pd.DataFrame:
    """The no-interaction design, and normal noise for the covariates beyond its four."""
    frame = design("no-interaction").sample(n, rng)
    frame[[f"x{j}" for j in range(5, covariates + 1)]] = rng.normal(size=(n, covariates - 4))
    return frame


def one_repeat(n: int, covariates: int, seed: int) -> dict[str, float]:
    frame = table(np.random.default_rng(seed), n, covariates)
    study = nbiv.Study(frame, "y", "d", "z", [name for name in frame if name.startswith("x")])
    began = time.process_time()
    nbiv.estimate(study, repeats=1, n_jobs=1)
    return {"seconds": time.process_time() - began}


def one_stack(learners: str, seed: int) -> dict[str, float]:
    frame = table(np.random.default_rng(seed), 400, 4)
    began = time.process_time()
    nbiv.SuperLearnerClassifier(learners).fit(frame.drop(columns=["y", "d"]), frame["d"])
    return {"seconds": time.process_time() - began}


def demo(compiled: bool, seed: int) -> dict[str, float]:
    command = [sys.executable, "-c", "from nbiv.cli import main; main()", "demo"]
    with TemporaryDirectory() as cache:
        variables = environ if compiled else environ | {"NUMBA_CACHE_DIR": cache}
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=variables)
        return {"seconds": time.perf_counter() - began}


JOBS = {
    "`rm`, 1,000 x 4": partial(one_repeat, 1000, 4),
    "`rm`, 5,000 x 12": partial(one_repeat, 5000, 12),
    "`rm`, 2,000 x 50": partial(one_repeat, 2000, 50),
    "`rm`, 100,000 x 12": partial(one_repeat, 100_000, 12),
    "One default stack, 400 rows": partial(one_stack, "default"),
    "One `reference` stack, 400 rows": partial(one_stack, "reference"),
    "`nbiv demo`": partial(demo, True),
    "`nbiv demo`, on the first run": partial(demo, False),
}


def speed(
    reps: studies.Reps = 5,
    store: studies.Store = studies.STORES / "speed",
    out: studies.Out = None,
    record: studies.Record = False,
) -> None:
    """Time one repeat on several shapes of data, the stacks, and the command. A rerun resumes."""
    folder = studies.destination(out, record)
    done = run([Cell(name, job) for name, job in JOBS.items()], reps, store, n_jobs=1)
    # The first run of a job also loads its libraries, which a median passes over.
    medians = pd.DataFrame({name: result.values.median() for name, result in done.items()}).T
    paragraphs = [
        "# Speed",
        f"From `python -m reproduce speed` on {cpu_count()} {platform.machine()} cores: medians of "
        f"{reps} runs. The command's times are wall times, and its first run compiles. The others "
        "are CPU times on one thread. `rm` has one repeat, on so many rows and covariates of the "
        "no-interaction design, with normal noise for the covariates beyond its four.",
        studies.markdown(medians.reset_index(), {"index": "Job", "seconds": "Seconds"}),
        *studies.warnings(done.values()),
    ]
    studies.write(folder, "speed", paragraphs)
