"""`python -m reproduce speed` and `biobank`: an estimate's cost. Run them on an idle machine."""

import json
import os
import platform
import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import pandas as pd
from joblib import cpu_count
from typer import Option

import nbiv
from nbiv.simulation import Cell, design, run
from reproduce import studies

LARGE = {"index": "Rows", "k": "Repeats", "seconds": "Wall s", "cpu": "CPU s", "peak": "Peak GB"}
LARGE |= {"estimate": "Estimate", "se": "SE"}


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


def command(*arguments: str, **variables: str) -> tuple[dict[str, float], bytes]:
    """What a run of `nbiv` costs, from its start to its end, and what it prints."""
    line = [sys.executable, "-c", "from nbiv.cli import main; main()", *arguments]
    began = time.perf_counter()
    with subprocess.Popen(line, stdout=subprocess.PIPE, env=os.environ | variables) as process:
        assert process.stdout
        printed, (_, status, used) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, line)
    cost = {"cpu": used.ru_utime + used.ru_stime, "peak": used.ru_maxrss * 1024 / 1e9}
    return cost | {"seconds": time.perf_counter() - began}, printed


def demo(compiled: bool, seed: int) -> dict[str, float]:
    with TemporaryDirectory() as cache:
        return command("demo", **({} if compiled else {"NUMBA_CACHE_DIR": cache}))[0]


def large(n: int, seed: int) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        frame = table(np.random.default_rng(n), n, 20)
        frame.to_csv(file := f"{folder}/cohort.csv", index=False, float_format="%.6g")
        roles = "--outcome=y", "--treatment=d", "--instrument=z", "--json", "--covariates"
        cost, printed = command("estimate", file, *roles, ",".join(frame.filter(like="x")))
    fit = json.loads(printed)
    return cost | {"estimate": fit["estimate"], "se": fit["se"], "k": fit["settings"]["repeats"]}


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


def biobank(
    n: Annotated[list[int] | None, Option("--n", help="50,000 and 500,000 by default.")] = None,
    store: studies.Store = studies.STORES / "biobank",
    out: studies.Out = None,
    record: studies.Record = False,
) -> None:
    """Time `nbiv estimate` on so many rows, with 20 covariates. A rerun resumes."""
    folder = studies.destination(out, record)
    demo(True, 0)  # compiles the kernels
    cells = [Cell(f"{rows:,}", partial(large, rows)) for rows in n or (50_000, 500_000)]
    done = run(cells, 1, store, n_jobs=1)  # each estimate uses every core itself
    found = pd.DataFrame({name: result.values.mean() for name, result in done.items()}).T
    found = found.reindex(columns=list(LARGE)[1:])
    found["k"] = found["k"].map("{:g}".format)
    paragraphs = [
        "# Biobank size",
        "From `python -m reproduce biobank`: one whole run of `nbiv estimate` with its defaults, "
        "on a CSV file. The data are the no-interaction design and 16 more normal covariates. "
        f"The truth is {design('no-interaction').truth:.4f}.",
        studies.markdown(found.reset_index(), LARGE),
        *studies.warnings(done.values()),
    ]
    studies.write(folder, "biobank", paragraphs)
