"""Code cleaned columns as 0/1 vectors and as model matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import limits
from nbiv.data.cells import listing, names_an_id, tidy
from nbiv.data.columns import Column, label_key
from nbiv.errors import InputError

# Words that say for themselves which side is 1.
_SIDES = {"0": 0, "no": 0, "n": 0, "false": 0, "f": 0, "1": 1, "yes": 1, "y": 1, "true": 1, "t": 1}
_TREATED = _SIDES | {"control": 0, "untreated": 0, "unexposed": 0, "treated": 1, "exposed": 1}
_EVENT = _SIDES | {"alive": 0, "control": 0, "negative": 0, "dead": 1, "case": 1, "positive": 1}


def says_which_is_treated(labels: Sequence[str]) -> bool:
    return _second_is_one(labels, _TREATED) is not None


def _second_is_one(labels: Sequence[str], sides: dict[str, int]) -> bool | None:
    found = [sides.get(label_key(label)) for label in labels]
    return True if found == [0, 1] else False if found == [1, 0] else None


def code_treatment(column: Column, treated: object, notes: list[str]) -> Floats:
    column = column.as_labels()
    name, levels = column.name, column.levels or ()
    if len(levels) != 2:
        raise InputError(
            f"The treatment {name!r} must take two values, but takes {len(levels):,} in the rows "
            f"used: {listing(levels)}."
        )
    if treated is None:
        one = _second_is_one(levels, _TREATED)
        if one is None:
            raise InputError(
                f"The treatment {name!r} takes the values {listing(levels)}. "
                "Say which one means treated with treated=."
            )
    else:
        wanted, keys = label_key(tidy(treated)), [label_key(level) for level in levels]
        if wanted in keys:
            one = wanted == keys[1]
        elif wanted in _SIDES and _second_is_one(levels, _SIDES) is not None:
            one = _SIDES[wanted] == _SIDES[keys[1]]
        else:
            raise InputError(
                f"treated={treated!r} is not a value of the treatment {name!r}, "
                f"which takes {listing(levels)}."
            )
    if levels != ("0", "1") or not one:
        notes.append(f"In {name!r}, {levels[one]!r} is treated and {levels[not one]!r} untreated.")
    return column.values if one else 1 - column.values


def code_outcome(column: Column, notes: list[str]) -> Floats:
    column = column.as_numbers()
    name, levels = column.name, column.levels
    if np.ptp(column.values) == 0:
        raise InputError(f"The outcome {name!r} is constant in the rows used.")
    if levels is None:
        return column.values
    one = _second_is_one(levels, _EVENT)
    if one is None:
        raise InputError(
            f"The outcome {name!r} takes the values {listing(levels)}. It must be numeric, or say "
            "which rows had the event: recode it as 0/1, yes/no or TRUE/FALSE."
        )
    notes.append(f"In {name!r}, {levels[one]!r} is the event (1) and {levels[not one]!r} is 0.")
    return column.values if one else 1 - column.values


def refuse_identifier(column: Column, role: str, declared: bool = False) -> None:
    """Stop at a column that names rows and says nothing about them."""
    values, n = column.values, len(column.values)
    if column.levels is not None:
        distinct = len(column.levels)
        # Families and matched sets can have more levels than half the rows.
        suspect = distinct > max(n * (0.9 if declared else 0.5), 10)
    elif names_an_id(column.name):
        distinct = len(np.unique(values))
        suspect = distinct > max(n / 2, 10) and bool(np.all(values == np.round(values)))
    else:
        distinct = n
        suspect = n > 50 and values[1] - values[0] == 1 and bool(np.all(np.diff(values) == 1))
    if suspect:
        raise InputError(
            f"The {role} {column.name!r} looks like an ID or a row number: it has {distinct:,} "
            f"different values in {n:,} rows. Leave it out."
        )


@dataclass(frozen=True)
class Term:
    """How one column enters a matrix: as it is, or as dummies for all levels but the first.

    With `as_codes`, estimators take a category's codes and never its dummies.
    """

    name: str
    levels: tuple[str, ...] | None
    as_codes: bool = False

    @property
    def names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]

    def align(self, column: Column) -> Column:
        """New rows of this column, with its labels numbered as they were at first."""
        if self.levels is None:
            column = column.as_numbers()
            if column.levels is not None:
                raise InputError(
                    f"Column {self.name!r} is numeric in the study, but here it holds "
                    f"{listing(column.levels)}."
                )
            return column
        column = column.as_labels()
        known = {label_key(level): i for i, level in enumerate(self.levels)}
        known |= {level: i for i, level in enumerate(self.levels)}
        found = {new: known.get(new, known.get(label_key(new))) for new in column.levels or ()}
        if unseen := [new for new, position in found.items() if position is None]:
            raise InputError(
                f"Column {self.name!r} holds {listing(unseen)}, which the study did not. "
                f"Its levels are {listing(self.levels)}."
            )
        positions = np.array(list(found.values()), dtype=np.float64)
        return Column(self.name, positions[column.values.astype(np.intp)], self.levels)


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
