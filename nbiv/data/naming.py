"""The words that a file has for a column and for its codes."""

from collections.abc import Iterable

import pandas as pd

from nbiv.data.cells import fold, tidy
from nbiv.data.columns import label_key
from nbiv.data.remarks import Remarks
from nbiv.data.table import locate
from nbiv.errors import InputError


def variable_label(frame: pd.DataFrame, name: str, beside: Iterable[str]) -> str:
    """A column's label, unless it would not tell the column from those `beside` it."""
    labels, header = Remarks.of(frame).labels, _header(frame, name)
    if header not in labels:
        return str(name)
    others = {_header(frame, other) for other in beside} - {header}
    taken = {fold(labels.get(other, other)) for other in others}
    return str(name) if fold(labels[header]) in taken else labels[header]


def value_label(frame: pd.DataFrame, name: str, code: object) -> str | None:
    wanted = label_key(tidy(code))
    codes = Remarks.of(frame).codes.get(_header(frame, name), {})
    by_code = {label_key(tidy(each)): label for label, each in codes.items()}
    return ({label_key(label): label for label in codes} | by_code).get(wanted)


def _header(frame: pd.DataFrame, name: str) -> str:
    try:
        return str(frame.columns[locate(frame, name)])
    except InputError:  # such as the name of a dummy
        return str(name)
