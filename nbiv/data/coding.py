"""Code cleaned columns as 0/1 vectors and as model matrices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.data.columns import Column, label_key
from nbiv.data.doubts import Doubts
from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.cells import SIDES, TREATED, listing, names_an_id, tidy

EVENT = SIDES | dict.fromkeys(("alive", "living", "control", "negative"), 0)
EVENT |= dict.fromkeys(("dead", "died", "deceased", "case", "positive"), 1)
_ARMS = TREATED | {"placebo": 0, "usual care": 0, "treatment": 1, "intervention": 1, "active": 1}
GAP = "(missing)"  # the level of a category's rows that lack it
MOST_LEVELS = 0.9  # for each row. Families and matched sets can have more than half as many
_CHECKBOX = {"unchecked": 0, "checked": 1}
_NUMBERED = re.compile(r"(\d+) ?[:=] ?([^\W\d].*)")  # as cBioPortal's 1:DECEASED


def side(label: str, sides: dict[str, int]) -> int | None:
    """0 or 1, if the label says which it is. Its words count before its number."""
    known = sides | _CHECKBOX
    return next((known[name] for name in _spellings(label) if name in known), None)


def _spellings(label: str) -> list[str]:
    key = label_key(label)
    parts = _NUMBERED.fullmatch(key)
    return [key, parts[2], parts[1]] if parts else [key]


def _second_is_one(labels: Sequence[str], sides: dict[str, int]) -> bool | None:
    found = [side(label, sides) for label in labels]
    return True if found == [0, 1] else False if found == [1, 0] else None


def position_of(value: object, argument: str, column: Column, role: str) -> int:
    """Which level an argument such as treated= names. True also names "yes" and 1.

    A value that has both a code and a label answers to either.
    """
    levels = column.levels or ()
    wanted, keys = label_key(tidy(value)), [label_key(level) for level in levels]
    if wanted in keys:
        return keys.index(wanted)
    pairs = [(label_key(label), tidy(code)) for label, code in column.codes.items()]
    others = {wanted}.union(*(pair for pair in pairs if wanted in pair))
    named = [i for i, level in enumerate(levels) if others.intersection(_spellings(level))]
    if len(named) == 1:
        return named[0]
    if wanted in SIDES and _second_is_one(levels, SIDES) is not None:
        return int(SIDES[wanted] == side(levels[1], SIDES))
    raise InputError(
        f"{argument}={value!r} is not a value of the {role} {column.name!r}, "
        f"which takes {listing(levels)}."
    )


def two_levels(values: Floats) -> tuple[float, float] | None:
    """The values of a binary variable, which may have gaps."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return None if np.any((values > low) & (values < high)) else (low, high)


def code_treatment(column: Column, treated: object, notes: list[str], doubts: Doubts) -> Floats:
    if treated is None and column.levels is None:
        _doubt_reversed(column, _ARMS, "treated", doubts)
    column = column.as_labels()
    name, levels = column.name, column.levels or ()
    if len(levels) != 2:
        numeric = len(levels) > 2 and column.as_numbers().levels is None
        raise InputError(
            f"The treatment {name!r} must take two values, but takes {len(levels):,} in the rows "
            f"used: {listing(levels)}."
            + " For the effect of one more unit of it, give dose=True."
            * numeric
        )
    if treated is None:
        one = _second_is_one(levels, TREATED)
        if one is None:
            raise InputError(
                f"The treatment {name!r} takes the values {listing(levels)}. "
                "Say which one means treated with treated=."
            )
    else:
        one = position_of(treated, "treated", column, "treatment") == 1
    if levels != ("0", "1") or not one:
        notes.append(f"In {name!r}, {levels[one]!r} is treated and {levels[not one]!r} untreated.")
    return column.values if one else 1 - column.values


def code_dose(column: Column, treated: object) -> Floats:
    column = column.as_numbers()
    if treated is not None:
        raise InputError("treated= picks one of two arms, so it cannot go with dose=True.")
    if column.levels is not None:
        raise InputError(
            f"With dose=True the treatment {column.name!r} must be numeric, but it holds "
            f"{listing(column.levels)}."
        )
    if np.nanmin(column.values) == np.nanmax(column.values):
        raise InputError(f"The treatment {column.name!r} is constant in the rows used.")
    return column.values


def code_outcome(column: Column, event: object, notes: list[str], doubts: Doubts) -> Floats:
    column = column.as_numbers() if event is None else column.as_labels()
    name, levels = column.name, column.levels
    if np.nanmin(column.values) == np.nanmax(column.values):
        raise InputError(f"The outcome {name!r} is constant in the rows used.")
    if levels is None:
        _doubt_answers(column, doubts)
        _doubt_reversed(column, EVENT, "event", doubts)
        if (pair := two_levels(column.values)) and pair != (0, 1):
            low, high = map(tidy, pair)
            notes.append(
                f"{name!r} is {low} or {high}, so a positive effect makes {high} likelier."
            )
        return column.values
    if event is None:
        one = _second_is_one(levels, EVENT)
    elif len(levels) == 2:
        one = position_of(event, "event", column, "outcome") == 1
    else:
        raise InputError(
            f"event= is for an outcome with two values, or for a status, but {name!r} takes "
            f"{len(levels):,}: {listing(levels)}."
        )
    if one is None:
        fix = "name that value in event=" if len(levels) == 2 else "recode it as 0/1 or yes/no"
        raise InputError(
            f"The outcome {name!r} takes the values {listing(levels)}. It must be numeric, or say "
            f"which rows had the event: {fix}."
        )
    notes.append(f"In {name!r}, {levels[one]!r} is the event (1) and {levels[not one]!r} is 0.")
    return column.values if one else 1 - column.values


def _doubt_answers(column: Column, doubts: Doubts) -> None:
    """Surveys code yes/no as 1/2 or 1/5, with higher codes for the few other answers."""
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    if values[0] != 1 or len(values) > 5 or 10 * counts[2:].sum() > counts.sum():
        return
    if len(values) > 2 and np.any(values % 1):
        return
    no, others = tidy(values[1]), ", ".join(map(tidy, values[2:]))
    doubts.add(
        column.name,
        f"The outcome {column.name!r} {'mostly ' * bool(others)}takes the values 1 and {no}, and "
        f"either may be the event. Give event=1 or event={no}"
        + (f", and recode {others} or list them in na=." if others else "."),
        "they are amounts",
    )


def _doubt_reversed(column: Column, sides: dict[str, int], option: str, doubts: Doubts) -> None:
    """A 0/1 column whose labels say that 0 is the event, or the treated arm."""
    labels = {code: label for label, code in column.codes.items()}
    if labels.keys() == {0, 1} and (side(labels[0], sides) == 1 or side(labels[1], sides) == 0):
        doubts.add(
            column.name,
            f"In {column.name!r}, 0 is labelled {labels[0]!r} and 1 {labels[1]!r}, the reverse of "
            f"the usual. If the labels are to count, give {option}=0.",
            "the codes are",
        )


def numbers_rows(column: Column) -> bool:
    """Whether a numeric column counts up from row to row, or is an ID of whole numbers."""
    values, n = column.values, len(column.values)
    if names_an_id(column.name):
        return len(np.unique(values)) > max(n / 2, 10) and not np.any(values % 1)
    return n > 50 and values[1] - values[0] == 1 and bool(np.all(np.diff(values) == 1))


def refuse_identifier(column: Column, role: str, declared: bool = False) -> None:
    """Stop at a column that names rows and says nothing about them."""
    n = len(column.values)
    if column.levels is None:
        suspect = role != "covariate" and numbers_rows(column)
    else:
        suspect = len(column.levels) > max(n * (MOST_LEVELS if declared else 0.5), 10)
    if suspect:
        raise InputError(
            f"The {role} {column.name!r} looks like an ID or a row number: it has "
            f"{len(np.unique(column.values)):,} different values in {n:,} rows. Leave it out."
        )


@dataclass(frozen=True)
class Term:
    """How one column enters a matrix: as it is, or as dummies for all levels but the first.

    With `as_codes`, estimators take a category's codes and never its dummies. A column that had
    gaps has a `fill` for them. If it is numeric, a second term `flags` them.
    """

    name: str
    levels: tuple[str, ...] | None
    as_codes: bool = False
    fill: float | None = None
    flags: bool = False

    @property
    def names(self) -> list[str]:
        if self.levels is None:
            return [f"{self.name}[{GAP}]" if self.flags else self.name]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]

    def align(self, column: Column) -> Column:
        """New rows of this column, with its labels numbered as they were at first."""
        gaps = np.isnan(column.values)
        if self.flags:
            return Column(self.names[0], gaps.astype(float))
        if self.levels is None:
            column = column.as_numbers()
            if column.levels is not None:
                raise InputError(
                    f"Column {self.name!r} is numeric in the study, but here it holds "
                    f"{listing(column.levels)}."
                )
            return Column(self.name, np.where(gaps, self.fill or 0.0, column.values))
        column = column.as_labels()
        known = {label_key(level): i for i, level in enumerate(self.levels)}
        known |= {level: i for i, level in enumerate(self.levels)}
        found = {new: known.get(new, known.get(label_key(new))) for new in column.levels or ()}
        if unseen := [new for new, position in found.items() if position is None]:
            raise InputError(
                f"Column {self.name!r} holds {listing(unseen)}, which the study did not. "
                f"Its levels are {listing(self.levels)}."
            )
        positions = np.array([*found.values(), self.fill], dtype=np.float64)
        codes = np.where(gaps, -1, column.values).astype(np.intp)
        return Column(self.name, positions[codes], self.levels)


def matrix(columns: Sequence[Column], n: int) -> tuple[Floats, list[str]]:
    """The (n, p) model matrix of complete columns, and its column names."""
    for column in columns:
        limits.check_dummies(column.name, len(column.levels or ()))
    names = [name for column in columns for name in Term(column.name, column.levels).names]
    limits.check_matrix(n, len(names))
    coded = np.zeros((n, len(names)))
    start = 0
    for column in columns:
        if column.levels is None:
            coded[:, start] = column.values
            start += 1
        else:
            rows = np.flatnonzero(column.values)
            coded[rows, start - 1 + column.values[rows].astype(np.intp)] = 1
            start += len(column.levels) - 1
    return coded, names
