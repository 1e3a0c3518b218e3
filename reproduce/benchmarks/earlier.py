"""An earlier commit of nbiv, for a benchmark to run beside the checkout."""

import subprocess
from pathlib import Path
from typing import Annotated
from zipfile import ZipFile

from typer import Option

from nbiv.errors import InputError
from reproduce import studies

RELEASED = "bb9b0f1"
Commit = Annotated[str, Option(help="The commit to compare with.")]


def unpack(commit: str, folder: Path) -> None:
    archive = folder / "source.zip"
    command = ["git", "archive", "--output", str(archive), "--end-of-options", commit, "nbiv"]
    done = subprocess.run(command, cwd=studies.CHECKOUT, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"Cannot read commit {commit!r}: {done.stderr.strip()}")
    with ZipFile(archive) as files:
        files.extractall(folder)


def check_source(imported: str, source: Path) -> None:
    """An installed nbiv can shadow the one that a job was given, and be timed against itself."""
    if not Path(imported).is_relative_to(source):
        raise InputError(f"The timing ran {imported}, not the nbiv in {source}.")
