"""What reading a file found out, which travels to the study in the frame's `attrs`."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

FILE_NOTES = "nbiv.notes"
_BY_COLUMN = "nbiv.columns"


@dataclass
class Remarks:
    """The dicts are by column, and matter only if that column has a role."""

    notes: list[str] = field(default_factory=list)
    column_notes: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # why cells were left empty
    labels: dict[str, str] = field(default_factory=dict)  # of each variable
    codes: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each value label
    units: dict[str, str] = field(default_factory=dict)  # of durations that are kept as numbers
    header: list[str] = field(default_factory=list)  # the file's, if some columns were not read

    @classmethod
    def of(cls, table: pd.DataFrame | pd.Series) -> "Remarks":
        """A copy of what `table` carries."""
        by_column = json.loads(table.attrs.get(_BY_COLUMN, "{}"))
        return cls(list(table.attrs.get(FILE_NOTES, [])), **by_column)

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        by_column = {name: found for name, found in vars(self).items() if name != "notes" and found}
        # As one string, since pandas copies `attrs` in depth at every step.
        carried = {FILE_NOTES: self.notes, _BY_COLUMN: by_column and json.dumps(by_column)}
        frame.attrs = frame.attrs | {key: value for key, value in carried.items() if value}
        return frame

    def note(self, column: object, note: str) -> None:
        self.column_notes[str(column)] = f"{self.column_notes.get(str(column), '')} {note}".strip()

    def label(self, column: object, label: object) -> None:
        if isinstance(label, str) and label.strip():
            self.labels[str(column)] = " ".join(label.split())

    def add_columns(self, other: "Remarks") -> None:
        for name, value in vars(other).items():
            if isinstance(value, dict):
                setattr(self, name, value | getattr(self, name))
