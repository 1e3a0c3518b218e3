"""What reading a file found out, which travels to the study in the frame's `attrs`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from nbiv.data.cells import fold


@dataclass
class Findings:
    """All but `notes` are by column, and matter only if that column has a role."""

    notes: list[str] = field(default_factory=list)
    column_notes: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # why cells were left empty
    codes: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each value label
    widths: dict[str, int] = field(default_factory=dict)  # of numbers shown with leading zeros

    @classmethod
    def of(cls, table: pd.DataFrame | pd.Series) -> "Findings":
        """A copy of what `table` carries."""
        keys = {each.name: f"nbiv.{each.name}" for each in fields(cls)}
        return cls(**{k: table.attrs[key].copy() for k, key in keys.items() if key in table.attrs})

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs = frame.attrs | {f"nbiv.{k}": value for k, value in vars(self).items() if value}
        return frame

    def note(self, column: object, note: str) -> None:
        self.column_notes[str(column)] = f"{self.column_notes.get(str(column), '')} {note}".strip()

    def add_columns(self, other: "Findings") -> None:
        for name, value in vars(other).items():
            if isinstance(value, dict):
                setattr(self, name, value | getattr(self, name))


def about(by_column: Mapping[str, Any], name: object) -> Any:
    """A column's entry, or None. Names match as they do in a table."""
    if str(name) in by_column:
        return by_column[str(name)]
    return next((entry for key, entry in by_column.items() if fold(key) == fold(name)), None)
