"""The options that commands share, declared once as groups."""

import csv
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import nbiv
from nbiv.cli.printout import Printout
from nbiv.errors import InputError
from nbiv.settings import Settings


def grouped(command: Any) -> Callable[..., None]:
    """For Typer, which then offers each field of a dataclass parameter as an option."""
    own = signature(command).parameters
    groups: dict[str, Any] = {k: p.annotation for k, p in own.items() if is_dataclass(p.annotation)}
    flat = {name: p for group in groups.values() for name, p in signature(group).parameters.items()}
    flat |= {name: p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in groups}

    @wraps(command)
    def flattened(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    flattened.__signature__ = Signature(list(flat.values()))  # type: ignore[attr-defined]
    flattened.__annotations__ = {name: p.annotation for name, p in flat.items()}
    return flattened


def panel(title: str) -> Callable[..., Any]:
    """A maker of options that `--help` lists under one heading."""
    return lambda help, metavar, *flags: Option(
        *flags, help=help, metavar=metavar, rich_help_panel=title
    )


role, reading, fitting, output = map(panel, ["Columns", "Reading", "Fitting", "Output"])
timing, further = map(panel, ["Time to an event", "Further questions"])

Text = str | None
Names = list[str] | None
Json = Annotated[bool, output("Print only the result, as JSON.", None, "--json")]
ByGroup = Annotated[Names, further("Also give the effect in each group of these columns.", "A,B")]
Dichotomize = Annotated[float | None, fitting("Cut the instrument in two at this quantile.", "Q")]
MATCHED = "Match another program's standard error, for crude, adjusted, 2sls and ujive."
Se = Annotated[Text, fitting(MATCHED, "conventional|hc0|hc1|cr0|stata")]


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The arguments of `Study`."""

    outcome: Annotated[str, role("A number, yes/no, or with --status a time or date.", "NAME")]
    treatment: Annotated[str, role("Two values, or with --dose any numbers.", "NAME")]
    instrument: Annotated[list[str], role("One or more columns of any type.", "A,B")]
    covariates: Annotated[
        Names, role("Baseline columns to adjust for. A:B crosses two categories.", "A,B")
    ] = None
    categorical: Annotated[Names, role("Columns whose numbers are category codes.", "A,B")] = None
    as_is: Annotated[
        Names, role("Columns that mean what they say, though nbiv doubts it.", "A,B")
    ] = None
    treated: Annotated[Text, role("The treatment's value that means treated.", "VALUE")] = None
    weights: Annotated[Text, role("Sampling weights.", "NAME")] = None
    counts: Annotated[Text, role("How many people each row stands for.", "NAME")] = None
    imputation: Annotated[Text, role("Numbers stacked imputations, to pool them.", "NAME")] = None
    cluster: Annotated[Names, role("Cluster IDs. Two columns give two-way clusters.", "A,B")] = None
    missing: Annotated[
        str, role("Drop incomplete rows, keep and adjust for them, or stop.", "drop|adjust|error")
    ] = "drop"
    event: Annotated[Text, role("The outcome or status that means the event.", "VALUE")] = None
    dose: Annotated[
        bool, role("The treatment is a number: estimate the effect of one more unit.", "", "--dose")
    ] = False
    per: Annotated[float, role("With --dose, the effect is that of so many more units.", "N")] = 1
    labels: Annotated[Names, role("What to call a column. Repeatable.", "COLUMN=TEXT")] = None
    status: Annotated[Text, timing("The column that says how follow-up ended.", "NAME")] = None
    censored: Annotated[Names, timing("All the statuses that mean censored.", "A,B")] = None
    entry: Annotated[Text, timing("The column with the date when follow-up began.", "NAME")] = None
    unit: Annotated[Text, timing("The unit of horizon and times.", "days|months|years|...")] = None
    horizon: Annotated[float | None, timing("The time by which events count.", "TIME")] = None
    scale: Annotated[
        str, timing("Compare risks by the horizon, or mean times free of the event.", "risk|rmst")
    ] = "risk"


@dataclass(frozen=True, kw_only=True)
class Data(Roles):
    """With the table, and how to read it."""

    file: Annotated[
        Path, Argument(help="Text, Excel, Parquet, Stata, SPSS, SAS or R.", metavar="FILE")
    ]
    encoding: Annotated[Text, reading("That of text which is not UTF-8.", "NAME")] = None
    decimal: Annotated[Text, reading("The decimal mark, if it is unclear.", "MARK")] = None
    sheet: Annotated[Text, reading("Which worksheet, if there are several.", "NAME")] = None
    frame: Annotated[Text, reading("Which data frame, if an R file has several.", "NAME")] = None
    where: Annotated[
        Names,
        reading("Keep these rows of FILE, as in sex=F or 'age>=65'. Repeatable.", "CONDITION"),
    ] = None
    na: Annotated[
        Names, reading("Codes for a missing value. Repeat as COLUMN=A,B for one column.", "A,B")
    ] = None
    score: Annotated[
        Path | None, reading("Join a PLINK or PRSice score, as the column prs.", "FILE")
    ] = None
    score_column: Annotated[Text, reading("Which score, if it has several.", "NAME")] = None
    id_column: Annotated[str, reading("The column of IDs for --score.", "NAME", "--id")] = "IID"

    def study(self, dichotomize: float | None = None, *further: Names | str) -> "nbiv.Study":
        """`further` are the command's other flags that name columns, which must be read too."""
        from nbiv.data.where import where
        from nbiv.files.table import select

        na = _missing_codes(self.na)
        options = {name: getattr(self, name) for name in ("encoding", "decimal", "sheet", "frame")}
        frame = nbiv.read(self.file, na=na, columns=self.columns(*further), **options)
        if self.score is not None:
            frame = self._with_score(frame, self.score)
        elif self.score_column is not None:
            raise InputError("--score-column names a column of the --score file. Give that too.")
        clusters = []
        for text in self.cluster or ():  # a column's own name may hold a comma
            clusters += [text] if text in frame else split([text])
        if self.where:
            copies = select(frame, self.imputation).nunique() if self.imputation else 1
            frame = where(
                frame, self.where, lambda text: split([text]), clusters, self.counts, copies or 1
            )
        roles = {each.name: getattr(self, each.name) for each in fields(Roles)}
        roles |= {name: split(v) or None for name, v in roles.items() if isinstance(v, list)}
        roles["labels"] = _labels(self.labels)
        roles["cluster"] = clusters[0] if len(clusters) == 1 else clusters or None
        study = self._made(frame, na=na, **roles)
        return study if dichotomize is None else study.dichotomized(dichotomize)

    def columns(self, *further: Names | str) -> list[str]:
        """Whatever may name a column. A word too many costs nothing."""
        from nbiv.data.used import RECIPE

        flags = [*vars(self).values(), *further]
        texts = [text for flag in flags if isinstance(flag, list) for text in flag]
        texts += [item for text in texts for item in split([text])]
        texts += [flag for flag in flags if isinstance(flag, str)]
        parts = [part for text in texts for part in text.split(":")]
        # A name can itself hold the sign that ends it in --where or --labels.
        starts = [text[: sign.start()] for text in texts for sign in re.finditer("[!<=>]", text)]
        return [*texts, *parts, *starts, *RECIPE, *(["prs", "prs_*"] if self.score else [])]

    def _made(self, frame: Any, **arguments: Any) -> "nbiv.Study":
        return nbiv.Study(frame, **arguments)

    def _with_score(self, frame: Any, path: Path) -> Any:
        from nbiv.data.join import join_by_id
        from nbiv.files.remarks import FILE_NOTES
        from nbiv.files.table import select
        from nbiv.genetics import read_score

        scores = read_score(path, self.score_column, ids=select(frame, self.id_column))
        frame, unmatched, unused = join_by_id(frame, scores, self.id_column, "IID")
        note = (
            f"'prs' is {scores.attrs['column']!r} of {path.name}, standardized and joined by "
            f"{self.id_column!r}. Rows without a score: {unmatched:,}; unused scores: {unused:,}."
        )
        if withdrawn := scores.attrs["withdrawn"]:
            note += f" Scores left out as withdrawn (a negative ID): {withdrawn:,}."
        frame.attrs[FILE_NOTES] = [*frame.attrs.get(FILE_NOTES, []), note]
        return frame


@dataclass(frozen=True, kw_only=True)
class Scanned(Data):
    outcome: Annotated[  # type: ignore[assignment]
        list[str], role("Numeric or yes/no columns. A * stands for any text.", "A,B", "--outcomes")
    ]

    def _made(self, frame: Any, **arguments: Any) -> "nbiv.Study":
        from nbiv.analyses.scan.outcomes import with_stand_in

        if self.status or self.horizon:
            raise InputError("A scan takes numeric and yes/no outcomes, not times to an event.")
        return with_stand_in(frame, **arguments)


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """The arguments that every cross-fitted analysis takes."""

    learners: Annotated[
        Names,
        fitting(
            "The prediction models: default, reference, or names such as glm, ridge, gam, lasso, "
            "forest, xgboost and pygam. Repeat, as in propensity=glm, for one regression.",
            "A,B",
        ),
    ] = None
    folds: Annotated[int, fitting("Into how many parts to split the rows.", "K")] = Settings.folds
    repeats: Annotated[
        int | None, fitting("How many splits to take the median of; by default, as needed.", "N")
    ] = None
    aggregate: Annotated[
        str, fitting("Whether the SE counts the spread between repeats.", "adjusted|median")
    ] = Settings.aggregate
    level: Annotated[float, fitting("Confidence level.", "P")] = Settings.level
    seed: Annotated[int, fitting("Seed of the splits and learners.", "N")] = Settings.seed
    recenter: Annotated[
        bool | None,
        fitting(
            "Adjust the first stage's prediction for the covariates, as 2SLS does. Turn it off for "
            "the paper's algorithm and interval.",
            "",
            "--recenter/--no-recenter",
        ),
    ] = None
    n_jobs: Annotated[int | None, fitting("How many cores to use; -1 is all.", "N")] = None
    scheduler: Annotated[Text, fitting("Fit on this Dask cluster.", "ADDRESS")] = None

    def run(self, analysis: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        keywords |= vars(self) | {"learners": _learners(self.learners)}
        return analysis(*arguments, **keywords)


@dataclass(frozen=True, kw_only=True)
class Tables:
    as_json: Json = False
    table: Annotated[
        Path | None, output("Also write a table: .csv, .md, .tex, .docx or .xlsx.", "FILE")
    ] = None

    def printout(self, data: Data, *inputs: Path | None) -> Printout:
        return Printout(inputs=[data.file, data.score, *inputs], **vars(self))


@dataclass(frozen=True, kw_only=True)
class Plots(Tables):
    plot: Annotated[Path | None, output("Also draw it, as PNG, SVG or PDF.", "FILE")] = None


@dataclass(frozen=True, kw_only=True)
class Reports(Plots):
    report: Annotated[Path | None, output("Also write the report, as HTML.", "FILE.html")] = None


def _missing_codes(given: Names) -> list[Any] | None:
    codes: list[Any] = []
    for text in given or []:
        column, _, values = text.rpartition("=")
        codes += [{column.strip(): split([values])}] if column else split([values])
    return codes or None


def _labels(given: Names) -> dict[str, str]:
    """One for each flag, since a label may hold commas."""
    pairs = (text.partition("=") for text in given or [])
    return {column.strip(): label for column, _, label in pairs}


def _learners(given: Names) -> Any:
    chosen: dict[str, list[str]] = {}
    for text in given or ["default"]:
        nuisance, _, names = text.rpartition("=")
        chosen.setdefault(nuisance.strip() or "default", []).extend(split([names]))
    read = {key: names[0] if len(names) == 1 else names for key, names in chosen.items()}
    return read["default"] if read.keys() == {"default"} else read


def split(values: Names) -> list[str]:
    """The items of a comma-separated flag, which may be repeated. Double quotes protect a comma."""
    rows = csv.reader([" ".join(text.splitlines()) for text in values or []], skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def numbers(flag: str, values: Names) -> list[float]:
    with suppress(ValueError):
        found = [float(item) for item in split(values)]
        if all(map(math.isfinite, found)):
            return found
    raise InputError(f"{flag} takes finite numbers, not {','.join(values or [])!r}.")


def group_columns(study: "nbiv.Study", values: Names) -> list[str]:
    """The columns of --by-group, refused now if they would be after the fit."""
    from nbiv.postestimation.groups import conditioning, group_indicators

    columns = split(values)
    conditioning(study, columns)
    for column in columns:
        for table in study.tables.values() or [study]:
            group_indicators(table, column)
    return columns
