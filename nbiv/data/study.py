"""A table and the roles of its columns, checked and coded once."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.cleaning import Cleaned
from nbiv.data.coding import Term, code_dose, code_outcome, code_treatment, two_levels
from nbiv.data.columns import Column
from nbiv.data.crossing import with_crossed
from nbiv.data.doubts import Doubts
from nbiv.data.follow_up import FollowUp, check_arguments, follow_up
from nbiv.data.gaps import filled, gaps_note
from nbiv.data.lookup import Lookup
from nbiv.data.memo import Memo
from nbiv.data.panel import find_panel
from nbiv.data.regressors import Regressors
from nbiv.data.roles import Role, as_names
from nbiv.data.rows import MISSING, scale_weights
from nbiv.data.status import as_codes, code_endings
from nbiv.data.strata import factor, informative_rows, uninformative_note
from nbiv.data.times import check_unit
from nbiv.errors import InputError, check_kind, check_level, unknown
from nbiv.factors import Coded, Factor
from nbiv.files.cells import listing
from nbiv.files.na import MissingCodes
from nbiv.files.table import as_pandas, locate
from nbiv.findings import CALLERS_OWN, Finding, texts


class Study(Lookup):
    """The data of one analysis. Attributes other than the arguments and those below are internal.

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

    Attributes
    ----------
    y, d, w : arrays of shape (n,)
        Outcome, 0/1 treatment or dose, and weights scaled to mean 1. A censored or missing
        outcome is NaN; the `study` of a result has pseudo-outcomes in `y`.
    z, x : arrays of shape (n, q) and (n, p)
        Coded instruments and covariates, named in `z_names` and `x_names`. They are made when
        asked for, with a dummy for every level but the first, up to 1,000 levels.
    clusters : array of shape (n,), or None
        Cluster codes from 0. With two-way clusters, those of one way. The `study` of a result has
        those of any groups that were found to share errors.
    frame : DataFrame
        The `n` rows used, out of `n_input`.
    dropped : dict
        The count of missing values in each column for which rows were dropped.
    notes, warnings : list of str
        The choices made in coding, and the limits of the data that every result repeats.

    Examples
    --------
    >>> import pandas as pd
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
        as_is: str | Iterable[str] = (),
    ) -> None:
        self.outcome = outcome
        self.treatment = treatment
        self.instrument = as_names(instrument)
        self.covariates = as_names(covariates)
        self.categorical = as_names(categorical)
        self.as_is = as_names(as_is)
        self.treated = treated
        self.weights = weights
        self.cluster = cluster if isinstance(cluster, str | int | None) else as_names(cluster)
        self.counts = counts
        self.missing = missing
        self.event = event
        self.status = status
        self.horizon = horizon
        self.scale = scale
        self.entry, self.unit, self.censored = entry, check_unit(unit), as_codes(censored)
        self.dose = bool(dose)
        self.na, self._na = na, MissingCodes(na)
        self.threshold: float | None = None
        if missing not in MISSING:
            raise unknown("value of missing=", missing, MISSING)
        if not isinstance(dose, bool | np.bool_):
            raise InputError(f"dose must be True or False, not {dose!r}.")
        check_arguments(status, horizon, scale, entry=entry, unit=unit, censored=censored)

        numeric = [outcome] * (event is None and status is None) + [treatment] * self.dose
        frame, roles = as_pandas(frame), self.roles
        for name in self.as_is:
            locate(frame, name)
        with Doubts(self.as_is) as doubts:
            table = Cleaned(
                frame,
                roles,
                self.categorical,
                numeric,
                self._na,
                missing,
                doubts,
                horizon,
                self.unit,
            )
            columns, rows = table.columns, table.rows
            self.frame, self.categories, self.computed = table.frame, table.categories, {}
            self.n_input, self.n = table.n_input, len(rows)
            self.dropped, self.flow = table.dropped, table.flow
            self.ways, self.clusters = table.ways, table.ways[0].codes if table.ways else None
            self.notes = notes = table.notes
            with doubts.about(treatment):
                if dose:
                    d = code_dose(columns[treatment], treated)
                else:
                    d = code_treatment(columns[treatment], treated, notes, doubts)
            with doubts.about(outcome if status is None else status):
                if status is None:
                    y = code_outcome(columns[outcome], event, notes, doubts)
                else:
                    label = self.label(status)
                    y = code_endings(columns[status], label, event, self.censored, notes, doubts)

        self.w = np.ones(self.n) if weights is None else scale_weights(columns[weights], rows)
        self._set_treatment(d)
        self.follow_up: FollowUp | None = None
        if horizon is None or table.times is None:
            self._set_outcome(y)
        else:
            times, self.unit = table.times.checked(columns, rows), table.times.unit
            self.computed[locate(self.frame, outcome)] = times
            self._set_follow_up(follow_up(times, y, float(horizon), scale, self.unit))

        z = [table.term(name, "instrument") for name in self.instrument]
        x = [pair for name in self.covariates for pair in filled(*table.term(name, "covariate"))]
        self._coding_notes = self.notes + gaps_note([columns[name] for name in self.covariates])
        self._found, self.warnings = table.findings, texts(table.findings)
        self._own_warnings = self.warnings
        self._set_predictors(z, x)

    def __repr__(self) -> str:
        return (
            f"Study(outcome={self.outcome!r}, treatment={self.treatment!r}, "
            f"instrument={list(self.instrument)}, covariates={list(self.covariates)}, n={self.n})"
        )

    @property
    def roles(self) -> list[Role]:
        roles = [("outcome", self.outcome), ("treatment", self.treatment)]
        roles += [("instrument", name) for name in self.instrument]
        roles += [("covariate", name) for name in self.covariates]
        optional = [
            (role, getattr(self, role)) for role in ("entry", "status", "weights", "counts")
        ]
        optional += [("cluster", name) for name in as_names(self.cluster)]
        return roles + [(role, name) for role, name in optional if name is not None]

    @property
    def z(self) -> Floats:
        return self._z.dummies

    @property
    def x(self) -> Floats:
        return self._x.dummies

    @property
    def units(self) -> Ints:
        """Each row's cluster, or else its own number."""
        return np.arange(self.n) if self.clusters is None else self.clusters

    @property
    def clusters_found(self) -> bool:
        """Whether nbiv found the clusters, and the user declared none."""
        return bool(self.ways) and self.cluster is None

    @property
    def nested_judges(self) -> list[str]:
        """The instruments whose levels lie within clusters."""
        judges = self.coded_z.factors
        return [each.name for each in judges if any(each.nested_in(way.codes) for way in self.ways)]

    @property
    def findings(self) -> list[Finding]:
        """Each of `warnings`, to which a caller may have added, and then the notes among them."""
        known = {each.text: each for each in self._found}
        found = [known.get(text) or Finding(CALLERS_OWN, text) for text in self.warnings]
        return found + [each for each in self._found if each.severity == "note"]

    @property
    def numeric_instrument(self) -> bool:
        """Whether the instrument is one column of numbers, or has two values."""
        return len(self.z_names) == 1 and not self.coded_z.factors

    @property
    def largest_effect(self) -> float:
        levels = self.recorded_levels
        return np.inf if levels is None or self.dose else levels[1] - levels[0]

    @property
    def arms(self) -> dict[str, Flags]:
        """The untreated and the treated rows, by name. With a dose, all rows are one arm."""
        if self.dose:
            return {"rows": np.ones(self.n, dtype=bool)}
        return {"untreated rows": ~self.higher, "treated rows": self.higher}

    def require_arms(self, purpose: str) -> None:
        if self.dose:
            raise InputError(
                f"{purpose} compares two arms, but with dose=True the treatment "
                f"{self.treatment!r} is a number."
            )

    def dichotomized(self, q: float) -> "Study":
        """The same study with the instrument replaced by 1 where it reaches its `q` quantile.

        The quantile is interpolated linearly. With weights, each value sits at the middle of its
        weight.
        """
        check_level(q, "The quantile")
        if self.threshold is not None:
            raise InputError("The instrument is already dichotomized.")
        study, (cut, pair) = copy(self), self._z.dichotomized(self.w, q)
        note = f"{self.instrument[0]!r} is dichotomized at its {q:g} quantile, {cut:g}."
        study.threshold, study._coding_notes = q, [*self._coding_notes, note]
        study._set_predictors([pair], self._x.pairs)
        study.undivided = self
        return study

    def with_outcome(self, y: Floats) -> "Study":
        """The same rows, instrument and treatment, with another outcome."""
        study = copy(self)
        study.follow_up = None
        study._set_outcome(y)
        return study

    def with_pseudo_outcome(
        self, y: Floats, chance: Floats, warnings: Sequence[Finding | str]
    ) -> "Study":
        """With `y` for a partly unknown outcome, given each row's `chance` of being observed."""
        study = copy(self)
        study.y, study.outcome_levels, study.chance = y, None, chance
        found = [
            each if isinstance(each, Finding) else Finding(CALLERS_OWN, each) for each in warnings
        ]
        study._found, study.warnings = self._found + found, self.warnings + texts(found)
        return study

    def at(self, horizon: float, *, earlier: Iterable[float] = ()) -> "Study":
        """The same follow-up to another horizon, with its unknown outcomes unknown again."""
        assert self.follow_up is not None
        study = copy(self)
        study.horizon, study.warnings = horizon, self._own_warnings
        study._set_follow_up(self.follow_up.to(horizon, earlier))
        return study

    def clustered(self, groups: Factor | None) -> "Study":
        """With groups that were found to share errors as its clusters. `cluster` stays None."""
        study = copy(self)
        study.ways, study.clusters = ([groups], groups.codes) if groups else ([], None)
        study.memo, study.notes = Memo(), list(self.notes)
        study._set_folds()
        return study

    def adjusting_for(self, instrument: str) -> "Study":
        """With one of the instrument's columns made a covariate."""
        study, j = copy(self), self.instrument.index(instrument)
        study.instrument = self.instrument[:j] + self.instrument[j + 1 :]
        study.covariates = (*self.covariates, instrument)
        z = self._z.pairs
        study._set_predictors(z[:j] + z[j + 1 :], [*self._x.pairs, z[j]])
        return study

    def without(self, covariate: str) -> "Study":
        study = copy(self)
        study.covariates = tuple(name for name in self.covariates if name != covariate)
        kept = [(term, column) for term, column in self._x.pairs if term.name != str(covariate)]
        study._set_predictors(self._z.pairs, kept)
        return study

    def encode(self, frame: Any) -> Floats:
        """The covariates of new rows, coded as `x` is. Shape (len(frame), p)."""
        return self._at(frame).dummies

    def coded(self, frame: Any) -> Coded:
        """The covariates of new rows, coded as `coded_x` is."""
        return self._at(frame).coded

    def columns(self, role: str) -> list[Column]:
        """The "instrument" or "covariate" columns as they are used, without gaps."""
        return (self._z if role == "instrument" else self._x).columns

    def _at(self, frame: Any) -> Regressors:
        frame = self._na.blank(as_pandas(frame), every_column=False)
        return self._x.at(with_crossed(frame, self.covariates)[0])

    def _set_treatment(self, d: Floats) -> None:
        self.d, self.treatment_levels = d, two_levels(d)
        # The treated, or the upper half of a dose.
        self.higher = self.d > min(np.median(self.d), np.nextafter(self.d.max(), -np.inf))

    def _set_outcome(self, y: Floats) -> None:
        """`recorded` and its levels stay as they are when `y` becomes a pseudo-outcome."""
        self.y = self.recorded = y
        self.outcome_levels = self.recorded_levels = two_levels(y)
        self.chance: Floats | None = None

    def _set_follow_up(self, found: FollowUp) -> None:
        found.check(self.arms)
        self.follow_up = found
        self._set_outcome(found.outcome())
        if np.nanmin(self.y) == np.nanmax(self.y):
            raise InputError(
                f"Every row that is followed has the same outcome at the horizon {found.horizon:g}."
            )

    def _set_predictors(self, z: list[tuple[Term, Column]], x: list[tuple[Term, Column]]) -> None:
        """Code Z and X, and find the rows that Z informs and the clusters that folds keep."""
        self._z, self._x = Regressors(z, self.n), Regressors(x, self.n)
        self.memo, self.notes = Memo(), list(self._coding_notes)
        self.undivided: Study | None = None  # before the instrument was dichotomized
        self.z_names, self.coded_z = self._z.names, self._z.coded
        self.x_names, self.coded_x = self._x.names, self._x.coded
        strata = [factor(column) for column in self._x.columns if column.levels is not None]
        self.tied = self._x.tied()
        self.panel = find_panel(self.tied, self.coded_z)
        self.informative, self.informative_w = informative_rows(strata, self.coded_z), self.w
        # In a difference in differences, what a row tells is in its residual after both effects.
        self.only_linear = not self.informative.any() or bool(self.panel and self.panel.controls)
        if self.only_linear:
            self.informative = np.ones(self.n, dtype=bool)
        elif not self.informative.all():
            self.informative_w = self.w * self.informative / np.mean(self.w * self.informative)
            self.notes.append(uninformative_note(strata, self.informative))
        self._set_folds()

    def _set_folds(self) -> None:
        # A judge's leniency can be learned only if the judge's own rows are in several folds.
        judges = self.coded_z.factors
        free = (way for way in self.ways if not any(each.nested_in(way.codes) for each in judges))
        self.fold_way = next(free, None)
        self.fold_clusters = None if self.fold_way is None else self.fold_way.codes
        if nested := self.nested_judges:
            self.notes.append(
                f"The levels of {listing(nested)} lie within clusters, so each level's effect on "
                "the treatment is learned from other rows of its own cluster. Variances are "
                "clustered, but a cluster's shocks must not move both treatment and outcome."
            )


def check_study(study: Any) -> Study:
    return check_kind(study, Study, "an nbiv.Study")
