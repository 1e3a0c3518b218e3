"""`python -m reproduce shapes`: CPU time beside that of an earlier commit. Run it when idle."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import environ
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from nbiv.errors import InputError
from reproduce import studies
from reproduce.benchmarks.earlier import RELEASED, Commit, check_source, unpack

# Each shape, and how many samples of it are timed.
SHAPES: dict[str, tuple[dict[str, Any], int]] = {
    "1,000 x 4": ({"n": 1_000, "covariates": 4}, 40),
    "5,000 x 12": ({"n": 5_000, "covariates": 12}, 12),
    "2,000 x 50": ({"n": 2_000, "covariates": 50}, 6),
    "4,000 x 4, 80 rare flags": ({"n": 4_000, "covariates": 4, "flags": 80}, 6),
    "5,000 x 4, 300 strata": ({"n": 5_000, "covariates": 4, "strata": 300}, 6),
    "100,000 x 12": ({"n": 100_000, "covariates": 12}, 3),
}
WARM_UP = {"n": 400, "covariates": 4}  # loads the libraries and the kernels


@contextmanager
def timer(source: Path, test: bool) -> Iterator[Callable[..., dict[str, Any]]]:
    """A warm process of the nbiv in `source`, which times one sample at each call."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("shapes_job.py"))]
    variables = environ | studies.ONE_THREAD | {"PYTHONPATH": str(source)}
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, env=variables, text=True) as job:

        def measure(shape: dict[str, Any], seed: int) -> dict[str, Any]:
            assert job.stdin
            assert job.stdout
            print(json.dumps([shape, seed, test]), file=job.stdin, flush=True)
            if not (answer := job.stdout.readline()):
                raise InputError(f"The timing of the nbiv in {source} failed.")
            found = json.loads(answer)
            check_source(found["source"], source)
            return found

        measure(WARM_UP, 0)
        yield measure


def side_by_side(
    earlier: Path, shape: dict[str, Any], samples: int, against: str
) -> dict[str, Any]:
    """The versions take turns sample by sample, so a change in the machine's pace falls on both."""
    with timer(earlier, test=False) as first, timer(studies.CHECKOUT, test=True) as second:
        pairs = [[each(shape, k) for each in (first, second)] for k in range(samples)]
    old, new = np.transpose([[found["cpu"] for found in pair] for pair in pairs])
    ratio = new.sum() / old.sum()
    error = pd.Series(new - ratio * old).sem() / old.mean()
    return {
        "Samples": samples,
        "CPU s": f"{new.mean():.2f}",
        f"At {against}": f"{old.mean():.2f}",
        "Ratio (SE)": f"{ratio:.3f}" + f" ({error:.3f})" * (samples > 1),
        "Test / repeat": f"{sum(found['test'] for _, found in pairs) / new.sum():.2f}",
        "Peak GB": f"{pairs[-1][1]['peak'] / 1e9:.2f}",
    }


def shapes(
    against: Commit = RELEASED,
    most_rows: Annotated[int, Option(help="Leave out larger shapes.", min=1000)] = 500_000,
    hearings: Annotated[
        Path | None, Option(help="Also time Stevenson's hearings, from this file.", exists=True)
    ] = None,
    out: studies.Out = studies.RESULTS,
) -> None:
    """Time one repeat on wide, long and stratified data, beside an earlier commit."""
    chosen = {name: each for name, each in SHAPES.items() if each[0]["n"] <= most_rows}
    if hearings:
        chosen["[Bail hearings](hearings.md)"] = {"file": str(hearings)}, 1
    with TemporaryDirectory() as folder:
        unpack(against, Path(folder))
        rows = [
            {"Rows x covariates": name} | side_by_side(Path(folder), *each, against)
            for name, each in chosen.items()
        ]
    paragraphs = [
        "# Speed on other shapes",
        f"From `python -m reproduce shapes{' --hearings FILE' * bool(hearings)}`: `rm` with the "
        "default settings and one repeat, warm, in one process on one thread. The two versions "
        "take turns on the same samples. The simulated ones are the no-interaction design with "
        "more normal covariates, or with flags that are each set in 2% of the rows. The test is "
        "that of overidentification, which is timed apart but counts in the peak memory.",
        studies.markdown(pd.DataFrame(rows), {name: name for name in rows[0]}),
    ]
    studies.write(out, "shapes", paragraphs, {})
