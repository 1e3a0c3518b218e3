"""Replicates on disk, in the format that docs/reference/store.md describes.

Each run appends to files of its own, and each file carries its cell's settings. So runs need
no locks, even across machines, and stores are merged by copying one into another.
"""

import json
import math
import os
import re
import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from nbiv.errors import InputError
from nbiv.files.output import refuse_protected
from nbiv.simulation.cells import Cell, Record, name_hash
from nbiv.simulation.provenance import Provenance
from nbiv.simulation.replicates import Replicates

FORMAT = 1
SUFFIX = ".nbiv.jsonl"


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"A store is a folder, but {self.path} is a file.")
        self._file_name = f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(6)}{SUFFIX}"

    def read_cells(
        self,
        cells: list[Cell] | None = None,
        below: float = math.inf,
        wanted: Mapping[str, Provenance] | None = None,
    ) -> dict[str, Replicates]:
        """The replicates numbered under `below` of these cells, or of all, by the cell's name.

        `wanted` has what a run would make each of its cells with.
        """
        settings = {cell.name: dict(cell.settings) for cell in cells or ()}
        records: defaultdict[str, dict[int, Record]] = defaultdict(dict)
        for file in sorted(self.path.glob(f"*/*{SUFFIX}")):
            for name, declared, record in _read_file(file):
                if settings.setdefault(name, declared) != declared:
                    raise InputError(
                        f"{file} holds cell {name!r} with other settings "
                        f"({_differences(declared, settings[name])}). Keep each set of settings "
                        "in a store of its own."
                    )
                earlier = records[name].get(record.replicate)
                if record.replicate < below and (earlier is None or earlier.error is not None):
                    records[name][record.replicate] = record
        names, wanted = settings if cells is None else [cell.name for cell in cells], wanted or {}
        return {
            name: Replicates(name, settings[name], records[name].values(), wanted=wanted.get(name))
            for name in names
        }

    def check_writable(self, names: Iterable[str]) -> None:
        for folder in (self.path, *map(self._folder, names)):
            refuse_protected(folder)

    def add(self, cell: Cell, record: Record, made_with: Provenance) -> None:
        """Append a replicate. Once this returns, killing the process cannot lose it."""
        file = self._folder(cell.name) / self._file_name
        refuse_protected(file)
        # JSON has no NaN or infinity, so they go as text.
        values = {k: v if math.isfinite(v) else str(v) for k, v in record.values.items()}
        lines = [asdict(record) | {"values": values}]
        del lines[0]["made_with"]  # once a file is enough
        header = {"format": FORMAT, "cell": cell.name, "settings": cell.settings}
        try:
            if not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                lines.insert(0, header | {"made_with": made_with})
            with file.open("ab") as stream:
                stream.write("".join(json.dumps(line) + "\n" for line in lines).encode())
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror or error}.") from error

    def _folder(self, name: str) -> Path:
        slug = re.sub(r"[^a-z0-9.]+", "-", name.lower()).strip("-.")[:80] or "cell"
        return self.path / f"{slug}-{name_hash(name):08x}"


def load(store: str | os.PathLike[str]) -> dict[str, Replicates]:
    """All the replicates in a store, by the name of their cell. It may still be running."""
    stored = Store(store).read_cells()
    if not stored:
        raise InputError(f"There are no stored replicates in {store}.")
    return stored


def _read_file(file: Path) -> Iterator[tuple[str, dict[str, Any], Record]]:
    try:
        # What follows the last newline is a write that was cut short, or is still under way.
        lines = file.read_bytes().split(b"\n")[:-1]
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error
    for number, line in enumerate(lines, start=1):
        try:
            entry = json.loads(line)
            if number == 1:
                if entry["format"] != FORMAT:
                    raise InputError(
                        f"{file} has store format {entry['format']!r}, and this version of nbiv "
                        f"reads format {FORMAT}. Upgrade nbiv."
                    )
                name, settings = str(entry["cell"]), dict(entry["settings"])
                made_with = dict(entry.get("made_with", {}))
            else:
                yield name, settings, _record(entry, made_with)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            remedy = "file" if number == 1 else "line"
            raise InputError(
                f"Line {number} of {file} is damaged. Remove that {remedy}, and a rerun will "
                "make up what it held."
            ) from None


def _record(entry: dict[str, Any], made_with: Provenance) -> Record:
    return Record(
        replicate=int(entry["replicate"]),
        seed=int(entry["seed"]),
        cpu_seconds=float(entry["cpu_seconds"]),
        nbiv=entry["nbiv"],
        values={name: float(value) for name, value in entry["values"].items()},
        error=entry["error"],
        made_with=made_with,
    )


def _differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    def show(settings: dict[str, Any], key: str) -> str:
        return repr(settings[key]) if key in settings else "absent"

    changed = [k for k in old | new if k not in old or k not in new or old[k] != new[k]]
    return "; ".join(f"{key} was {show(old, key)}, now {show(new, key)}" for key in changed)
