"""A table and the roles of its columns, checked and coded once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.arrays import Floats, Ints
from nbiv.data.cleaning import read_parts
from nbiv.data.coding import Term, as_level, filled, matrix, refuse_identifier
from nbiv.data.columns import parse
from nbiv.data.crossing import with_crossed
from nbiv.data.follow_up import FollowUp, check_arguments
from nbiv.data.imputations import completed_tables, in_table, mean_counts, refuse_uneven, unpooled
from nbiv.data.naming import shown_label
from nbiv.data.regressors import Regressors
from nbiv.data.response import Response
from nbiv.data.roles import Arguments, as_names, roles_of
from nbiv.data.rows import MISSING, complete
from nbiv.data.setup import Setup
from nbiv.data.times import check_unit
from nbiv.data.used import UsedTable, code_label
from nbiv.errors import InputError, check_kind, check_level, check_positive, unknown
from nbiv.files.na import MissingCodes
from nbiv.files.table import as_pandas, select
from nbiv.findings import Finding, across_tables, texts


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Study(Arguments):
    """The data of one analysis. It cannot be changed, and keeps each argument as an attribute.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table
        One row a person. It is not changed.
    outcome : str
        A numeric column, or a binary one such as yes/no. With `status`, the time at which
        follow-up ended: a number, a duration, or with `entry` a date.
    treatment : str
        A column with two values, or with `dose` any numbers.
    instrument : str or list of str
        Continuous, categorical or binary columns.
    covariates : list of str, default ()
        Text and categorical columns become dummies, or strata if they have over 20 levels.
        Here, among the instruments and in `cluster`, "court:year" crosses two categories.
    categorical : list of str, default ()
        Instruments and covariates whose numbers are codes for categories.
    treated : optional
        The treatment's value that means treated. 0/1, yes/no and TRUE/FALSE need none.
    weights : str, optional
        A column of sampling weights. Rows with a weight of zero are dropped.
    cluster : str or list of str, optional
        A column of cluster IDs, or two for two-way clusters. Each may also be a covariate or an
        instrument, as a category.
    missing : {"drop", "adjust", "error"}, default "drop"
        What to do with rows that lack a value in any of these columns. "adjust" keeps those that
        lack only the outcome, taken as missing at random, or covariates, which get an indicator.
    event : optional
        The value of a binary outcome, or of `status`, that means the event.
    status : str, optional
        How follow-up ended: censored, by the event, or by a competing event.
    horizon : float, optional
        With `status`, the time by which events count, in the outcome's unit or in `unit`.
    scale : {"risk", "rmst"}, default "risk"
        With `status`, the effect is on the risk of the event by the horizon, or on the mean time
        free of it up to then.
    dose : bool, default False
        The treatment is a number, and the effect is that of one more unit.
    na : number, str, list or dict, optional
        Further codes for a missing value, such as `[-9, "refused"]`, or `{"age": 999}` for one
        column.
    counts : str, optional
        For a table of counts, the column that says how many people each row stands for. The study
        then has a row for each of them.
    entry : str, optional
        With `status`, the date on which follow-up began.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit in which dates and durations are counted, by default days or the duration's own.
        Of plain numbers it is only the name. The attribute is None if the unit is unknown.
    censored : value or list, optional
        All the values of `status` that mean censored. Any other but the event competes with it.
    as_is : list of str, default ()
        Columns that mean what they say. Otherwise a column with two readings is refused, such as
        one that holds 999 far above its other values.
    labels : dict, optional
        What titles, tables and plots call each column, with any unit: `{"vitd": "Vitamin D
        (nmol/L)"}`. The attribute is `given_labels`.
    per : float, default 1
        With `dose`, every effect is that of so many more units.
    imputation : str, optional
        The column that numbers stacked completed tables from 1. Rows with 0 are left out.

    Attributes
    ----------
    y, d, w : arrays of shape (n,)
        Outcome, 0/1 treatment or dose over `per`, and weights of mean 1. A censored or missing
        outcome is NaN; the `study` of a result has pseudo-outcomes in `y`.
    z, x : arrays of shape (n, q) and (n, p)
        Coded instruments and covariates, named in `z_names` and `x_names`. They are made when
        asked for, with a dummy for every level but the first, up to 1,000 levels.
    clusters : array of shape (n,), or None
        Cluster codes from 0. With two-way clusters, those of one way. The `study` of a result has
        those of any groups that were found to share errors.
    follow_up : object or None
        With `status`, its `time` has each row's length of follow-up, and -inf for an unknown one.
    frame : DataFrame
        The `n` rows used, out of `n_input`.
    dropped : dict
        The count of missing values in each column for which rows were dropped.
    notes, warnings : list of str
        The choices made in coding, and the limits of the data that every result repeats.
    tables : dict
        With `imputation`, each completed table's study, by number. They have the arrays. Here `n`
        and `dropped` are their means, and `frame`, `follow_up` and `notes` are the first's.
    table, setup, response
        The parts that nbiv's own code reads. They may change in any release.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"y": [1, 0, 1, None], "d": ["yes", "no", "no", "no"],
    ...                       "z": [0.3, 0.1, 0.4, 0.2]})
    >>> study = Study(frame, outcome="y", treatment="d", instrument="z")
    >>> study.d.tolist(), study.dropped
    ([1.0, 0.0, 0.0], {'y': 1})
    """

    table: UsedTable
    setup: Setup
    response: Response
    n_input: int
    dropped: dict[str, int]
    tables: dict[int, "Study"]

    def __init__(
        self,
        frame: Any,
        outcome: str,
        treatment: str,
        instrument: str | Iterable[str],
        covariates: str | Iterable[str] = (),
        categorical: str | Iterable[str] = (),
        treated: object = None,
        weights: str | None = None,
        cluster: str | Iterable[str] | None = None,
        missing: str = "drop",
        *,
        event: object = None,
        status: str | None = None,
        horizon: float | None = None,
        scale: str = "risk",
        dose: bool = False,
        na: Any = None,
        counts: str | None = None,
        entry: str | None = None,
        unit: str | None = None,
        censored: object = None,
        labels: Mapping[str, str] | None = None,
        per: float = 1,
        as_is: str | Iterable[str] = (),
        imputation: str | None = None,
    ) -> None:
        arguments = dict(locals(), given_labels=labels)
        vars(self).update({each.name: arguments[each.name] for each in fields(Arguments)})
        lists = "instrument", "covariates", "categorical", "as_is"
        vars(self).update(
            {name: as_names(arguments[name]) for name in lists},
            cluster=cluster if isinstance(cluster, str | int | None) else as_names(cluster),
            dose=bool(dose),
            unit=check_unit(unit),
            censored=None if censored is None else as_names(censored),
        )
        if missing not in MISSING:
            raise unknown("value for missing", missing, MISSING)
        if not isinstance(dose, bool | np.bool_):
            raise InputError(f"dose must be True or False, not {dose!r}.")
        check_arguments(status, horizon, scale, entry=entry, unit=unit, censored=censored)
        if check_positive(per, "per") != 1 and not dose:
            raise InputError(Option("per"), " is for a dose, with ", Option("dose", True), ".")
        read = read_parts if imputation is None else _read_stacked
        vars(self).update({"tables": {}} | read(as_pandas(frame), self))

    def __repr__(self) -> str:
        return (
            f"Study(outcome={self.outcome!r}, treatment={self.treatment!r}, "
            f"instrument={list(self.instrument)}, covariates={list(self.covariates)}, n={self.n})"
        )

    @property
    def frame(self) -> pd.DataFrame:
        return self.table.frame

    @property
    def n(self) -> int:
        return self.n_input - sum(self.table.flow.values()) if self.tables else self.setup.n

    @property
    def y(self) -> Floats:
        return check_study(self).response.y

    @property
    def d(self) -> Floats:
        return check_study(self).setup.d

    @property
    def w(self) -> Floats:
        return check_study(self).setup.w

    @property
    def z(self) -> Floats:
        return check_study(self).setup.instruments.dummies

    @property
    def x(self) -> Floats:
        return check_study(self).setup.covariates.dummies

    @property
    def z_names(self) -> list[str]:
        return self.setup.instruments.names

    @property
    def x_names(self) -> list[str]:
        return self.setup.covariates.names

    @property
    def clusters(self) -> Ints | None:
        return check_study(self).setup.units if self.setup.ways else None

    @property
    def follow_up(self) -> FollowUp | None:
        return self.response.follow_up

    @property
    def notes(self) -> list[str]:
        return self.table.notes + self.setup.notes

    @property
    def warnings(self) -> list[str]:
        return list(map(str, texts(data_findings(self))))

    def dichotomized(self, q: float) -> "Study":
        """The same study with the instrument replaced by 1 where it reaches its `q` quantile.

        The quantile is interpolated linearly. With weights, each value sits at the middle of its
        weight.
        """
        check_level(q, "The quantile")
        if self.tables:
            return stacked(self, {k: each.dichotomized(q) for k, each in self.tables.items()})
        if self.setup.threshold is not None:
            raise InputError("The instrument is already dichotomized.")
        cut, divided = self.setup.instruments.dichotomized(self.w, q)
        note = f"{self.instrument[0]!r} is dichotomized at its {q:g} quantile, {cut:g}."
        setup = replace(self.setup, instruments=divided, threshold=q, undivided=self.setup)
        table = replace(self.table, notes=[*self.table.notes, note])
        return changed(self, setup=setup, table=table)

    def encode(self, frame: Any) -> Floats:
        """The covariates of new rows, coded as `x` is. Shape (len(frame), p)."""
        return covariates_of(frame, check_study(self)).dummies

    def terms(self, columns: str | Iterable[str]) -> tuple[Floats, list[str]]:
        """Any columns of `frame`, coded as covariates are: the matrix and its column names."""
        parsed = [check_study(self).table.column(name) for name in as_names(columns)]
        for column in parsed:
            refuse_identifier(column, "column")
        if self.missing == "adjust":
            parsed = [part for c in parsed for _, part in filled(Term(c.name, c.levels), c)]
        return matrix(list(map(complete, parsed)), len(self.frame))

    def labels(self, column: str) -> pd.Series:
        """A column of `frame` as a categorical of cleaned text labels, for grouping."""
        parsed = parse(select(check_study(self).frame, column), str(column), categorical=True)
        parsed = as_level(parsed) if self.missing == "adjust" else complete(parsed)
        labels = pd.Categorical.from_codes(parsed.values.astype(np.intp), parsed.levels)
        return pd.Series(labels, index=self.frame.index, name=column)

    def label(self, name: str) -> str:
        """A column's label from `labels=` or its file, or its name if none tells it from others."""
        return shown_label(self.table, self.given_labels, name)

    def value_label(self, name: str, code: object) -> str | None:
        """What the file calls one of a column's codes. A label stands for itself."""
        return code_label(self.frame, name, code)


def check_study(study: Any) -> Study:
    """Of one table. Whatever pools imputations goes through `tables` instead."""
    return unpooled() if check_kind(study, Study, "an nbiv.Study").tables else study


def stacked(study: Study, tables: dict[int, Study]) -> Study:
    """The study of these completed tables. The first of them gives it its labels."""
    first, *_ = parts = list(tables.values())
    findings = across_tables({k: each.table.findings for k, each in tables.items()})
    table = replace(first.table, flow=mean_counts([t.table.flow for t in parts]), findings=findings)
    counts = mean_counts([{"n_input": each.n_input} for each in parts])
    own = {"table": table, "dropped": mean_counts([each.dropped for each in parts]), **counts}
    return changed(first, imputation=study.imputation, tables=tables, **own)


def changed(study: Study, **parts: Any) -> Study:
    """As `dataclasses.replace`, which would read the table again."""
    new = object.__new__(Study)
    vars(new).update(vars(study) | parts)
    return new


def at_horizon(study: Study, horizon: float, earlier: Iterable[float] = ()) -> Study:
    """The same follow-up to another horizon, with its unknown outcomes unknown again."""
    found = study.follow_up
    assert found is not None
    response = Response.of_follow_up(found.to(horizon, earlier), study.setup)
    return changed(study, horizon=horizon, response=response)


def new_rows(frame: Any, study: Study) -> pd.DataFrame:
    """Another table, with gaps for the study's codes and a column for each crossed covariate."""
    frame = MissingCodes(study.na).blank(as_pandas(frame), every_column=False)
    return with_crossed(frame, study.covariates)[0]


def covariates_of(frame: Any, study: Study) -> Regressors:
    return study.setup.covariates.at(new_rows(frame, study))


def data_findings(study: Study) -> list[Finding]:
    found = study.table.findings + study.response.findings
    return sorted(found, key=lambda each: each.severity == "note")


def largest_effect(study: Study) -> float:
    """That which the outcome's two values allow."""
    levels = study.response.levels
    return np.inf if levels is None or study.dose else levels[1] - levels[0]


def _read_stacked(frame: pd.DataFrame, given: Study) -> dict[str, Any]:
    one, tables = changed(given, imputation=None, tables={}), {}
    for number, rows in completed_tables(frame, given).items():
        with in_table(number):
            tables[number] = changed(one, **read_parts(rows, one))
    for _, name in roles_of(given):
        kept = {k: select(each.frame, name).isna().sum() for k, each in tables.items()}
        refuse_uneven(name, {k: kept[k] + t.dropped.get(name, 0) for k, t in tables.items()})
    return vars(stacked(given, tables))
