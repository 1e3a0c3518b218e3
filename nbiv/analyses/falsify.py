"""`nbiv.falsify`: does the instrument go with columns that the treatment cannot affect?

A column's association is mean(g e) / J, for its residual e on the covariates: the effect that the
treatment would seem to have on it. Its null does not involve J, so the tests keep their level with
a weak instrument. The interval is Fieller's, which agrees with them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import estimate
from nbiv.analyses.fit import Fit, instrumented
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.strength import weak_instrument
from nbiv.completion.regressions import check_recorded
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.coding import refuse_identifier, two_levels
from nbiv.data.roles import NOT_BASELINE, as_names
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.study import check_study, data_findings
from nbiv.errors import InputError
from nbiv.estimators.fixed import Gamma
from nbiv.files.cells import listing
from nbiv.files.table import locate
from nbiv.findings import Finding
from nbiv.inference.estimates import (
    COLUMNS,
    ChiSquareTest,
    Estimate,
    chi_square,
    untestable,
    wald_p_value,
)
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.robust import RobustTest, inflation
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares
from nbiv.printing.facts import fitting_facts, study_facts
from nbiv.printing.labels import column_labels, level_label
from nbiv.printing.result import Analysis, EstimateTable
from nbiv.privacy import withheld
from nbiv.settings import Progress
from nbiv.text import MANUSCRIPT, TEXT, Fact, Style, Table, add_column, estimates_table

SCALE = (
    "Each estimate is the effect that the treatment would seem to have on that column, were it "
    "the outcome. It should be 0. The column Treatment is its plain association with the "
    "treatment, given the covariates. Passing these tests does not show that the instrument is "
    "valid."
)
HOLM = "Holm's p allows for testing several columns."
COVARIATES = (
    "A covariate is shown given the other covariates, by the linear first stage. The estimate "
    "adjusts for it, so it is shown for information only."
)
WEAK = (
    "The instrument is weak, so the scale of these estimates is uncertain. Their intervals and "
    "p-values hold."
)
FEWEST_ROWS = 30  # in which a column is recorded


class Falsification(Analysis, EstimateTable):
    """The result of `nbiv.falsify`.

    Attributes
    ----------
    table : DataFrame
        By column: the `estimate`, `se`, `low`, `high` and `p_value` of its association with the
        instrument, and `p_holm`; the same by the treatment, as `treatment` and `treatment_se`;
        its `sd`, its `n` rows, the `level` shown for a category, and whether it is a `covariate`.
        A category with over two levels has a row `name[level]` for each but the first.
        A level that would single people out has none.
    test : ChiSquareTest
        That no column but the covariates is associated with the instrument.
    fit : Fit
        The estimate whose instrument is tested.
    """

    title = "Association of the instrument with other columns"

    def __init__(
        self, fit: Fit, table: pd.DataFrame, rows: list[Estimate], test: ChiSquareTest, whole: bool
    ) -> None:
        """`whole` says whether `table` has a row for all that was tested."""
        super().__init__(fit.record)
        self.fit, self.table, self.rows, self.test = fit, table, rows, test
        self.notes = [SCALE if table["covariate"].all() else f"{SCALE} {HOLM}"]
        if table["covariate"].any():
            self.notes.append(COVARIATES)
        self.level, self._whole = fit.settings.level, whole
        self._labels = pd.Index(self._labelled())  # now, since a pickle loses the file's labels

    def _findings(self) -> list[Finding]:
        """A rejection, a scale that a weak instrument makes unreliable, and doubts of the data."""
        found, alpha = [], 1 - self.level
        failed = self.table.index[self.table["p_holm"] < alpha]
        if self.test.p_value < alpha or (self.test.df == 0 and len(failed)):
            which = listing(failed) if len(failed) else "these columns taken together"
            message = (
                f"The instrument is associated with {which}, given the covariates. That speaks "
                "against its validity, unless the treatment can affect them."
            )
            advice = "Add any that were measured at baseline to the covariates."
            found.append(Finding("imbalance", message, advice, self.test.p_value))
        if not self._whole:
            found.append(withheld("count in the tests, but have no row"))
        for each in weak_instrument(self.record):
            weak = each.check == "weak-instrument"
            found.append(replace(each, message=WEAK, severity="note") if weak else each)
        return found + data_findings(self.study)

    @property
    def labels(self) -> list[str]:
        """The rows' names, each with its level, by the file's labels if it has them."""
        return list(self._labels)

    def _labelled(self) -> list[str]:
        study, levels = self.study, self.table["level"]
        names = [row.removesuffix(f"[{level}]") for row, level in levels.items()]
        labels = column_labels(study, names)

        def shown(name: str, level: Any) -> str:
            if pd.notna(level):
                return f"{labels[name]}[{level_label(study, name, level)}]"
            one = study.value_label(name, 1)
            counted = one and two_levels(study.table.column(name).values) == (0, 1)
            return f"{labels[name]}[{one}]" if counted else labels[name]

        return list(map(shown, names, levels))

    def facts(self, style: Style = TEXT) -> list[Fact]:
        facts = [("Joint test", self.test.text), *study_facts(self.record)]
        return [*facts, ("Method", self.fit.method), *fitting_facts(self.record)]

    def _table(self, style: Style) -> Table:
        frame = self.table.set_axis(self.labels)
        shown = [*COLUMNS, "n"] if np.any(frame["n"] < self.n) else COLUMNS
        table = estimates_table(frame[shown], self.level, style, self.rows)
        if style is TEXT or not frame["covariate"].all():
            holm = ("covariate" if np.isnan(p) else style.p(p) for p in frame["p_holm"])
            add_column(table, "Holm", holm)
        add_column(table, "Treatment", map(style.show, frame["treatment"], frame["treatment_se"]))
        return table

    def _notes(self, style: Style) -> list[str]:
        joint = style is MANUSCRIPT and not self.table["covariate"].all()
        return [f"Joint test: {self.test}.", *self.notes] if joint else list(self.notes)

    def _values(self) -> dict[str, Any]:
        return super()._values() | {"test": self.test.to_dict(), "method": self.fit.method}


@dataclass(frozen=True)
class Tested:
    """A numeric column, or the indicator of one `level`. It is NaN where it is missing.

    One that is not `shown` would single people out. It counts in the tests, but has no row.
    """

    label: str
    level: str | None
    values: Floats
    covariate: str | None
    shown: bool


def falsify(
    study: Study,
    columns: str | Iterable[str],
    method: str = "rm",
    *,
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    gamma: Gamma = None,
    se: str | None = None,
) -> Falsification:
    """Test the instrument against baseline columns and negative-control outcomes.

    Parameters
    ----------
    columns : list of str
        Columns that the treatment cannot affect. One with gaps is tested in the rows that have it.
    method : str, default "rm"
        Its fitted instrument is the one tested. The other arguments are those of `estimate`.

    Notes
    -----
    The intervals agree with the p-values, and are unbounded if the instrument is too
    weak. A covariate is shown given the other covariates, by the linear first stage. The
    estimate adjusts for it, so it is left out of the joint test and of Holm's correction.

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
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    where: dict[str, Any] = {"splits": splits, "progress": progress, "scheduler": scheduler}
    fit = estimate(study, method, *usual, recenter=recenter, gamma=gamma, se=se, **where)
    return balance(fit, tested, progress)


def tested_columns(study: Study, columns: str | Iterable[str]) -> list[Tested]:
    if not (names := as_names(columns)):
        raise InputError("Name at least one column to test the instrument against.")
    distinct = {locate(study.frame, name): name for name in names}
    return [each for name in distinct.values() for each in _coded(study, name)]


def balance(fit: Fit, tested: list[Tested], progress: Progress | None = None) -> Falsification:
    """It fits nothing but the means given X of those columns that are not covariates."""
    from statsmodels.stats.multitest import multipletests

    study, record = fit.study, instrumented(fit, "a falsification test")
    free, learned = [each for each in tested if each.covariate is None], record.flexible
    means = _fitted_means(fit, free, progress) if learned and free else {}
    own = *record.moments.averaged(record.sampling)[:2], record.learned

    without = lru_cache(1)(lambda covariate: Groundwork(study.setup.without(covariate)))
    rows, results, counted = [], [], []
    for each in tested:
        ground = record.ground if each.covariate is None else without(each.covariate)
        known = ~np.isnan(each.values)
        # The fitted instrument is orthogonal to every covariate, so these need one of their own.
        g, r, jackknifed = (
            own if each.covariate is None else (ground.line, study.d, ground.stage.df > 1)
        )
        regression = ground.recentring if learned and each.covariate is None else ground.on_x
        if not known.all():
            w = regression.w * known
            regression = LeastSquares(ground.setup.x, w / np.mean(w))
        if not len(regression.orthonormal(np.nan_to_num(each.values)[None])):
            raise InputError(f"The covariates determine {each.label!r}, so it cannot be tested.")
        left = np.where(known, each.values - means.get(each.label, 0.0), 0.0)
        found = Association.of(g, r, left, regression, study, jackknifed)
        crude = Association.of(regression.residuals(r), r, left, regression, study)
        if each.covariate is None:
            counted.append(found)
        results.append(result := found.result(fit.settings.level))
        spread = np.sqrt(np.cov(each.values[known], aweights=study.w[known]))
        rows.append(
            (*result.row, np.nan, crude.estimate, crude.se, spread, known.sum(), each.level)
        )

    names = [*COLUMNS, "p_holm", "treatment", "treatment_se", "sd", "n", "level"]
    table = pd.DataFrame(rows, pd.Index([each.label for each in tested], name="column"), names)
    table["covariate"] = [each.covariate is not None for each in tested]
    if free:
        chosen = ~table["covariate"]
        table.loc[chosen, "p_holm"] = multipletests(table["p_value"][chosen], method="holm")[1]
    shown = [each.shown for each in tested]
    results = list(compress(results, shown))
    return Falsification(fit, table[shown], results, joint_test(counted), all(shown))


def _coded(study: Study, name: str) -> Iterator[Tested]:
    position = locate(study.frame, name)
    if study.table.role(name) in NOT_BASELINE:
        raise InputError(
            f"The instrument cannot be tested against {name!r}: it is the outcome, the treatment "
            "or an instrument."
        )
    covariate = next((c for c in study.covariates if locate(study.frame, c) == position), None)
    column = study.table.column(name).take(np.arange(study.n))
    known = ~np.isnan(column.values)
    if known.sum() < FEWEST_ROWS or np.ptp(column.values[known]) == 0:
        raise InputError(f"Column {name!r} is constant, or recorded in under {FEWEST_ROWS} rows.")
    refuse_identifier(column, "column")
    if column.levels is None:
        shown = not study.setup.people.singled_out(column.values)
        yield Tested(str(name), None, column.values, covariate, shown)
    elif len(column.levels) > MOST_DUMMIES:
        raise InputError(
            f"Column {name!r} has {len(column.levels):,} levels; the limit is {MOST_DUMMIES}."
        )
    for k, level in list(enumerate(column.levels or ()))[1:]:
        values = np.where(known, column.values == k, np.nan)
        shown = not study.setup.people.singled_out(values)
        level = level if shown else f"level {k + 1}"  # a report repeats any error that names it
        label = str(name) if len(column.levels or ()) == 2 else f"{name}[{level}]"
        yield Tested(label, level, values, covariate, shown)


def _means(tested: list[Tested], fits: Regressions) -> Nuisances:
    functions = {}
    for each in tested:
        values, name = each.values[fits.first.rows], f"outcome_mean:{each.label}"
        known = np.flatnonzero(~np.isnan(values))
        check_recorded(fits.first, known, f"Column {each.label!r}")
        sample = fits.first if known.size == len(values) else fits.first.take(known)
        functions[each.label] = fits.mean(name, sample, values[known])
    return functions


def _fitted_means(fit: Fit, tested: list[Tested], progress: Progress | None) -> dict[str, Floats]:
    settings = replace(fit.given, progress=progress, repeats=len(fit.estimates))
    plan = Plan(fit.study, settings, fit.record.ground)
    fitted = plan.cross_fit(Recipe(partial(_means, tested), double=False), plan.ground)
    return {label: values.mean(axis=0) for label, values in fitted.values.items()}


@dataclass(frozen=True)
class Association:
    """`parts` are the units' contributions to the errors of mean(g e) and of J, both over J."""

    estimate: float
    parts: Floats
    df: float

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.parts[0] - self.estimate * self.parts[1]))

    def result(self, level: float) -> Estimate:
        errors = np.array([self.parts[0] - self.estimate * self.parts[1], self.parts[1]])
        test = RobustTest(self.estimate, errors @ errors.T, self.df)
        return test.result(self.estimate, self.se, level)

    @classmethod
    def of(
        cls,
        g: Floats,
        treatment: Floats,
        column: Floats,
        regression: LeastSquares,
        study: Study,
        learned: float = 0.0,
    ) -> "Association":
        """In the rows that `regression` weights. `learned` is that of `inflation`."""
        sampling = Sampling.of(study.setup, regression.w)
        e, r = regression.residuals(np.array([column, treatment]))
        correction, strength = sampling.correction(regression, g), sampling.mean(g * r)
        errors = np.array([e, r]) - g * sampling.mean(g * [e, r])[:, None] / sampling.mean(g**2)
        parts = sampling.contributions(g * errors * correction) / strength
        t = float(np.sign(strength)) / max(float(np.linalg.norm(parts[1])), 1e-100)
        parts *= np.sqrt(inflation(t, learned))
        df = sampling.robust_df(g[None], correction)
        return cls(float(sampling.mean(g * e) / strength), parts, df)


def joint_test(found: list[Association]) -> ChiSquareTest:
    """That all the associations are 0."""
    if not found:
        return untestable("none, as every column is a covariate")
    errors = np.array([each.parts[0] for each in found])
    null_ses = np.linalg.norm(errors, axis=1)
    t, directions = [each.estimate for each in found] / null_ses, errors / null_ses[:, None]
    correlation = directions @ directions.T
    rank, df = int(np.linalg.matrix_rank(correlation, 1e-8)), min(each.df for each in found)
    if df <= rank:
        return untestable(f"none, as the clusters are too few for {len(found)} columns")
    statistic = float(t @ np.linalg.pinv(correlation, 1e-8, hermitian=True) @ t)
    return chi_square(statistic, rank, wald_p_value(statistic, rank, df))
