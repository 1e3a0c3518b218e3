"""`python -m reproduce biobank`: the time and memory of an estimate on a very large table."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from nbiv.simulation import Cell, design, run
from reproduce import studies
from reproduce.benchmarks.speed import one_repeat, table

COVARIATES = 20
CALLS = {"One repeat": {"repeats": 1}, "The default": {}}


def replicate(n: int, options: dict[str, int], seed: int) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        file = Path(folder, "cohort.csv")
        frame = table(np.random.default_rng(n), n, COVARIATES)
        frame.to_csv(file, index=False, float_format="%.6g")
        return measure(["reproduce.benchmarks.biobank_job", str(file), json.dumps(options)])


def measure(job: list[str]) -> dict[str, float]:
    """A process and its workers, from its start to its end."""
    import psutil

    command = [sys.executable, "-m", *job]
    used: dict[int, float] = {}
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, cwd=studies.CHECKOUT) as process:
        for tick in count():
            if process.poll() is not None:
                break
            with suppress(psutil.NoSuchProcess):  # a worker ended between two calls
                # Looking for workers at every tick would take 3% of a core from the job.
                if tick % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                used |= {member.pid: sum(member.cpu_times()[:2]) for member in family[1:]}
            time.sleep(0.1)
        whole = time.perf_counter() - began
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        result = json.load(process.stdout)
    return result | {"cpu": result["cpu"] + sum(used.values()), "whole": whole, "peak": peak}


def biobank(
    n: Annotated[
        list[int] | None, Option("--n", help="Rows; 50,000 and 500,000 by default. Repeatable.")
    ] = None,
    store: studies.Store = studies.STORES / "biobank",
    out: studies.Out = None,
    record: studies.Record = False,
) -> None:
    """Time an estimate on a large table with 20 covariates. A rerun resumes."""
    folder = studies.destination(out, record)
    one_repeat(2000, COVARIATES, seed=0)  # compiles the kernels
    cells = [
        Cell(f"{call}, {rows:,} rows", partial(replicate, rows, options))
        for rows in n or (50_000, 500_000)
        for call, options in CALLS.items()
    ]
    done = run(cells, 1, store, n_jobs=1)  # each estimate uses every core itself
    rows = [
        {
            "Call": name,
            "Repeats": f"{found.repeats:.0f}",
            "Wall s": f"{found.wall:.0f}",
            "CPU s": f"{found.cpu:.0f}",
            "With start and reading, wall s": f"{found.whole:.0f}",
            "Peak GB": f"{found.peak / 1e9:.2f}",
            "Estimate (SE)": f"{found.estimate:.4f} ({found.se:.4f})",
        }
        for name, result in done.items()
        for _, found in result.values.iterrows()
        if result.failures.empty
    ]
    paragraphs = [
        "# Biobank size",
        "From `python -m reproduce biobank`: `nbiv.estimate` and all its checks, with the default "
        "learners and workers, on a table read from a CSV file. The data are the no-interaction "
        f"design and 16 more normal covariates; the truth is {design('no-interaction').truth:.4f}. "
        "CPU time and resident memory are those of all its processes together, sampled ten times a "
        "second. Each call ran once.",
        studies.markdown(pd.DataFrame(rows)),
        *studies.warnings(done.values()),
    ]
    studies.write(folder, "biobank", paragraphs)
