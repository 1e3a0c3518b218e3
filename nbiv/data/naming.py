"""What a column is called in print: by the user's label, or else by its file's."""

import re
from collections.abc import Mapping

import pandas as pd

from nbiv.advice import Option
from nbiv.data.used import UsedTable, column_label, header_of
from nbiv.errors import InputError
from nbiv.files.table import locate

_CODES = re.compile(r"[\s,;:(\[]*(?<![\w.])\d+ ?[:=] ?[^\W\d].*\b\d+ ?[:=] ?[^\W\d].*")
_ACRONYM = re.compile(r"[^\WAEIOUY\d]{3,4}|BMI|COPD|HIV|ID|IQ|UK|US|USA|[B-HJ-Z]")


def check_labels(labels: object, frame: pd.DataFrame) -> dict[str, str]:
    """By the column's own header."""
    if not isinstance(labels, Mapping | None):
        raise InputError(Option("labels"), " must be a dict from each column to its label.")
    found = {}
    for name, label in (labels or {}).items():
        if not (isinstance(label, str) and label.strip()):
            example = Option("labels", {name: "Its label"}, "--labels 'COLUMN=Its label'")
            raise InputError(f"The label of {name!r} must be some text, as in ", example, ".")
        found[str(frame.columns[locate(frame, name)])] = " ".join(label.split())
    return found


def shown_label(table: UsedTable, given: Mapping[str, str], name: str) -> str:
    if label := given.get(header_of(table.frame, name)):
        return label if list(given.values()).count(label) == 1 else f"{label} ({name})"
    label = column_label(table.frame, table.roles, name)
    return label if label == str(name) else _readable(label) or str(name)


def _readable(label: str) -> str:
    """A file's label without its list of codes, and not in capitals.

    >>> _readable("QUIT SMOKING BY 1982, 1:YES, 0:NO"), _readable("SERUM HDL"), _readable("ECOG")
    ('Quit smoking by 1982', 'Serum HDL', 'ECOG')
    """
    label = _CODES.sub("", label)
    if not label.isupper() or " " not in label:
        return label
    label = re.sub(r"\w+", lambda w: w[0] if _ACRONYM.fullmatch(w[0]) else w[0].lower(), label)
    return label[0].upper() + label[1:]
