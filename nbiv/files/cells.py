"""What the text in a cell or a header means."""

import re
import unicodedata
from collections.abc import Iterable
from string import ascii_lowercase

import numpy as np

# "None" and "unknown" are absent on purpose: they are often real answers.
MISSING = ("", ".", "NA", "N/A", "#N/A", "#NULL!", "<NA>", "NaN", "NULL")
ROW_NAME = "row_name"  # for a first column that has no header

# With the lettered missing values of Stata and SAS.
FOLDED_MISSING = frozenset([*map(str.casefold, MISSING), *(f".{each}" for each in ascii_lowercase)])
# Words that say for themselves which side is 1.
SIDES = {"0": 0, "no": 0, "n": 0, "false": 0, "f": 0, "1": 1, "yes": 1, "y": 1, "true": 1, "t": 1}
TREATED = SIDES | {"control": 0, "untreated": 0, "unexposed": 0, "treated": 1, "exposed": 1}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.I | re.ASCII)
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_CODE_NAME = re.compile(
    r"(?i:^_?((study|birth|assessment)[\W_]?)?(site|cent(er|re)|clinic|hospital|village|batch|plate|"
    r"judge|court|courtroom|ward|examiner|physician|religion|ethnic[\W_]?group|"
    r"state|county|country|region|district|province|race|ethnicity|occupation|industry|"
    r"stratum|strata|cluster)([\W_]?(no|nr|num|number|id|cd|code|fips?))?|(^|[\W_])(fips|zip|(zip|post)?code))$"
    r"|[a-z]Code$"
)
_PERIOD_NAME = re.compile(
    r"(?i:(birth|calendar|survey|entry|fiscal|[a-z])?[\W_]?"
    r"(year|yr|quarter|qtr|month|week|day|date|wave|period|round|time)|t|.*date|(?!.*per.year).*year)"
)
_ID_NAME = re.compile(r"(?i:(^|[\W_])([ief]?id|seqn|row_?names?))$|[a-z]I[Dd]$")
# As mice, Stata, SAS, SPSS and Amelia name the number of a completed table.
IMPUTATION = re.compile(
    r"x?(\.imp|_mi_m|_mj|_mult_|_?imputation_)|(?P<vague>imp(utation|licate)?)(_?n\w*)?"
)
VISITS = {"redcap_event_name", "redcap_repeat_instance", "event name", "repeat instance"}
# Wider than `names_an_id`, since the rows must also be alike.
PERSON = re.compile(r"id(p|pn|code)?$|^(person|patient|participant|subject|respondent|record)$")
STRATA = re.compile(r"stra(t|$)(?!e|i[ov])|ststr", re.I)  # as SDMVSTRA, VARSTRAT and _STSTR


def tidy(value: object) -> str:
    """A cell as text, without stray spaces. Whole numbers lose their `.0`."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(value: object) -> str:
    """The form in which two spellings of one name or label are equal."""
    return tidy(value).casefold()


def is_missing(text: str) -> bool:
    return text.casefold() in FOLDED_MISSING


def says_which_is_treated(labels: Iterable[str]) -> bool:
    return [TREATED.get(fold(label)) for label in labels] in ([0, 1], [1, 0])


def names_an_id(header: str) -> bool:
    return _ID_NAME.search(header) is not None


def names_a_period(header: str) -> bool:
    return _PERIOD_NAME.fullmatch(header) is not None


def names_a_code(header: str) -> bool:
    """Whether numbers under this header are likely to be labels, not amounts."""
    return names_an_id(header) or _CODE_NAME.search(header) is not None


def names_a_clue(header: str) -> bool:
    """Whether a study's checks look at such a column though it has no role."""
    name = fold(header)
    listed = name in VISITS or name in ("responseid", "status") or names_a_code(header)
    return bool(listed or IMPUTATION.fullmatch(name) or PERSON.search(name) or STRATA.search(name))


def looks_numeric(text: str) -> bool:
    """Whether tidy text is a number under some convention."""
    return _NUMERIC.fullmatch(text) is not None


def to_number(text: str) -> float | None:
    """The number that tidy text spells, if any. Stricter than `float`, which takes `1_0`."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values, quoted for a message."""
    texts = [tidy(value) for value in values]
    shown = [repr(text if len(text) <= 40 else text[:37] + "...") for text in texts[:most]]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(shown) + rest
