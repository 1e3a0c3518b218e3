"""Coding that can be used as it stands, but is often a mistake."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.data.columns import Column
from nbiv.data.dates import YEAR
from nbiv.files.cells import is_missing, listing, names_a_code, tidy, to_number
from nbiv.files.remarks import Remarks
from nbiv.findings import Finding

_SENTINEL = re.compile(r"-[1-3]|-?([789]|77+|88+|9+[6789](\.9+)?)")
_APART = 2.5  # a sentinel's distance from the other values, in the widest gaps among those
_YEARS_APART = 25
_NO_ANSWER = re.compile(
    r"\b(refus|declin|missing|unknown|do(n.?t| not) know|no answer|prefer not|inapplicable|"
    r"not (applicable|asked|answered|stated))",
    re.I,
)
_DECORATION = re.compile(r"[\u0300-\u036f]|\x1b\[[\d;]*m|</?[a-z]+>")  # accents, colours, HTML
_RARE = 10  # a stray label is at least so many times rarer than the one that it resembles
_COMMON_LABELS = 50


def reading_doubts(given: pd.Series) -> Iterator[Finding]:
    found, header = Remarks.of(given), str(given.name)
    if doubt := found.doubts.get(header):
        yield Finding("misread-column", doubt)
    if (cause := found.unread.get(header)) and given.isna().any():
        yield Finding("unread-cells", cause)


def column_doubts(column: Column, given: pd.Series, role: str) -> Iterator[Finding]:
    """About a cleaned `column` in the rows used, which the table holds as `given`."""
    yield from reading_doubts(given)
    if column.levels is not None:
        yield from _stray_labels(column)
        return
    distinct = np.unique(column.values[~np.isnan(column.values)])
    if role != "weights":
        yield from _missing_codes(column, distinct)
    if role in ("instrument", "covariate") and len(distinct) > 2 and not np.any(distinct % 1):
        width = Remarks.of(given).widths.get(str(given.name), 0)
        yield from _codes_as_numbers(column.name, given, width)


def _missing_codes(column: Column, distinct: Floats) -> Iterator[Finding]:
    named = [code for label, code in column.codes.items() if _NO_ANSWER.search(label)]
    suspect = _sentinels(distinct)
    if suspect.any() and _a_tail(column.values, distinct[suspect], distinct[~suspect]):
        suspect[:] = False
    codes = distinct[np.isin(distinct, named) | suspect]
    if codes.size:
        count, shown = np.isin(column.values, codes).sum(), ", ".join(map(tidy, codes))
        yield Finding(
            "missing-code",
            f"In {column.name!r}, {count:,} of the rows used hold {shown}, which looks like a code "
            "for a missing value but is used as a number.",
            "If it is one, list it in na=.",
            count,
        )


def _a_tail(values: Floats, suspects: Floats, rest: Floats) -> bool:
    """Whether they are a row or two not far above the rest, as an age of 97 is. Codes pile up."""
    near = rest[-1] < suspects[0] and suspects[-1] - rest[-1] < np.ptp(rest)
    return bool(near and np.isin(values, suspects).sum() <= 2)


def _sentinels(distinct: Floats) -> np.ndarray:
    """Which sorted values are such as -9 or 999, and lie apart from the rest."""

    def run(values: Floats) -> int:
        usual = (i for i, value in enumerate(values) if not _SENTINEL.fullmatch(tidy(value)))
        return next(usual, len(values))

    n, low, high = len(distinct), run(distinct), run(distinct[::-1])
    gaps = np.diff(distinct)
    among = gaps[low : max(n - high - 1, 0)]
    flagged = np.zeros(n, dtype=bool)
    if among.size:
        wide = gaps > _APART * among.max()
        # An amount that is otherwise never negative needs no wide gap to be suspect.
        wide |= (distinct[:-1] <= -7) & (distinct[1:] >= 0)
        flagged[: max(np.flatnonzero(wide[:low]), default=-1) + 1] = True
        flagged[n - high + min(np.flatnonzero(wide[n - high - 1 :]), default=high) :] = True
    return flagged


def date_codes(column: Column, shown: pd.Series) -> Iterator[Finding]:
    """A first or last date, such as 1900-01-01 or 9999-12-31, that is far from all the others."""
    distinct = np.unique(column.values[~np.isnan(column.values)])
    for code, nearest in (distinct[:2], distinct[:-3:-1]) if len(distinct) > 2 else ():
        if abs(code - nearest) > _YEARS_APART * YEAR:
            rows = np.flatnonzero(column.values == code)
            text = tidy(shown.iloc[rows[0]]).removesuffix(" 00:00:00")
            yield Finding(
                "missing-code",
                f"In {column.name!r}, {len(rows):,} of the rows used hold {text}, over "
                f"{_YEARS_APART} years from any other date. It looks like a code, but is used as "
                "a date.",
                "If it is one, put the real dates in its place, or list it in na=.",
                len(rows),
            )


def _codes_as_numbers(name: str, given: pd.Series, width: int) -> Iterator[Finding]:
    if pd.api.types.infer_dtype(given) == "string" and all(
        to_number(text) is not None or is_missing(text)
        for text in map(tidy, given.dropna().unique())
    ):
        sign = "holds whole numbers as text"
    elif names_a_code(name) or width > 2:
        sign = "looks like a column of codes"
    else:
        return
    advice = "If its values are labels, such as sites, list it in categorical=."
    yield Finding("codes-as-numbers", f"{name!r} {sign}, and is used as one number.", advice)


def _stray_labels(column: Column) -> Iterator[Finding]:
    levels = column.levels or ()
    counts = np.bincount(column.values[~np.isnan(column.values)].astype(np.intp))
    common = {i: _words(levels[i]) for i in np.argsort(-counts, kind="stable")[:_COMMON_LABELS]}
    pairs = []
    for rare in np.flatnonzero(_RARE * counts <= counts.max()):
        words = _words(levels[rare])
        twins = (
            i for i in common if _RARE * counts[rare] <= counts[i] and _alike(words, common[i])
        )
        if (twin := next(twins, None)) is not None:
            pairs.append(
                f"{levels[rare]!r} ({counts[rare]:,}) beside {levels[twin]!r} ({counts[twin]:,})"
            )
    if pairs:
        yield Finding(
            "stray-label",
            f"In {column.name!r}, a rare label nearly equals a common one, and is a level of its "
            f"own: {'; '.join(pairs[:4])}.",
            "If they mean the same, correct it.",
        )


def _words(label: str) -> list[str]:
    """Without case, accents, markup and punctuation. Signs stay, as in A+ and <5."""
    plain = _DECORATION.sub("", unicodedata.normalize("NFKD", label)).casefold()
    return re.findall(r"-?\d+(?:[.,]\d+)*|[^\W\d_]+|[+<>=≤≥]|-$", plain)


def _alike(rare: list[str], common: list[str]) -> bool:
    """Equal, or so but for one slip in a real word. Stage IIIA is not a slip for Stage IIIB."""
    if rare == common or ("".join(rare) == "".join(common) and "".join(rare).isalpha()):
        return bool(rare)
    unequal = [pair for pair in zip(rare, common, strict=False) if pair[0] != pair[1]]
    if len(rare) != len(common) or len(unequal) > 1:
        return False
    slip, word = unequal[0]
    if len(word) < 4 or not word.isalpha() or re.fullmatch("[ivx]+[a-d]?", word):
        return False
    same = next(i for i, (a, b) in enumerate(zip_longest(slip, word)) if a != b)
    a, b = slip[same:], word[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a == b[1::-1] + b[2:]


def row_doubts(frame: pd.DataFrame, clustered: bool) -> Iterator[Finding]:
    """About rows of a survey's export that are not one person each."""
    columns = {str(name): i for i, name in enumerate(frame.columns)}
    visits = {"redcap_event_name", "redcap_repeat_instance", "Event Name", "Repeat Instance"}
    if visits & columns.keys() and not clustered and frame.iloc[:, 0].duplicated().any():
        yield Finding(
            "repeated-people",
            "REDCap has a row for each event or instance, and the rows used repeat "
            f"{frame.columns[0]!r}.",
            "Keep one row a person, or give that column as cluster=.",
        )
    if {"ResponseId", "Status"} <= columns.keys():
        status = frame.iloc[:, columns["Status"]].map(tidy)
        trials = status[status.isin(["Survey Preview", "Survey Test", "Spam", "1", "2", "8"])]
        if len(trials):
            yield Finding(
                "survey-previews",
                f"By their 'Status' ({listing(trials.unique())}), {len(trials):,} of the rows used "
                "are Qualtrics' previews, tests or spam.",
                "Delete them.",
                len(trials),
            )
