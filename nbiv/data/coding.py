"""Code cleaned columns as 0/1 vectors and as model matrices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbiv.advice import Option, Words
from nbiv.arrays import Floats
from nbiv.data.columns import Column, as_written, label_key
from nbiv.data.doubts import Doubts
from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.cells import SIDES, TREATED, listing, names_an_id, tidy
from nbiv.files.na import LIST_IN_NA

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


def position_of(value: object, column: Column, role: str) -> int:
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
    if wanted in SIDES and (sides := [side(each, SIDES) for each in levels]) in ([0, 1], [1, 0]):
        return sides.index(SIDES[wanted])
    raise InputError(
        f"{value!r} is not a value of the {role} {column.name!r}, which takes {listing(levels)}."
    )


def two_levels(values: Floats) -> tuple[float, float] | None:
    """The values of a binary variable, which may have gaps."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return None if np.any((values > low) & (values < high)) else (low, high)


def code_treatment(column: Column, treated: object, notes: list[str], doubts: Doubts) -> Floats:
    if treated is None and column.levels is None:
        _doubt_reversed(column, _ARMS, "treated", doubts)
    column = column.as_labels()
    if len(levels := column.levels or ()) != 2:
        fault = f"The treatment {column.name!r} must take two values, but takes {len(levels):,}: "
        dose = Words(" For the effect of one more unit, give ", Option("dose", True), ".")
        numeric = len(levels) > 2 and column.as_numbers().levels is None
        raise InputError(fault, f"{listing(levels)}.", dose if numeric else "")
    values, one, zero = _binary(column, "treatment", TREATED, Option("treated", treated))
    if (one, zero) != ("1", "0"):
        notes.append(f"In {column.name!r}, {one!r} is treated and {zero!r} untreated.")
    return values


def code_dose(column: Column, treated: object) -> Floats:
    if treated is not None:
        raise InputError(Option("treated"), " picks one of two arms, which a dose does not have.")
    if len(column.distinct) < 2:
        raise InputError(f"The treatment {column.name!r} is constant in the rows used.")
    return column.numbers("dose")


def code_outcome(column: Column, event: object, notes: list[str], doubts: Doubts) -> Floats:
    name, column = column.name, column.as_numbers() if event is None else column.as_labels()
    if len(column.distinct) < 2:
        raise InputError(f"The outcome {name!r} is constant in the rows used.")
    if column.levels is not None:
        if len(column.levels) > 2:
            fault = f"The outcome {name!r} takes {listing(column.levels)}. It must be numeric, or"
            raise InputError(f"{fault} take only two values to go with ", Option("event"), ".")
        values, one, zero = _binary(column, "outcome", EVENT, Option("event", event))
        notes.append(f"In {name!r}, {one!r} is the event (1) and {zero!r} is 0.")
        return values
    _doubt_answers(column, doubts)
    _doubt_reversed(column, EVENT, "event", doubts)
    if (pair := two_levels(column.values)) and pair != (0, 1):
        low, high = map(tidy, pair)
        notes.append(f"{name!r} is {low} or {high}, so a positive effect makes {high} likelier.")
    return column.values


def _binary(
    column: Column, role: str, words: dict[str, int], given: Option
) -> tuple[Floats, str, str]:
    """Two labels as 1 and 0, and those labels. `given` names the first, unless the `words` do."""
    levels = column.levels or ()
    sides = [side(level, words) for level in levels]
    if given.value is None and set(sides) != {0, 1}:
        fault = f"The {role} {column.name!r} takes the values {listing(levels)}."
        raise InputError(f"{fault} Name the {given.name} value with ", given, ".")
    one = sides.index(1) if given.value is None else position_of(given.value, column, role)
    return column.values if one else 1 - column.values, levels[one], levels[1 - one]


def _doubt_answers(column: Column, doubts: Doubts) -> None:
    """Surveys code yes/no as 1/2 or 1/5, with higher codes for the few other answers."""
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    few_others = len(values) <= 5 and 10 * counts[2:].sum() <= counts.sum()
    if values[0] == 1 and few_others and (len(values) == 2 or not np.any(values % 1)):
        no = as_written(tidy(values[1]))
        fault = f"In the outcome {column.name!r}, either 1 or {no} may be the event."
        fix = Words(" Give ", Option("event", 1), " or ", Option("event", no), ".")
        if len(values) > 2:
            fix += f" Recode {listing(values[2:])}." + LIST_IN_NA
        doubts.add(column.name, fault, fix, unless="they are amounts")


def _doubt_reversed(column: Column, sides: dict[str, int], option: str, doubts: Doubts) -> None:
    """A 0/1 column whose labels say that 0 is the event, or the treated arm."""
    labels = {code: label for label, code in column.codes.items()}
    if labels.keys() == {0, 1} and (side(labels[0], sides) == 1 or side(labels[1], sides) == 0):
        fault = f"In {column.name!r}, 0 is labelled {labels[0]!r} and 1 {labels[1]!r}."
        fix = Words(" If the labels are to count, give ", Option(option, 0), ".")
        doubts.add(column.name, fault, fix, unless="the codes are")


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
        gaps, fill = np.isnan(column.values), np.nan if self.fill is None else float(self.fill)
        if self.flags:
            return Column(self.names[0], gaps.astype(float))
        if self.levels is None:
            return Column(self.name, np.where(gaps, fill, column.numbers("covariate")))
        column = column.as_labels()
        known = {label_key(level): i for i, level in enumerate(self.levels)}
        known |= {level: i for i, level in enumerate(self.levels)}
        found = {new: known.get(new, known.get(label_key(new))) for new in column.levels or ()}
        if unseen := [new for new, position in found.items() if position is None]:
            fault = f"{self.name!r} holds {listing(unseen)}, which the study did not."
            raise InputError(f"{fault} It had {listing(self.levels)}.")
        return Column(self.name, column.by_row(list(found.values()), fill), self.levels)


def as_level(column: Column) -> Column:
    """A category with its gaps as a last level. Any other column is returned as it is."""
    gaps = np.isnan(column.values)
    if column.levels is None or not gaps.any():
        return column
    levels = tuple(dict.fromkeys((*column.levels, GAP)))
    return replace(column, values=np.where(gaps, levels.index(GAP), column.values), levels=levels)


def filled(term: Term, column: Column) -> list[tuple[Term, Column]]:
    """A covariate without gaps: a category with one more level, or numbers and an indicator."""
    column = as_level(column)
    if column.levels is not None:
        fill = column.levels.index(GAP) if GAP in column.levels else None
        return [(replace(term, levels=column.levels, fill=fill), column)]
    if not np.isnan(column.values).any():
        return [(term, column)]
    numbers = replace(term, fill=float(np.nanmean(column.values)))
    return [(each, each.align(column)) for each in (numbers, replace(numbers, flags=True))]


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
