"""Runs a suite of designs with known truths, and writes its page. Every suite is data for this."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from typer import Argument

import nbiv
from nbiv.errors import unknown
from nbiv.simulation import Cell, Replicates, run
from reproduce import studies

Values = dict[str, float]

ESTIMATES = {
    "design": "Design",
    "method": "Method",
    "replicates": "Replicates",
    "coverage": "Interval covers",
    "unbounded": "Is unbounded",
    "bias": "Median bias / median SE",
    "rmse": "RMSE",
    "ratio": "RMSE / reference",
    "warned": "Warned",
}
MEANS = {"design": "Design", "measure": "Measure", "replicates": "Replicates", "mean": "Mean"}


@dataclass(frozen=True)
class Case:
    """`measure(design, rng)` draws a sample and analyses it. It returns numbers by their names.

    Those from `estimates` go to the page's first table, and the means of the rest to its second.
    The first sets each method's RMSE against that of `reference`.
    """

    measure: Callable[[Any, Generator], Values]
    design: Any
    about: str = ""
    reference: str = "2sls"


@dataclass(frozen=True)
class Suite:
    """A command and its page. `packages` are those that it needs beyond nbiv's own."""

    name: str
    title: str
    about: str
    cases: Mapping[str, Case]
    packages: tuple[str, ...] = ()


def one_repeat(rng: Generator) -> dict[str, Any]:
    """The options of every fit. The cores are for the replicates."""
    return {"repeats": 1, "seed": int(rng.integers(2**32)), "n_jobs": 1}


def covers(found: Any, truth: float) -> bool:
    return found.ci[0] <= truth <= found.ci[1]


def estimates(fits: Mapping[str, Any], truth: float) -> Values:
    """Each result's interval, named as `Replicates.performance` reads it."""
    values = {"truth": truth}
    for method, fit in fits.items():
        parts = {"estimate": fit.estimate, "se": fit.se, "ci_low": fit.ci[0], "ci_high": fit.ci[1]}
        if isinstance(fit, nbiv.Fit):
            parts |= {"unbounded": not fit.robust_set().bounded, "warned": bool(fit.warnings)}
        values |= {f"{method}.{part}": value for part, value in parts.items()}
    return values


def command(suite: Suite) -> Callable[..., None]:
    def simulate(
        names: Annotated[list[str] | None, Argument(help="Designs; by default all.")] = None,
        reps: studies.Reps = 200,
        store: studies.Store = studies.STORES / suite.name,
        out: studies.Out = None,
        record: studies.Record = False,
        n_jobs: studies.Jobs = None,
    ) -> None:
        folder = studies.destination(out, record)
        for name in names or ():
            if name not in suite.cases:
                raise unknown("design", name, suite.cases)
        cases = {name: suite.cases[name] for name in names or suite.cases}
        versions = [f"{package} is version {_version(package)}." for package in suite.packages]
        cells = [Cell(name, partial(_replicate, case)) for name, case in cases.items()]
        done = run(cells, reps, store, n_jobs=n_jobs)
        typed = " ".join([suite.name, *(names or ()), "--reps", str(reps)])
        paragraphs = [
            f"# {suite.title}",
            f"From `python -m reproduce {typed}`: unless said, `rm` with the default learners, "
            "five folds and one repeat, at the 95% level. Monte Carlo errors are in parentheses.",
            " ".join([suite.about, *versions]),
            *_tables(cases, done),
            "\n".join(f"- {name}: {c.about or f'`{c.design}`'}" for name, c in cases.items()),
            *studies.warnings(done.values()),
        ]
        studies.write(folder, suite.name, paragraphs)

    simulate.__name__, simulate.__doc__ = suite.name, f"{suite.title}. A rerun resumes."
    return simulate


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        raise nbiv.InputError(f'This study needs {package}: pip install ".[bench]"') from None


def _replicate(case: Case, seed: int) -> Values:
    return case.measure(case.design, np.random.default_rng(seed))


def _tables(cases: Mapping[str, Case], done: Mapping[str, Replicates]) -> Iterator[str]:
    for headings, rows_of in ((ESTIMATES, _estimate_rows), (MEANS, _mean_rows)):
        rows = [row for name, case in cases.items() for row in rows_of(case, done[name])]
        table = pd.DataFrame(rows)
        if "measure" in table and (table["measure"].value_counts() == len(cases)).all():
            yield studies.markdown(_by_design(table))
        elif rows:
            yield studies.markdown(table, headings)


def _by_design(means: pd.DataFrame) -> pd.DataFrame:
    """A column for each measure, where all the designs have the same ones."""
    rows: dict[str, dict[str, object]] = {}
    for design, measure, count, mean, error in means[[*MEANS, "mean_error"]].to_numpy():
        row = rows.setdefault(design, {"Design": design, "Replicates": count})
        row |= {measure: mean, f"{measure}_error": error}
    return pd.DataFrame(rows.values())


def _estimate_rows(case: Case, result: Replicates) -> Iterator[dict[str, object]]:
    if "truth" not in result.values:
        return
    values, means, truth = result.values, result.averages(), result.values["truth"].mean()
    reference = values.get(f"{case.reference}.estimate", pd.Series(dtype=float))
    for method, row in result.performance(truth).iterrows():
        se = values[f"{method}.se"].median()
        yield {
            "design": result.name,
            "method": method,
            "replicates": int(row["replicates"]),
            **row[["coverage", "coverage_error", "rmse", "rmse_error"]],
            "bias": row["median_bias"] / se,
            "bias_error": row["median_bias_error"] / se,
            **rmse_ratio(values[f"{method}.estimate"] - truth, reference - truth),
            "unbounded": means["mean"].get(f"{method}.unbounded", math.nan),
            "warned": means["mean"].get(f"{method}.warned", math.nan),
        }


def _mean_rows(case: Case, result: Replicates) -> Iterator[dict[str, object]]:
    for name, row in result.averages().iterrows():
        if name != "truth" and f"{name.rpartition('.')[0]}.estimate" not in result.values:
            mean = {"mean": row["mean"], "mean_error": row["error"]}
            yield {"design": result.name, "measure": name, "replicates": int(row.replicates)} | mean


def rmse_ratio(errors: pd.Series, others: pd.Series) -> dict[str, float]:
    """Over the replicates that both have, with a Monte Carlo error that allows for the pairing."""
    squares = pd.DataFrame({"own": errors, "other": others}).dropna() ** 2
    ratio, relative = math.sqrt(squares.own.mean() / squares.other.mean()), squares / squares.mean()
    return {"ratio": ratio, "ratio_error": ratio * (relative.own - relative.other).sem() / 2}
