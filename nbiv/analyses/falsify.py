"""`nbiv.falsify`: does the instrument go with columns that the treatment cannot affect?"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import estimate
from nbiv.analyses.facts import fitting_facts, study_dict, study_facts
from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan, check_study
from nbiv.arrays import Floats
from nbiv.crossfit.loop import Nuisances, Progress
from nbiv.crossfit.observation import check_recorded
from nbiv.crossfit.recentring import linear_regression, recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.data.cells import listing
from nbiv.data.coding import refuse_identifier
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.table import locate
from nbiv.errors import InputError
from nbiv.estimators.ujive import linear_instrument
from nbiv.inference.balance import Association, joint_test
from nbiv.inference.estimates import COLUMNS, ChiSquareTest, finite
from nbiv.inference.first_stage import first_stage
from nbiv.inference.robust import JACKKNIFE
from nbiv.learners.least_squares import LeastSquares
from nbiv.text import Printable, Summary, estimates_table, number
from nbiv.version import __version__

FEWEST_ROWS = 30  # in which a column is recorded
SCALE = (
    "Each estimate is the effect that the treatment would seem to have on that column, by the "
    "instrument. It should be 0. Treatment is the same by the treatment itself, given the "
    "covariates. Passing these tests does not show that the instrument is valid."
)
COVARIATES = (
    "A covariate is shown given the other covariates, by the linear first stage. The estimate "
    "adjusts for it, so it is left out of the joint test and of Holm's correction."
)


@dataclass(frozen=True)
class Tested:
    """A numeric column, or the indicator of one `level`. It is NaN where it is missing."""

    label: str
    level: str | None
    values: Floats
    covariate: str | None


class Falsification(Printable):
    """The result of `nbiv.falsify`.

    Attributes
    ----------
    table : DataFrame
        By column: the `estimate`, `se`, `low`, `high` and `p_value` of its association with the
        instrument, and `p_holm`; the same by the treatment, as `treatment` and `treatment_se`;
        its `sd`, its `n` rows, the `level` shown for a category, and whether it is a `covariate`.
        A category with over two levels has a row `name[level]` for each but the first.
    test : ChiSquareTest
        That no column but the covariates is associated with the instrument.
    fit : Fit
        The estimate whose instrument is tested.
    """

    title = "Association of the instrument with other columns"

    def __init__(self, fit: Fit, table: pd.DataFrame, test: ChiSquareTest) -> None:
        self.fit, self.study, self.settings, self.n = fit, fit.study, fit.settings, fit.n
        self.table, self.test = table, test

    @property
    def warnings(self) -> list[str]:
        """A rejection, a scale that a weak instrument makes unreliable, and doubts of the data."""
        found, alpha = [], 1 - self.settings.level
        failed = self.table.index[self.table["p_holm"] < alpha]
        if self.test.p_value < alpha or (self.test.df == 0 and len(failed)):
            which = listing(failed) if len(failed) else "these columns taken together"
            found.append(
                f"The instrument is associated with {which}, given the covariates. That speaks "
                "against its validity, unless the treatment can affect them."
            )
        if self.fit._assessment.weakness:
            found.append(
                "The instrument is weak, so the scale of these estimates is uncertain. Their "
                "p-values hold."
            )
        return found + self.study.warnings

    @property
    def labels(self) -> list[str]:
        """The rows' names, each with its level."""
        pairs = zip(self.table.index, self.table["level"], strict=True)
        return [
            name if pd.isna(level) or name.endswith(f"[{level}]") else f"{name}[{level}]"
            for name, level in pairs
        ]

    @property
    def notes(self) -> list[str]:
        return [SCALE, *[COVARIATES] * bool(self.table["covariate"].any())]

    def summary(self) -> Summary:
        frame = self.table[COLUMNS + ["n"] * bool(np.any(self.table["n"] < self.n))]
        header, *rows = estimates_table(frame.set_axis(self.labels), self.settings.level)
        for row, found in zip(rows, self.table.itertuples(), strict=True):
            row += ["covariate" if found.covariate else f"{found.p_holm:.3g}"]
            row += [number(found.treatment)]
        facts = [("Joint test", self.test.text)]
        facts += study_facts(
            self.study, self.fit.first_stage, self.fit.held_out_f, bool(self.fit._folds)
        )
        facts.append(("Method", self.fit.method))
        facts += fitting_facts(self.settings) if self.fit.calibration is not None else []
        table = [[*header, "Holm", "Treatment"], *rows]
        return Summary(self.title, table, facts, self.notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        rows = {
            name: {key: finite(v) if isinstance(v, float) else v for key, v in row.items()}
            for name, row in self.table.to_dict(orient="index").items()
        }
        return {
            "rows": rows,
            "test": self.test.to_dict(),
            "method": self.fit.method,
            "n": self.n,
            "warnings": self.warnings,
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def to_frame(self) -> pd.DataFrame:
        """`table`, with its labels as the first column."""
        return self.table.reset_index()


def falsify(
    study: Study, columns: str | Iterable[str], method: str = "rm", **options: Any
) -> Falsification:
    """Test the instrument against baseline columns and negative-control outcomes.

    Parameters
    ----------
    columns : list of str
        Columns that the treatment cannot affect. One with gaps is tested in the rows that have it.
    method, **options
        Those of `estimate`, whose fitted instrument is the one tested.

    Examples
    --------
    >>> import nbiv
    >>> frame = nbiv.simulation.design("no-interaction").sample(1000, seed=1)
    >>> study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2"])
    >>> list(nbiv.falsify(study, ["x1", "x3"], "2sls").table["covariate"])
    [True, False]
    """
    tested = tested_columns(check_study(study), columns)
    if not isinstance(method, str):
        raise InputError(f"falsify takes one method, not {method!r}.")
    return balance(estimate(study, method, **options), tested, options.get("progress"))


def tested_columns(study: Study, columns: str | Iterable[str]) -> list[Tested]:
    names = [columns] if isinstance(columns, str) else list(columns)
    if not names:
        raise InputError("Name at least one column to test the instrument against.")
    distinct = {locate(study.frame, name): name for name in names}
    return [each for name in distinct.values() for each in _coded(study, name)]


def balance(fit: Fit, tested: list[Tested], progress: Progress | None = None) -> Falsification:
    """It fits nothing but the means given X of those columns that are not covariates."""
    from statsmodels.stats.multitest import multipletests

    study, estimation, parts = fit.study, fit._estimation, fit._parts("a falsification test")
    free = [each for each in tested if each.covariate is None]
    learned = fit.calibration is not None
    means = _fitted_means(fit, free, progress) if learned and free else {}
    # Every repeat's values are held out for their row, so their means are too.
    g = (parts.weight / np.sqrt(estimation.sampling.mean(parts.weight**2))[:, None]).mean(axis=0)
    own = g, parts.treatment.mean(axis=0), fit._folds

    rows, counted, without = [], [], lru_cache(1)(study.without)
    for each in tested:
        given = study if each.covariate is None else without(each.covariate)
        known = ~np.isnan(each.values)
        g, r, folds = own if each.covariate is None else _linear_instrument(given)
        regression = (recentring if learned and given is study else linear_regression)(given)
        if not known.all():
            regression = LeastSquares(
                given.coded_x, regression.w * known / np.mean(regression.w * known)
            )
        if not len(regression.orthonormal(np.nan_to_num(each.values)[None])):
            raise InputError(f"The covariates determine {each.label!r}, so it cannot be tested.")
        left = np.where(known, each.values - means.get(each.label, 0.0), 0.0)
        found = Association.of(g, r, left, regression, study.clusters, folds)
        crude = Association.of(regression.residuals(r), r, left, regression, study.clusters)
        counted += [found] * (each.covariate is None)
        result = found.estimate, found.se, *found.interval(fit.settings.level), found.p_value
        spread = np.sqrt(np.cov(each.values[known], aweights=study.w[known]))
        rows.append((*result, np.nan, crude.estimate, crude.se, spread, known.sum(), each.level))

    names = [*COLUMNS, "p_holm", "treatment", "treatment_se", "sd", "n", "level"]
    table = pd.DataFrame(rows, pd.Index([each.label for each in tested], name="column"), names)
    table["covariate"] = [each.covariate is not None for each in tested]
    if free:
        chosen = ~table["covariate"]
        table.loc[chosen, "p_holm"] = multipletests(table["p_value"][chosen], method="holm")[1]
    return Falsification(fit, table, joint_test(counted))


def _coded(study: Study, name: str) -> Iterator[Tested]:
    position = locate(study.frame, name)
    roles = (study.outcome, study.status or study.outcome, study.treatment, *study.instrument)
    if position in [locate(study.frame, role) for role in roles]:
        raise InputError(
            f"The instrument cannot be tested against {name!r}: it is the outcome, the treatment "
            "or an instrument."
        )
    covariate = next((c for c in study.covariates if locate(study.frame, c) == position), None)
    column = study.column(name).take(np.arange(study.n))
    known = ~np.isnan(column.values)
    if known.sum() < FEWEST_ROWS or np.ptp(column.values[known]) == 0:
        raise InputError(f"Column {name!r} is constant, or recorded in under {FEWEST_ROWS} rows.")
    refuse_identifier(column, "column")
    if column.levels is None:
        yield Tested(str(name), None, column.values, covariate)
    elif len(column.levels) > MOST_DUMMIES:
        raise InputError(
            f"Column {name!r} has {len(column.levels):,} levels; the limit is {MOST_DUMMIES}."
        )
    for k, level in list(enumerate(column.levels or ()))[1:]:
        label = str(name) if len(column.levels or ()) == 2 else f"{name}[{level}]"
        yield Tested(label, level, np.where(known, column.values == k, np.nan), covariate)


def _linear_instrument(study: Study) -> tuple[Floats, Floats, int | None]:
    """The fitted instrument is orthogonal to every covariate, so these need one of their own."""
    return linear_instrument(study), study.d, JACKKNIFE if first_stage(study).df > 1 else None


@dataclass(frozen=True)
class _Means:
    tested: list[Tested]
    double = False

    def nuisances(self, fits: Regressions) -> Nuisances:
        functions = {}
        for each in self.tested:
            values, name = each.values[fits.first.rows], f"outcome_mean:{each.label}"
            known = np.flatnonzero(~np.isnan(values))
            check_recorded(fits.first, known, f"Column {each.label!r}")
            sample = fits.first if known.size == len(values) else fits.first.take(known)
            functions[each.label] = fits.mean(name, sample, values[known])
        return functions


def _fitted_means(fit: Fit, tested: list[Tested], progress: Progress | None) -> dict[str, Floats]:
    same = {name: fit._arguments[name] for name in ("learners", "n_jobs", "splits", "scheduler")}
    plan = Plan(fit.study, fit.settings, progress=progress, **same)
    fitted = plan.cross_fit({"means": _Means(tested)})["means"]
    return {label: values.mean(axis=0) for label, values in fitted.values.items()}
