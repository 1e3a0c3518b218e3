"""`python -m reproduce biobank`: the time and memory of an estimate on a very large table."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.simulation import design
from reproduce import studies
from reproduce.benchmarks.earlier import RELEASED, Commit, check_source, unpack
from reproduce.benchmarks.shapes_job import table

SMALL, LARGE = 50_000, 500_000
COVARIATES = 20
JOB = Path(__file__).with_name("biobank_job.py")


def cohort(n: int, folder: Path) -> Path:
    file = folder / f"{n}.csv"
    table(np.random.default_rng(n), n, COVARIATES).to_csv(file, index=False, float_format="%.6g")
    return file


def measure(source: Path, file: Path, repeats: int) -> dict[str, str]:
    """One process of the nbiv in `source`, from its start to its end."""
    import psutil

    command = [sys.executable, "-P", str(JOB), str(file), str(repeats)]
    variables = environ | {"PYTHONPATH": str(source)}
    used: dict[int, float] = {}
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, env=variables) as process:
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
            raise InputError(f"The nbiv in {source} failed.")
        result = json.load(process.stdout)
    check_source(result["source"], source)
    wall, cpu = result["wall"], result["cpu"] + sum(used.values())
    return {
        "Wall s": f"{wall:.0f}",
        "CPU s": f"{cpu:.0f}",
        "Cores": f"{cpu / wall:.2f}",
        "With start and reading, wall s": f"{whole:.0f}",
        "Peak GB": f"{peak / 1e9:.2f}",
        "Estimate (SE)": f"{result['estimate']:.4f} ({result['se']:.4f})",
    }


def biobank(against: Commit = RELEASED, out: studies.Out = studies.RESULTS) -> None:
    """Time an estimate on 500,000 rows with 20 covariates, beside an earlier commit."""
    with TemporaryDirectory() as name:
        unpack(against, folder := Path(name))
        sources = {"This one": studies.CHECKOUT, against: folder}
        files = {n: cohort(n, folder) for n in (SMALL, LARGE)}
        for source in sources.values():
            measure(source, files[SMALL], 1)  # compiles its kernels
        rows = [
            {"Rows": f"{n:,}", "Repeats": repeats, "Version": version}
            | measure(source, files[n], repeats)
            for n, repeats in ((SMALL, 1), (LARGE, 1), (LARGE, 5))
            for version, source in sources.items()
        ]
    paragraphs = [
        "# Biobank size",
        "From `python -m reproduce biobank`: `nbiv.estimate` and all its checks, with the default "
        "learners and workers, on a table read from a CSV file. "
        "The data are the no-interaction "
        f"design and 16 more normal covariates; the truth is {design('no-interaction').truth:.4f}. "
        "CPU time and resident memory are those of all its processes together, sampled "
        "ten times a second. The rows ran in this order, once each.",
        studies.markdown(pd.DataFrame(rows), {name: name for name in rows[0]}),
    ]
    studies.write(out, "biobank", paragraphs, {})
