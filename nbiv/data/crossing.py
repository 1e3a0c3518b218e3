"""Columns such as "court:year", which have a level for each combination of their parts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.advice import Option, Words
from nbiv.data.columns import Column, parse
from nbiv.data.doubts import Doubts
from nbiv.files.cells import fold, names_a_code, names_a_period
from nbiv.files.table import locate, select


def with_crossed(
    frame: pd.DataFrame, names: Iterable[object]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """`frame` with a category for each of `names` that is "a:b" and no column, and their parts."""
    headers = {fold(header) for header in frame.columns}
    parts = {
        name: [part.strip() for part in name.split(":")]
        for name in names
        if isinstance(name, str) and ":" in name and fold(name) not in headers
    }
    if parts:
        frame = frame.copy(deep=False)
    for name, each in parts.items():
        frame[name] = _combinations([parse(select(frame, p), p, categorical=True) for p in each])
    return frame, parts


def doubt_parts(
    frame: pd.DataFrame, name: str, parts: list[str], declared: set[int], doubts: Doubts
) -> None:
    """In a formula, a number in "age:sex" would give a slope, and not a level for each value."""
    for part in parts:
        cells = select(frame, part)
        label = locate(frame, part) in declared or names_a_code(part) or names_a_period(part)
        if not label and is_numeric_dtype(cells.dtype) and cells.nunique() > 2:
            fault = (
                f"{name!r} would have a level for each value of {part!r}. If you mean that, give "
            )
            fix = ". For a product of numbers, add a column that holds it."
            doubts.texts.append(Words(fault, Option("categorical", part), fix))


def _combinations(columns: list[Column]) -> pd.Categorical:
    """A row that lacks any part is missing."""
    values = np.column_stack([each.values for each in columns])
    known, codes = ~np.isnan(values).any(axis=1), np.full(len(values), -1)
    cells, codes[known] = np.unique(values[known].astype(np.intp), axis=0, return_inverse=True)
    # Quotes keep "a:b" with "c" apart from "a" with "b:c".
    names = [[repr(k) if ":" in k else k for k in each.levels or ()] for each in columns]
    labels = [":".join(own[k] for own, k in zip(names, cell, strict=True)) for cell in cells]
    return pd.Categorical.from_codes(codes, labels)
