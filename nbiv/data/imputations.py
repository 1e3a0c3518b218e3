"""Completed tables of a multiple imputation, stacked and numbered by one column."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import pandas as pd

from nbiv.advice import Option
from nbiv.data.columns import parse, refuse_rows
from nbiv.data.roles import Arguments, roles_of
from nbiv.errors import InputError
from nbiv.files.cells import fold
from nbiv.files.remarks import FILE_NOTES
from nbiv.files.table import select


def completed_tables(frame: pd.DataFrame, given: Arguments) -> dict[int, pd.DataFrame]:
    """By number. 0 marks the original rows, as in mice, Stata and SPSS."""
    name = str(given.imputation)
    if roles := [role for role, other in roles_of(given) if fold(other) == fold(name)]:
        raise InputError(f"Column {name!r} numbers the imputations, so it is no {roles[0]}.")
    numbers = parse(select(frame, name), name).as_scale().numbers("imputation")
    refuse_rows(~(numbers >= 0) | (numbers % 1 != 0), f"{name!r} is no imputation's number")
    sizes = pd.Series(numbers).astype(int).value_counts().sort_index()
    original, sizes = sizes.get(0, 0), sizes.drop(0, errors="ignore")
    if len(sizes) < 2:
        fault = f"Pooling needs two or more completed tables, but {name!r} numbers {len(sizes)}."
        raise InputError(fault, " They count from 1, and 0 marks the original rows.")
    if original > sizes.max() or sizes.max() > 2 * sizes.min():
        raise InputError(
            f"The tables that {name!r} numbers have from {sizes.min():,} to "
            f"{max(original, sizes.max()):,} rows, but each must hold everyone. In Stata, run "
            "`mi convert flong` first."
        )
    frame = frame.copy(deep=False)
    if original:
        note = f"The rows with {name!r} = 0 are taken for the original ones, and left out."
        frame.attrs[FILE_NOTES] = [*frame.attrs.get(FILE_NOTES, []), note]
    return {k: frame[numbers == k] for k in sizes.index.tolist()}


def refuse_uneven(name: str, gaps: dict[int, int]) -> None:
    """A column that nobody imputed has about as many `gaps` in each table, and is left alone."""
    most, least = max(gaps, key=gaps.__getitem__), min(gaps.values())
    if gaps[most] > 2 * least + 2:  # a condition on the rows moves a few
        raise InputError(
            f"Table {most} is not completed: it lacks {name!r} in {gaps[most]:,} rows, and another "
            f"table in {least:,}. If it holds the original rows, number it 0."
        )


def mean_counts(counts: list[dict[str, int]]) -> dict[str, int]:
    return pd.DataFrame(counts).fillna(0).mean().round().astype(int).to_dict()


@contextmanager
def in_table(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In completed table {number}: ", error.words) from error


def unpooled(*_: Any) -> NoReturn:
    fault = "This is not pooled over imputations, as estimates, groups and projections are. "
    fix = "To ask it of one completed table, keep only that table's rows, and leave out "
    raise InputError(fault, fix, Option("imputation"), ".")
