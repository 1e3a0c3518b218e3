"""A table whose columns go by different names in different people's files."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import lru_cache
from os import PathLike

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from nbiv.data.columns import identifiers
from nbiv.errors import InputError, unknown
from nbiv.files import source
from nbiv.files.cells import fold, listing, to_number
from nbiv.files.reading import read
from nbiv.files.remarks import FILE_NOTES
from nbiv.files.table import locate
from nbiv.genetics.streams import without_encoding_option

File = str | PathLike[str]
Naming = Callable[[str, str], str]  # from a role and a header, what the user writes to pair them


class ColumnRoles:
    """A file's `headers` by role: those the user `named`, else the first alias that is present.

    An empty name leaves a role unfilled. `naming` is for messages.
    """

    def __init__(
        self,
        path: File,
        columns: Sequence[str],
        aliases: Mapping[str, Sequence[str]],
        named: Mapping[str, str] | None = None,
        naming: Naming = "--column {}={}".format,
    ) -> None:
        self.path, self.columns, self.naming = path, list(columns), naming
        self.named = dict(named or {})
        self.headers: dict[str, str] = {}
        for role, name in self.named.items():
            if role not in aliases:
                raise unknown("column role", role, aliases)
            if name:
                with source.reading(path):
                    self.headers[role] = self.columns[locate(pd.DataFrame(columns=columns), name)]
        taken = set(self.headers.values())
        for role in [role for role in aliases if role not in self.named]:
            found = (header for header in map(self.find, aliases[role]) if header not in taken)
            if header := next(filter(None, found), None):
                self.headers[role] = header

    def find(self, name: str) -> str:
        """The header that is this name, but for letter case and punctuation. Else ""."""
        found = [header for header in self.columns if key(header) == key(name)]
        free = [header for header in found if header not in self.headers.values()]
        if len(free) > 1:
            raise InputError(f"{self.path} has both {listing(free)}. Rename or remove one.")
        return next(iter(free or found), "")

    def __contains__(self, role: str) -> bool:
        return role in self.headers

    def choose(self, *roles: str) -> str:
        """The first of these roles that the file fills, preferring one that the user named."""
        for role in sorted(roles, key=lambda role: role not in self.named):
            if role in self:
                return role
        raise InputError(
            f"{self.path} has no column for {' or '.join(roles)}. Its columns are "
            f"{listing(self.columns, 20)}. Name it with " + self.naming(roles[0], "NAME") + "."
        )


class RoleTable(ColumnRoles):
    """A table that is read whole. `reading` goes to `nbiv.read`."""

    def __init__(
        self,
        path: File,
        aliases: Mapping[str, Sequence[str]],
        named: Mapping[str, str] | None = None,
        reading: Mapping[str, str | None] | None = None,
    ) -> None:
        with without_encoding_option() if reading is None else nullcontext():
            self.frame = read(path, **(reading or {})).reset_index(drop=True)
        self.notes = [f"{path}: {note}" for note in self.frame.attrs.get(FILE_NOTES, [])]
        super().__init__(path, list(self.frame.columns), aliases, named)

    def text(self, role: str) -> pd.Series:
        """The column as trimmed text, None where missing."""
        column = self.frame[self.headers[self.choose(role)]]
        return identifiers(column).set_axis(column.index)

    def numbers(self, role: str, low: float = -np.inf, high: float = np.inf) -> pd.Series:
        """The column as finite numbers within bounds, NaN where missing."""
        values = self.frame[self.headers[self.choose(role)]]
        if not is_float_dtype(values.dtype):
            text = self.text(role)
            values = text.map(to_number, na_action="ignore")
            self.refuse(role, text.notna() & values.isna(), "must hold plain numbers")
        values = values.astype(np.float64)
        self.refuse(role, np.isinf(values), "must be finite")
        self.refuse(role, values < low, f"must be at least {low:g}")
        self.refuse(role, values > high, f"must be at most {high:g}")
        return values

    def refuse(self, role: str, wrong: pd.Series, rule: str) -> None:
        """Stop if any row is `wrong`, showing its values."""
        if wrong.any():
            header = self.headers[role]
            values = self.frame.loc[wrong, header]
            raise InputError(
                f"Column {header!r} of {self.path} {rule}, but holds {listing(values.unique())} "
                f"(first in row {values.index[0] + 1:,})."
            )


@lru_cache(4096)
def key(header: object) -> str:
    """Equal for `P-value`, `p_value` and `#P value`."""
    return re.sub(r"[\s#._-]", "", fold(header))
