"""`python -m reproduce biobank`: the time and memory of `nbiv estimate` on a very large file."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.simulation import design
from reproduce import studies
from reproduce.benchmarks.earlier import RELEASED, Commit, unpack

SMALL, LARGE = 50_000, 500_000
COVARIATES = [f"x{j}" for j in range(1, 21)]
COMMAND = [sys.executable, "-P", "-c", "from nbiv.cli import main; main()"]


def cohort(n: int, folder: Path) -> Path:
    rng, file = np.random.default_rng(n), folder / f"{n}.csv"
    frame = design("no-interaction").sample(n, rng)
    frame[COVARIATES[4:]] = rng.normal(size=(n, len(COVARIATES) - 4))
    frame.to_csv(file, index=False, float_format="%.6g")
    return file


def measure(source: Path, file: Path, repeats: int) -> dict[str, str]:
    """The whole command, as the nbiv in `source` runs it."""
    import psutil

    roles = f"--outcome y --treatment d --instrument z --covariates {','.join(COVARIATES)}".split()
    arguments = ["estimate", str(file), *roles, "--repeats", str(repeats), "--json"]
    variables = environ | {"PYTHONPATH": str(source)}
    used: dict[int, float] = {}
    began, peak = time.perf_counter(), 0
    with psutil.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, env=variables) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):  # a worker ended between two calls
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                used |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(0.1)
        wall, cpu = time.perf_counter() - began, sum(used.values())
        if process.returncode:
            raise InputError(f"The nbiv in {source} failed.")
        result = json.load(process.stdout)
    return {
        "Wall s": f"{wall:.0f}",
        "CPU s": f"{cpu:.0f}",
        "Cores": f"{cpu / wall:.2f}",
        "Peak GB": f"{peak / 1e9:.2f}",
        "Estimate (SE)": f"{result['estimate']:.4f} ({result['se']:.4f})",
    }


def biobank(against: Commit = RELEASED, out: studies.Out = studies.RESULTS) -> None:
    """Time `nbiv estimate` on 500,000 rows with 20 covariates, beside an earlier commit."""
    with TemporaryDirectory() as name:
        unpack(against, folder := Path(name))
        sources = {"This one": studies.CHECKOUT, against: folder}
        files = {n: cohort(n, folder) for n in (500, SMALL, LARGE)}
        for source in sources.values():
            measure(source, files[500], 1)  # compiles its kernels
        rows = [
            {"Rows": f"{n:,}", "Repeats": repeats, "Version": version}
            | measure(source, files[n], repeats)
            for n, repeats in ((SMALL, 1), (LARGE, 1), (LARGE, 5))
            for version, source in sources.items()
        ]
    paragraphs = [
        "# Biobank size",
        "From `python -m reproduce biobank`: the whole command on a CSV file, with the default "
        "learners and workers. Five repeats are the default. The data are the no-interaction "
        f"design and 16 more normal covariates; the truth is {design('no-interaction').truth:.4f}. "
        "CPU time and resident memory are those of all the command's processes together, sampled "
        "ten times a second. The rows ran in this order, once each.",
        studies.markdown(pd.DataFrame(rows), {name: name for name in rows[0]}),
    ]
    studies.write(out, "biobank", paragraphs, {})
