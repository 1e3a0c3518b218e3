"""What the small Monte Carlo studies share: their options, and how they write results."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pandas as pd
from typer import Option

from nbiv.errors import InputError, unknown
from nbiv.files.output import write_whole
from nbiv.inference.estimates import Estimate
from nbiv.results.fit import Fit
from nbiv.simulation import Replicates
from nbiv.simulation.replicates import PARTS

T = TypeVar("T")

PAPER_DESIGNS = ("no-interaction", "interaction")
CHECKOUT = Path(__file__).parents[1]
RESULTS = CHECKOUT / "reproduce" / "results"
STORES = CHECKOUT / "stores"
TRIALS = STORES / "results"

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

Reps = Annotated[int, Option(help="Replicates for each design.", min=1)]
Rows = Annotated[int, Option("--n", help="Rows in a sample.", min=100)]
Store = Annotated[Path, Option(help="Keeps finished replicates, to resume from.")]
Out = Annotated[Path, Option(help="Folder for the results.")]
Record = Annotated[bool, Option("--record", help="Replace the results in reproduce/results.")]
Jobs = Annotated[int | None, Option(help="Local workers; one a core by default.")]


def recordable(command: Callable[..., None]) -> Callable[..., None]:
    """Have a command whose `out` lies among the recorded results write there only with --record."""
    parameters = dict(inspect.signature(command).parameters)
    recorded = parameters["out"].default if "out" in parameters else None
    if not (isinstance(recorded, Path) and recorded.is_relative_to(RESULTS)):
        return command
    trial = TRIALS / recorded.relative_to(RESULTS)
    parameters["out"] = parameters["out"].replace(default=trial)
    parameters["record"] = inspect.Parameter(
        "record", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Record
    )

    @wraps(command)
    def guarded(*, out: Path, record: bool, **given: Any) -> None:
        command(out=destination(out, record, trial, recorded), **given)

    guarded.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    guarded.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return guarded


def destination(out: Path, record: bool, trial: Path, recorded: Path) -> Path:
    if record and out != trial:
        raise InputError("--record writes to reproduce/results, so it cannot go with --out.")
    return recorded if record else out


def chosen(kind: str, names: list[str] | None, offered: Mapping[str, T]) -> dict[str, T]:
    """Those named, or all."""
    for name in names or ():
        if name not in offered:
            raise unknown(kind, name, offered)
    return {name: offered[name] for name in names or offered}


def warnings(results: Iterable[Replicates]) -> list[str]:
    return [f"Warning: {warning}" for result in results for warning in result.warnings]


def markdown(frame: pd.DataFrame, columns: Mapping[str, str]) -> str:
    """The `columns` under their headings, each with its Monte Carlo error if the frame has it."""

    def cell(row: pd.Series, name: str) -> str:
        value, error = row[name], row.get(f"{name}_error", math.nan)
        if not isinstance(value, float):
            return str(value)
        return _number(value) + ("" if math.isnan(error) else f" ({_number(error)})")

    lines = [list(columns.values()), ["---"] * len(columns)]
    lines += [[cell(row, name) for name in columns] for _, row in frame.iterrows()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.4f}" if abs(value) < 1e3 else f"{value:.2e}"


def write(out: Path, name: str, paragraphs: Iterable[str], tables: dict[str, pd.DataFrame]) -> None:
    """Print the page, and write it as `name`.md with each table as CSV."""
    page = "\n\n".join(paragraphs) + "\n"
    print(page, end="")
    make_folder(out)
    write_whole(out / f"{name}.md", page)
    for stem, table in tables.items():
        write_whole(out / f"{stem}.csv", csv(table))


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def parts(method: str, found: Estimate | Fit) -> dict[str, float]:
    """A result as the values from which a cell's performance is computed."""
    values = (found.estimate, found.se, *found.ci)
    return {f"{method}.{part}": value for part, value in zip(PARTS, values, strict=True)}


def rate(name: str, average: pd.Series) -> dict[str, float]:
    return {name: average["mean"], f"{name}_error": average["error"]}


def rmse_ratio(errors: pd.Series, others: pd.Series) -> dict[str, float]:
    """Over the replicates that both have, with a Monte Carlo error that allows for the pairing."""
    squares = pd.DataFrame({"own": errors, "other": others}).dropna() ** 2
    ratio, relative = math.sqrt(squares.own.mean() / squares.other.mean()), squares / squares.mean()
    return {"ratio": ratio, "ratio_error": ratio * (relative.own - relative.other).sem() / 2}


def performance_table(results: Iterable[Replicates]) -> str:
    frame = pd.concat(r.performance().reset_index().assign(cell=r.name) for r in results)
    headings = {"cell": "Cell", "method": "Method", "replicates": "Replicates", "bias": "Bias"}
    headings |= {"median_bias": "Median bias", "rmse": "RMSE", "avg_se": "Mean SE"}
    return markdown(frame, headings | {"coverage": "Coverage"})


def relative_table(results: Iterable[Replicates]) -> str:
    """Bias in units of the mean standard error, with RMSE and coverage."""
    frame = pd.concat(r.performance().reset_index().assign(cell=r.name) for r in results)
    frame[["bias", "bias_error"]] = frame[["bias", "bias_error"]].div(frame["avg_se"], axis=0)
    headings = {"cell": "Design", "method": "Analysis", "replicates": "Replicates"}
    headings |= {"bias": "Bias / mean SE", "rmse": "RMSE", "avg_se": "Mean SE"}
    return markdown(frame, headings | {"coverage": "Coverage"})


def rates_table(results: Iterable[Replicates]) -> str:
    """The means of each cell's values that are not parts of an estimate."""
    rows = [
        {"cell": result.name, "value": name, "replicates": int(row["replicates"])}
        | rate("rate", row)
        for result in results
        for name, row in result.averages().iterrows()
        if name.rpartition(".")[2] not in PARTS
    ]
    headings = {"cell": "Cell", "value": "Measure", "replicates": "Replicates", "rate": "Rate"}
    return markdown(pd.DataFrame(rows), headings)
