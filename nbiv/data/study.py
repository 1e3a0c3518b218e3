"""A table and the roles of its columns, checked and coded once."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property, wraps
from numbers import Real
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.data.cells import listing
from nbiv.data.coding import Term, code_outcome, code_treatment, matrix, refuse_identifier
from nbiv.data.columns import Column, identifiers, parse
from nbiv.data.strata import Coded, factor, informative_rows, stays_coded, uninformative_note
from nbiv.data.table import as_pandas, locate, reading_notes, select
from nbiv.errors import InputError, unknown

T = TypeVar("T")


class Study:
    """The data of one analysis. Attributes other than the arguments and those below are internal.

    Parameters
    ----------
    frame : pandas or Polars DataFrame
        One row a person. It is not changed.
    outcome : str
        A numeric column, or a binary one such as yes/no.
    treatment : str
        A column with two values.
    instrument : str or list of str
        Continuous, categorical or binary columns.
    covariates : list of str, default ()
        Text and categorical columns become dummies, or strata if they have over 20 levels.
    categorical : list of str, default ()
        Instruments and covariates whose numbers are codes for categories.
    treated : optional
        The treatment's value that means treated. 0/1, yes/no and TRUE/FALSE need none.
    weights : str, optional
        A column of positive sampling weights.
    cluster : str, optional
        A column of cluster IDs. It may also be a covariate or an instrument, as a category.
    missing : {"drop", "error"}, default "drop"
        What to do with rows that lack a value in any of these columns.

    Attributes
    ----------
    y, d, w : arrays of shape (n,)
        Outcome, 0/1 treatment, and weights scaled to mean 1.
    z, x : arrays of shape (n, q) and (n, p)
        Coded instruments and covariates, named in `z_names` and `x_names`. They are made when
        asked for, with a dummy for every level but the first, up to 1,000 levels.
    clusters : array of shape (n,), or None
        Cluster codes from 0.
    frame : DataFrame
        The `n` rows used, out of `n_input`.
    dropped : dict
        The count of missing values in each column that has any.
    notes : list of str
        The choices made in coding.

    Examples
    --------
    >>> frame = pd.DataFrame({"y": [1, 0, 1, None], "d": ["yes", "no", "no", "no"],
    ...                       "z": [0.3, 0.1, 0.4, 0.2]})
    >>> study = Study(frame, outcome="y", treatment="d", instrument="z")
    >>> study.d.tolist(), study.dropped
    ([1.0, 0.0, 0.0], {'y': 1})
    """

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
        cluster: str | None = None,
        missing: str = "drop",
    ) -> None:
        self.outcome = outcome
        self.treatment = treatment
        self.instrument = _names(instrument)
        self.covariates = _names(covariates)
        self.categorical = _names(categorical)
        self.treated = treated
        self.weights = weights
        self.cluster = cluster
        self.missing = missing
        self.threshold: float | None = None
        if missing not in ("drop", "error"):
            raise unknown("value of missing=", missing, ["drop", "error"])

        frame = as_pandas(frame)
        self._categories = {locate(frame, name) for name in self.categorical}
        roles = self._roles(frame)
        if cluster is not None:
            self._categories.add(locate(frame, cluster))
        columns = {name: self._parse(frame, name) for role, name in roles if role != "cluster"}
        ids = None if cluster is None else _parse_clusters(frame, cluster)
        checked = [*columns.values(), *([] if ids is None else [ids])]
        rows, self.dropped = _complete_rows(checked, len(frame), missing)
        self.n_input, self.n = len(frame), len(rows)
        self.frame: pd.DataFrame = frame.take(rows)
        columns = {name: column.take(rows) for name, column in columns.items()}
        self.notes = reading_notes(frame, [name for _, name in roles])
        self.notes += [note for column in columns.values() for note in column.notes]

        self.y = code_outcome(columns[outcome], self.notes)
        self.d = code_treatment(columns[treatment], treated, self.notes)
        self.w = np.ones(self.n) if weights is None else _scale_weights(columns[weights], rows)
        self.clusters = None if ids is None else _cluster_codes(ids.take(rows))
        self._z_terms = [self._term(columns[name], name, "instrument") for name in self.instrument]
        self._x_terms = [self._term(columns[name], name, "covariate") for name in self.covariates]
        self._z_columns = [columns[name] for name in self.instrument]
        self._x_columns = [columns[name] for name in self.covariates]
        self.z_names = [name for term in self._z_terms for name in term.names]
        self.x_names = [name for term in self._x_terms for name in term.names]
        self.coded_x = Coded.of(self._x_columns, [t.as_codes for t in self._x_terms], self.n)
        self._coding_notes = self.notes
        self._set_instrument(Coded.of(self._z_columns, [t.as_codes for t in self._z_terms], self.n))

        low, high = float(self.y.min()), float(self.y.max())
        binary = np.all((self.y == low) | (self.y == high))
        self.outcome_levels = (low, high) if binary else None

    def __repr__(self) -> str:
        return (
            f"Study(outcome={self.outcome!r}, treatment={self.treatment!r}, "
            f"instrument={list(self.instrument)}, covariates={list(self.covariates)}, n={self.n})"
        )

    @cached_property
    def z(self) -> Floats:
        return matrix(self._z_columns, self.n)[0] if self.coded_z.factors else self.coded_z.dense

    @cached_property
    def x(self) -> Floats:
        return matrix(self._x_columns, self.n)[0] if self.coded_x.factors else self.coded_x.dense

    def dichotomized(self, q: float) -> "Study":
        """The same study with the instrument replaced by 1 where it reaches its `q` quantile."""
        if not (isinstance(q, Real) and 0 < float(q) < 1):
            raise InputError(f"The quantile must lie strictly between 0 and 1, not {q!r}.")
        if self.threshold is not None:
            raise InputError("The instrument is already dichotomized.")
        if len(self._z_terms) > 1 or self._z_terms[0].levels is not None:
            kind = "several columns" if len(self._z_terms) > 1 else "a category"
            raise InputError(
                "Only a single numeric instrument can be dichotomized at a quantile, but "
                f"{listing(self.instrument)} is {kind}."
            )
        name, z = self.instrument[0], self.z[:, 0]
        cut = _quantile(z, self.w, q)
        if cut <= z.min():
            raise InputError(
                f"The instrument {name!r} cannot be dichotomized at its {q:g} quantile: that is "
                f"its lowest value, {cut:g}, so ties leave no row below it. Use a higher quantile."
            )
        study = copy(self)
        study.z = (self.z >= cut).astype(np.float64)
        study.z_names = [f"{name} >= {cut:g}"]
        study.threshold = q
        note = f"{name!r} is dichotomized at its {q:g} quantile, {cut:g}."
        study._coding_notes = [*self._coding_notes, note]
        study._set_instrument(Coded(study.z))
        return study

    def encode(self, frame: Any) -> Floats:
        """The covariates of new rows, coded as `x` is. Shape (len(frame), p)."""
        frame = as_pandas(frame)
        return matrix(self._aligned(frame), len(frame))[0]

    def coded(self, frame: Any) -> Coded:
        """The covariates of new rows, coded as `coded_x` is."""
        frame = as_pandas(frame)
        return Coded.of(self._aligned(frame), [t.as_codes for t in self._x_terms], len(frame))

    def terms(self, columns: str | Iterable[str]) -> tuple[Floats, list[str]]:
        """Any columns of `frame`, coded as covariates are: the matrix and its column names."""
        parsed = [_complete(self._parse(self.frame, name)) for name in _names(columns)]
        for column in parsed:
            refuse_identifier(column, "column")
        return matrix(parsed, self.n)

    def labels(self, column: str) -> pd.Series:
        """A column of `frame` as a categorical of cleaned text labels, for grouping."""
        parsed = _complete(parse(select(self.frame, column), str(column), categorical=True))
        labels = pd.Categorical.from_codes(parsed.values.astype(np.intp), parsed.levels)
        return pd.Series(labels, index=self.frame.index, name=column)

    def _set_instrument(self, instrument: Coded) -> None:
        """Keep the instrument, with the rows that it informs and the clusters that folds keep."""
        self.coded_z, self.notes = instrument, list(self._coding_notes)
        strata = [factor(column) for column in self._x_columns if column.levels is not None]
        self.informative = informative_rows(strata, instrument)
        self.informative_w = self.w
        if self.informative.any() and not self.informative.all():
            self.informative_w = self.w * self.informative / np.mean(self.w * self.informative)
            self.notes.append(uninformative_note(strata, self.informative))
        self.fold_clusters = self.clusters
        if nested := [each.name for each in instrument.factors if each.nested_in(self.clusters)]:
            self.fold_clusters = None
            self.notes.append(
                f"The levels of {listing(nested)} lie within clusters, so each level's effect on "
                "the treatment is learned from other rows of its own cluster. Variances are "
                "clustered, but a cluster's shocks must not move both treatment and outcome."
            )

    def _aligned(self, frame: pd.DataFrame) -> list[Column]:
        columns = []
        for term in self._x_terms:
            column = parse(select(frame, term.name), term.name, categorical=term.levels is not None)
            columns.append(term.align(_complete(column)))
        return columns

    def _roles(self, frame: pd.DataFrame) -> list[tuple[str, str]]:
        """Each role and its column, once it is clear that no column has two."""
        if not self.instrument:
            raise InputError("Name at least one instrument.")
        roles = [("outcome", self.outcome), ("treatment", self.treatment)]
        roles += [("instrument", name) for name in self.instrument]
        roles += [("covariate", name) for name in self.covariates]
        optional = [("weights", self.weights), ("cluster", self.cluster)]
        roles += [(role, name) for role, name in optional if name is not None]
        taken: dict[int, str] = {}
        for role, name in roles:
            if not isinstance(name, str | int):
                raise InputError(f"The {role} must be the name of one column, as text.")
            position = locate(frame, name)
            if role == "cluster" and taken.get(position) in ("instrument", "covariate"):
                continue
            if position in taken:
                twice = "twice" if taken[position] == role else f"as {taken[position]} and"
                raise InputError(f"Column {name!r} is given {twice} as {role}. Give it one role.")
            taken[position] = role
        for name in self.categorical:
            if taken.get(locate(frame, name)) in ("outcome", "weights"):
                raise InputError(
                    f"Column {name!r} is the {taken[locate(frame, name)]}, so it cannot be listed "
                    "in categorical=."
                )
        return roles

    def _parse(self, frame: pd.DataFrame, name: str) -> Column:
        declared = bool(self._categories) and locate(frame, name) in self._categories
        return parse(select(frame, name), str(name), categorical=declared)

    def _term(self, column: Column, name: str, role: str) -> Term:
        refuse_identifier(column, role, locate(self.frame, name) in self._categories)
        as_codes = stays_coded(column, self.clusters, role == "instrument")
        if np.ptp(column.values) == 0:
            constant = f"The {role} {column.name!r} is constant in the rows used"
            if role == "instrument":
                raise InputError(f"{constant}, so it cannot move the treatment.")
            self.notes.append(f"{constant}.")
        elif as_codes:
            use = "absorbed as strata" if role == "covariate" else "each with its own effect"
            levels = len(column.levels or ())
            self.notes.append(f"{column.name!r} is a category with {levels:,} levels, {use}.")
        elif column.levels is not None:
            self.notes.append(
                f"{column.name!r} is a category with {len(column.levels)} levels; "
                f"the reference is {column.levels[0]!r}."
            )
        return Term(column.name, column.levels, as_codes)


def once_a_study(function: Callable[[Study], T]) -> Callable[[Study], T]:
    """Remember the result for as long as the study lives."""
    results: WeakKeyDictionary[Study, T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(study: Study) -> T:
        if study not in results:
            results[study] = function(study)
        return results[study]

    return remembered


def _names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if isinstance(names, set | frozenset):
        return tuple(sorted(names))  # a set's order changes from run to run
    return (names,) if isinstance(names, str | int) else tuple(names)


def _complete_rows(columns: Iterable[Column], n: int, missing: str) -> tuple[Ints, dict[str, int]]:
    """The rows that lack no value, and the count of missing values by column."""
    if n == 0:
        raise InputError("The table has no rows.")
    incomplete = np.zeros(n, dtype=bool)
    dropped = {}
    for column in columns:
        gaps = np.isnan(column.values)
        if gaps.any():
            dropped[column.name] = int(gaps.sum())
            incomplete |= gaps
    counts = ", ".join(f"{name!r} lacks {count:,}" for name, count in dropped.items())
    if incomplete.all():
        raise InputError(f"None of the {n:,} rows is complete: {counts}.")
    if dropped and missing == "error":
        raise InputError(
            f"Values are missing in {incomplete.sum():,} of {n:,} rows: {counts}. "
            "Fill them in, or drop those rows with missing='drop'."
        )
    return np.flatnonzero(~incomplete), dropped


def _complete(column: Column) -> Column:
    if count := np.isnan(column.values).sum():
        raise InputError(
            f"Column {column.name!r} is missing in {count:,} of {len(column.values):,} rows, "
            "and is needed in all of them."
        )
    return column


def _scale_weights(column: Column, rows: Ints) -> Floats:
    column = column.as_numbers()
    if column.levels is not None:
        raise InputError(
            f"The weights {column.name!r} must be numbers, not {listing(column.levels)}."
        )
    bad = np.flatnonzero(column.values <= 0)
    if bad.size:
        raise InputError(
            f"The weights {column.name!r} must be positive, but are zero or negative in "
            f"{bad.size:,} of the rows used, first in row {rows[bad[0]] + 1:,}."
        )
    weights = column.values / column.values.max()  # so that the sum cannot overflow
    return weights / weights.mean()


def _parse_clusters(frame: pd.DataFrame, name: str) -> Column:
    # Codes follow first appearance, so they do not depend on how the IDs are spelled or typed.
    codes, _ = pd.factorize(identifiers(select(frame, name)))
    return Column(str(name), np.where(codes < 0, np.nan, codes))


def _cluster_codes(column: Column) -> Ints:
    codes, distinct = pd.factorize(column.values)
    if len(distinct) < 2:
        raise InputError(f"The cluster column {column.name!r} puts every row in one cluster.")
    return codes


def _quantile(z: Floats, w: Floats, q: float) -> float:
    """The linearly interpolated quantile, with each value at the middle of its weight."""
    if np.ptp(w) == 0:
        return float(np.quantile(z, q))
    values, group, counts = np.unique(z, return_inverse=True, return_counts=True)
    # Tied values share their weight equally, so that the order of rows cannot matter.
    weights = np.repeat(np.bincount(group, w) / counts, counts)
    middle = np.cumsum(weights) - weights / 2
    target = middle[0] + q * (middle[-1] - middle[0])
    return float(np.interp(target, middle, np.repeat(values, counts)))
