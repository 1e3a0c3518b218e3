"""`python -m reproduce shapes`: CPU time beside that of an earlier commit. Run it when idle."""

import json
import subprocess
import sys
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any
from zipfile import ZipFile

import pandas as pd
from typer import Option

from nbiv.errors import InputError
from nbiv.workers import ONE_THREAD
from reproduce import studies

CHECKOUT = Path(__file__).parents[1]
# Rows, covariates, strata, and the samples that are timed.
SHAPES = [
    (1_000, 4, 0, 10),
    (5_000, 12, 0, 4),
    (2_000, 50, 0, 3),
    (5_000, 4, 300, 1),
    (100_000, 12, 0, 1),
    (500_000, 20, 0, 1),
]


def unpack(commit: str, folder: Path) -> None:
    archive = folder / "source.zip"
    command = ["git", "archive", "--output", str(archive), "--end-of-options", commit, "nbiv"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"Cannot read commit {commit!r}: {done.stderr.strip()}")
    with ZipFile(archive) as files:
        files.extractall(folder)


def measure(source: Path, shape: tuple[int, ...]) -> dict[str, Any]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("shapes_job.py"))]
    variables = environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    found = json.loads(subprocess.check_output([*command, *map(str, shape)], env=variables))
    if not Path(found["source"]).is_relative_to(source):
        raise InputError(f"The timing ran {found['source']}, and not the nbiv in {source}.")
    return found


def shapes(
    against: Annotated[str, Option(help="The commit to compare with.")] = "f77f89c",
    most_rows: Annotated[int, Option(help="Leave out larger shapes.", min=1000)] = 500_000,
    out: studies.Out = studies.RESULTS,
) -> None:
    """Time one repeat on wide, long and stratified data, beside an earlier commit."""
    rows = []
    with TemporaryDirectory() as folder:
        unpack(against, Path(folder))
        for shape in (shape for shape in SHAPES if shape[0] <= most_rows):
            old, new = (measure(source, shape) for source in (Path(folder), CHECKOUT))
            n, covariates, strata, samples = shape
            rows.append(
                {
                    "Rows x covariates": f"{n:,} x {covariates}"
                    + f", {strata} strata" * bool(strata),
                    "Samples": samples,
                    "CPU s": f"{new['cpu']:.2f}",
                    f"At {against}": f"{old['cpu']:.2f}",
                    "Ratio": f"{new['cpu'] / old['cpu']:.3f}",
                    "Peak GB": f"{new['peak'] / 1e9:.2f}",
                }
            )
    paragraphs = [
        "# Speed on other shapes",
        "From `python -m reproduce shapes`: `rm` with the default settings and one repeat, warm, "
        "in one process on one thread. The two versions take turns on the same samples, which are "
        "the no-interaction design with more normal covariates.",
        studies.markdown(pd.DataFrame(rows), {name: name for name in rows[0]}),
    ]
    studies.write(out, "shapes", paragraphs, {})
