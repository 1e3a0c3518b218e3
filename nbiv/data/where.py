"""Keep the rows that pass comparisons such as "age>=65". Nothing is evaluated as code."""

import operator
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nbiv.arrays import Flags
from nbiv.data.coding import position_of
from nbiv.data.columns import parse
from nbiv.errors import InputError
from nbiv.files.cells import fold, is_missing, listing, names_an_id, to_number
from nbiv.files.remarks import Remarks
from nbiv.files.table import select
from nbiv.privacy import FEWEST_PEOPLE

KEPT = "nbiv.where"  # in the frame's `attrs`
FAILED = "nbiv.where.failed"  # also there: how many people each condition left out
_ORDER = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_DATE = r"^(\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d[\d:.]*)?)(?:Z|[-+]\d\d:?\d\d)?$"
_SIGN = re.compile(r"<=|>=|!=|==|=|<|>")


def where(
    frame: pd.DataFrame,
    conditions: Sequence[str],
    split: Callable[[str], list[str]],
    ids: Sequence[str] = (),
    counts: str | None = None,
    copies: int = 1,
) -> pd.DataFrame:
    """A row that lacks a condition's column fails it. `split` reads a list of values.

    The conditions are recorded without any value that few have, or that is one of the `ids`.
    Stacked imputations hold several `copies` of each person.
    """
    found, kept, shown = Remarks.of(frame), np.ones(len(frame), dtype=bool), []
    sizes = kept if counts is None else parse(select(frame, counts), counts).values
    failed: Counter[str] = Counter()
    rows = "rows" if copies == 1 else "stacked rows"
    for condition in conditions:
        name, sign, text = _parts(frame, condition)
        texts = [text] if sign in _ORDER else split(text)
        passes, lacking = _compare(select(frame, name), sign, texts)
        before, unknown = int(kept.sum()), int(np.sum(lacking & kept & ~passes))
        lost, kept = int(np.nansum(sizes[kept & ~passes])), kept & passes
        if not kept.any():
            raise InputError(f"None of the {before:,} rows has {condition!r}.")
        named = np.sum((passes != (sign == "!=")) & ~lacking) / copies
        personal = names_an_id(name) or fold(name) in map(fold, ids)
        if sign not in _ORDER and named and (personal or named < FEWEST_PEOPLE * len(texts)):
            condition = f"{name}{sign}(withheld)"
        shown.append(condition)
        failed[f"Not meeting {condition}"] += round(lost / copies)
        note = f"The condition {condition!r} keeps {kept.sum():,} of {before:,} {rows}."
        gaps = f" The others include {unknown:,} that lack {name!r}." if unknown else ""
        found.notes.append(note + gaps)
    chosen = found.attach(frame[kept].reset_index(drop=True))
    chosen.attrs |= {KEPT: shown, FAILED: dict(failed)}
    return chosen


def _parts(frame: pd.DataFrame, condition: str) -> tuple[str, str, str]:
    """At the first sign that follows a column's name, since a name can hold such signs too."""
    signs, headers = list(_SIGN.finditer(condition)), {fold(header) for header in frame.columns}
    sign = min(signs, key=lambda each: fold(condition[: each.start()]) not in headers, default=None)
    if sign is None or not sign.start() or not (text := condition[sign.end() :].strip()):
        raise InputError(f"A condition is like 'age>=65', with the quotes, not {condition!r}.")
    name = condition[: sign.start()].strip()
    chained = fold(name) not in headers and len(signs) > 1
    if chained or re.search(r"([&|]|\s(and|or)\s).*[<>=]", text):
        raise InputError(f"{condition!r} holds two conditions. Give each on its own.")
    return name, sign[0], text


def _compare(series: pd.Series, sign: str, texts: list[str]) -> tuple[Flags, Flags]:
    """The rows that pass, and those that lack a value."""
    column = parse(series, str(series.name), categorical=True)
    levels, lacking = column.levels or (), np.isnan(column.values)
    texts = [text[1:-1] if re.fullmatch("(['\"]).*\\1", text) else text for text in texts]
    gaps = sign not in _ORDER and any(map(is_missing, texts))
    texts = [text for text in texts if not (gaps and is_missing(text))]
    known, wanted = _on_a_scale(levels), _on_a_scale(texts)
    if known is not None and known.dtype.kind == "f" and sign not in _ORDER:
        known = known if len(set(known)) == len(known) else None  # codes, such as 01 and 1
    if known is None or wanted is None or known.dtype.kind != wanted.dtype.kind:
        if sign in _ORDER:
            raise InputError(
                f"{sign} compares numbers, or dates written as 2024-12-31, but the value is "
                f"{texts[0]!r} and the column {column.name!r} holds {listing(levels)}."
            )
        hits = [np.arange(len(levels)) == position_of(text, column, "column") for text in texts]
    else:
        fractions = known.dtype.kind == "f" and np.any(known % 1)
        if fractions and np.array_equal(known, known.astype(np.float32)):
            wanted = wanted.astype(np.float32)  # Stata keeps 0.1 in single precision
        if known.dtype.kind == "M" and all(len(text) == len("2024-12-31") for text in texts):
            known = known.astype("datetime64[D]")  # a day holds all its hours
        hits = [_ORDER.get(sign, operator.eq)(known, each) for each in wanted]
        for text, hit in zip(texts, hits, strict=True):
            if sign not in _ORDER and not hit.any():
                raise InputError(f"No row has {column.name}={text}. It takes {listing(levels)}.")
    passes = np.any([np.zeros(len(levels), bool), *hits], axis=0) != (sign == "!=")
    return column.by_row(passes, gaps and sign != "!="), lacking


def _on_a_scale(texts: Sequence[str]) -> np.ndarray | None:
    """As numbers or as dates, if they all are."""
    if None not in (numbers := [to_number(text) for text in texts]):
        values = np.array(numbers, dtype=float)
        return None if np.any(np.abs(values) >= 2**53) else values  # long IDs would merge
    # By the clock of the place, without any time zone.
    local = pd.Series(texts, dtype=object).str.replace("/", "-").str.extract(_DATE)[0]
    dates = pd.to_datetime(local, format="ISO8601", errors="coerce")
    return None if dates.isna().any() else dates.to_numpy()
