"""What the commands share: their options, and how they write a page."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

import nbiv
from nbiv.files.output import write_whole
from nbiv.simulation import Replicates

CHECKOUT = Path(__file__).parents[1]
RESULTS = CHECKOUT / "reproduce" / "results"
STORES = CHECKOUT / "stores"

Reps = Annotated[int, Option(help="Replicates for each design.", min=1)]
Store = Annotated[Path, Option(help="Keeps finished replicates, to resume from.")]
Out = Annotated[Path | None, Option(help="Folder for the results; stores/results by default.")]
Record = Annotated[bool, Option("--record", help="Replace the results in reproduce/results.")]
Jobs = Annotated[int | None, Option(help="Local workers; one a core by default.")]


def destination(out: Path | None, record: bool) -> Path:
    if record and out:
        raise nbiv.InputError("--record writes to reproduce/results, so it cannot go with --out.")
    return RESULTS if record else out or STORES / "results"


def warnings(results: Iterable[Replicates]) -> list[str]:
    return [f"Warning: {warning}" for result in results for warning in result.warnings]


def markdown(frame: pd.DataFrame, columns: Mapping[str, str] | None = None) -> str:
    """The `columns` under their headings, each with its Monte Carlo error if the frame has it."""

    def cell(row: pd.Series, name: str) -> str:
        value, error = row[name], row.get(f"{name}_error", math.nan)
        if not isinstance(value, float):
            return str(value)
        return _number(value) + ("" if math.isnan(error) else f" ({_number(error)})")

    columns = columns or {name: name for name in frame if not name.endswith("_error")}
    lines = [list(columns.values()), ["---"] * len(columns)]
    lines += [[cell(row, name) for name in columns] for _, row in frame.iterrows()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.4f}" if abs(value) < 1e3 else f"{value:.2e}"


def write(folder: Path, name: str, paragraphs: Iterable[str]) -> None:
    """Print the page, and write it as `name`.md."""
    page = "\n\n".join([*paragraphs, f"Made with nbiv {nbiv.__version__}."]) + "\n"
    print(page, end="")
    make_folder(folder)
    write_whole(folder / f"{name}.md", page)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise nbiv.InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
