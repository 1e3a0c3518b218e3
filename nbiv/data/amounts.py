"""Numbers that may not be amounts: codes for a missing value, labels, and slips of the keyboard."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.coding import MOST_LEVELS, numbers_rows
from nbiv.data.columns import LIST_AS_CATEGORY, Column, as_written
from nbiv.data.dates import YEAR
from nbiv.data.doubts import Doubts
from nbiv.files.cells import is_missing, listing, names_a_code, tidy, to_number
from nbiv.files.na import LIST_IN_NA

# Such as 7, 88, 97, 994, 99.9 and their negatives, and -1 to -10.
_CODES = [digit * k for digit in "789" for k in range(1, 11)] + ["96", "97", "98"]
_CODES += ["9" * k + last for k in range(2, 10) for last in "012345678"]
_CODES += [code + end for code in _CODES if code.startswith("9") for end in (".9", ".99", ".999")]
SENTINELS = [*range(-10, 0), *(sign * float(code) for code in _CODES for sign in (1, -1))]
_SINGLE = [code for code in np.array(SENTINELS, np.float32) if code % 1]  # as Stata keeps 99.9
NO_ANSWER = re.compile(
    r"\b(refus|declin|missing|unknown|do(n.?t| not) know|no answer|prefer not|inapplicable|"
    r"(dk|niu|n/a)\b|not (applicable|asked|answered|stated|known|sure|in universe|ascertained))",
    re.I,
)
_FAR = 20  # times as far from the median as any value below it
_YEARS_APART = 25


def doubt_amounts(column: Column, role: str, rows: Ints | None, doubts: Doubts) -> Column:
    """`rows` are the column's in the table. It comes back without the values in doubt."""
    name, values = column.name, column.values
    if doubts.settled(name):
        return column
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    coded = np.isin(distinct, [c for label, c in column.codes.items() if NO_ANSWER.search(label)])
    if role != "weights":
        coded |= _sentinels(distinct, counts)
    if coded.any():
        # An ordered factor's ranks are not in the table, but its labels are.
        words = {code: label for label, code in column.codes.items() if column.ranked}
        codes = [words.get(code, tidy(code)) for code in distinct[coded]]
        flag = f"--na {shlex.quote(name + '=' + ','.join(codes))}"
        doubts.add(
            name,
            f"In {name!r}, {counts[coded].sum():,} of the rows used hold {', '.join(codes)}, which "
            "may be a code. Replace it by the amount that it stands for, or if it is missing give ",
            Words(Option("na", {name: list(map(as_written, codes))}, flag), "."),
            unless="these are real values",
        )
        values = np.where(np.isin(values, distinct[coded]), np.nan, values)
    if role != "time" and (far := _far_out(values)).size:
        row = "" if rows is None else f" (row {rows[far[0]] + 1:,})"
        more = f", with {far.size - 1:,} more," if far.size > 1 else ""
        fault = f"In {name!r}, {tidy(values[far[0]])}{row}{more} lies far outside the other values."
        doubts.add(name, fault, " Correct it, or leave it empty.", unless="it is real")
    _doubt_value_labels(column, distinct[~coded], role, doubts)
    return column if coded.all() else replace(column, values=values)


def _sentinels(distinct: Floats, counts: Ints) -> Flags:
    """Which sorted values are written as codes are, and do not continue the others."""
    usual = np.isin(distinct, SENTINELS) | np.isin(distinct, _SINGLE)
    if np.sum(~usual) < 2:
        return np.zeros_like(usual)
    low, high = np.flatnonzero(~usual)[[0, -1]]
    gaps, place, below = np.diff(distinct), np.arange(len(distinct)), np.sum(distinct < 0)
    wide = np.flatnonzero(gaps >= 2 * gaps[low:high].max())
    coded = place > min(wide[wide >= high], default=len(gaps))
    coded |= place <= max(wide[wide < min(low, below)], default=-1)
    # Codes pile up. A row or two not far from the rest, as at age 97, are its tail.
    if counts[coded].sum() <= 2 and np.ptp(distinct) < 2 * np.ptp(distinct[~coded]):
        coded[:] = False
    if 0 < below <= low and (coded[0] or _below_zero_apart(distinct, counts)):
        coded[:below] = True
    others = np.flatnonzero(~usual)
    for k in np.flatnonzero(usual & ((distinct >= 77) | (distinct <= -7))):
        at = np.searchsorted(others, k)
        coded[k] |= counts[k] >= 10 * counts[others[max(at - 10, 0) : at + 10]].max()
    return coded


def _below_zero_apart(distinct: Floats, counts: Ints) -> bool:
    """Whether a few negative whole numbers are too few, or too uneven, to be a column's tail."""
    below, rest = counts[distinct < 0], distinct[distinct >= 0]
    skipped = rest[0] - distinct[0] - len(below)
    if np.any(rest % 1) or (skipped > 1 and counts.sum() >= 100):
        return True
    inner = np.r_[below, counts[len(below)]]
    dips = inner[:-1] - inner[1:] > 4 * np.sqrt(inner[:-1] + inner[1:])
    if rest.tolist() == [0, 1]:  # a change has about as many falls as rises
        return bool(2 < below.sum() < counts[-1] / 3)
    return len(rest) > 2 * len(below) + 1 and bool(dips.any() or 10 * inner[-2] < inner[-1])


def _far_out(values: Floats) -> Ints:
    """The rows beyond a leap in the distance from the median that the tail does not explain."""
    known = np.flatnonzero(~np.isnan(values))
    distance = np.abs(values[known] - np.median(values[known])) if known.size else np.zeros(0)
    tail, most = 20, max(int(np.count_nonzero(distance)) // 20, 1)
    if np.count_nonzero(distance) <= most + tail:
        return known[:0]
    logs = np.log(np.sort(distance)[::-1][: most + tail + 1])
    for k in np.flatnonzero(logs[:most] - logs[1 : most + 1] > np.log(_FAR))[::-1]:
        # Hill's estimate of the tail's weight is the usual leap to a column's largest value.
        if logs[k] - logs[k + 1] > 8 * (logs[k + 1 : k + tail + 1].mean() - logs[k + tail + 1]):
            return known[distance > np.exp((logs[k] + logs[k + 1]) / 2)]
    return known[:0]


def _doubt_value_labels(column: Column, distinct: Floats, role: str, doubts: Doubts) -> None:
    """A label is in order at an end of an amount, as "90 or older" is, and all along a scale."""
    labels = {code: label for label, code in column.codes.items() if code in distinct}
    if not labels or len(distinct) < 3:
        return
    gaps, ends = np.diff(distinct), {distinct[0]: 0, distinct[-1]: -1}
    if len(labels) == len(distinct):
        answers = {"yes", "no"} <= set(map(str.casefold, labels.values()))
        odd = list(labels) if np.ptp(gaps) or answers else []
    else:
        step = gaps[1:-1].max(initial=gaps.min())
        odd = [
            code
            for code, label in labels.items()
            if code not in ends or code < 0 or (gaps[ends[code]] > step and tidy(code) not in label)
        ]
    if odd:
        shown = listing(f"{tidy(code)} = {labels[code]}" for code in odd)
        fault = f"{column.name!r} would be one number, but the file labels its codes: {shown}."
        fix = LIST_IN_NA + (LIST_AS_CATEGORY if role in ("instrument", "covariate") else "")
        doubts.add(column.name, fault, fix, unless="the codes are amounts")


def doubt_labels(column: Column, given: pd.Series, doubts: Doubts) -> None:
    """An instrument or covariate of whole numbers, which the table holds as `given`."""
    distinct = column.distinct
    if np.any(distinct % 1) or not 2 < len(distinct) <= MOST_LEVELS * len(column.values):
        return
    # `judge_pre` may as well be an amount, unless it counts up from 1.
    counts_up = np.array_equal(distinct, 1 + np.arange(len(distinct)))
    if names_a_code(column.name) or (counts_up and names_a_code(re.split("[_. ]", column.name)[0])):
        sign = "is named like a column of codes"
    elif pd.api.types.infer_dtype(given) == "string" and all(
        to_number(text) is not None or is_missing(text)
        for text in map(tidy, given.dropna().unique())
    ):
        sign = "holds whole numbers as text"
    else:
        return
    fault = f"{column.name!r} {sign}, such as {listing(distinct[:3])}."
    doubts.add(column.name, fault, LIST_AS_CATEGORY, unless="they are amounts")


def doubt_row_numbers(column: Column, targets: list[Column], doubts: Doubts) -> None:
    """As a covariate an ID is harmless, unless the rows were numbered after sorting them."""
    for target in targets if numbers_rows(column) else ():
        pair = pd.DataFrame({"own": column.values, "target": target.values}).dropna()
        if abs(pair.corr().iloc[0, 1]) * np.sqrt(len(pair)) > 4:
            fault = f"The ID or row number {column.name!r} gives {target.name!r} away."
            doubts.add(column.name, fault, " Leave it out.", unless="it is a trend")
            return


def doubt_dates(column: Column, shown: pd.Series, doubts: Doubts) -> None:
    """Dates such as 1900-01-01 or 9999-12-31, which are far from all the others."""
    distinct = column.distinct
    eras = np.r_[0, np.cumsum(np.diff(distinct) > _YEARS_APART * YEAR)]
    if len(distinct) > 2 and eras.any():
        apart = np.isin(column.values, distinct[eras != np.bincount(eras).argmax()])
        texts = [tidy(each).removesuffix(" 00:00:00") for each in shown[apart].unique()[:6]]
        fault = (
            f"In {column.name!r}, {apart.sum():,} of the rows used hold {', '.join(texts)}, over "
            f"{_YEARS_APART} years from the other dates. If that means that follow-up goes on, put "
            "the date of last contact in its place."
        )
        doubts.add(column.name, fault, LIST_IN_NA, unless="it is real")
