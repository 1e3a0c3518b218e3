"""A cell of a Monte Carlo study: a name, its settings, and the function that one replicate runs."""

import hashlib
import json
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nbiv.errors import InputError
from nbiv.progress import Watch
from nbiv.version import __version__

Values = Mapping[str, Any]

# Odd, so no two replicates of a cell share a seed; large, so `seed + 1` is not the next one's.
STRIDE = 2654435761


@dataclass(frozen=True)
class Record:
    """One finished replicate. It failed, in whole or in part, if `error` is set."""

    replicate: int
    seed: int
    cpu_seconds: float
    nbiv: str
    values: dict[str, float]
    error: str | None
    made_with: dict[str, str] = field(default_factory=dict)  # as its store recorded, if it did


class PartlyFailed(Exception):
    """Raised by a replicate that has values worth keeping in spite of a failure."""

    def __init__(self, message: str, values: Values) -> None:
        super().__init__(message)
        self.values = values


@dataclass(frozen=True)
class Cell:
    """One setting of a Monte Carlo study.

    `function(seed)` runs a replicate and returns a dict of numbers; truth values count as 0
    and 1. It must be picklable and take all its randomness from the seed. `settings` declares,
    as JSON values, whatever else its result depends on: a store refuses to add to a cell of
    the same name whose settings or code differ.
    """

    name: str
    function: Callable[[int], Values]
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A cell's name must be some text, not {self.name!r}.")
        if not callable(self.function):
            raise InputError(f"Cell {self.name!r} needs a function of the seed.")
        try:  # as they will read back from a store, so that the two can be compared
            stored = json.loads(json.dumps(dict(self.settings), allow_nan=False, default=_plain))
        except (TypeError, ValueError) as error:
            raise InputError(f"Cell {self.name!r} needs a dict of JSON settings: {error}") from None
        object.__setattr__(self, "settings", stored)

    def seed(self, replicate: int) -> int:
        """The seed, below 2**32, of the replicate with this number. Numbers start at 0."""
        return (name_hash(self.name) + STRIDE * int(replicate)) % 2**32


def name_hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "big")


def execute(cell: Cell, replicate: int) -> Record:
    """Run one replicate on one thread. An exception becomes part of the record."""
    seed = cell.seed(replicate)
    values: dict[str, float] = {}
    error = None
    with threadpool_limits(1), Watch(lambda done, total: None):
        start = time.process_time()
        try:
            values = _numbers(cell.function(seed))
        except PartlyFailed as failure:
            values, error = _numbers(failure.values), str(failure)
        except Exception as failure:
            error = describe_failure(failure)
        seconds = time.process_time() - start
    return Record(replicate, seed, round(seconds, 6), __version__, values, error)


def describe_failure(failure: Exception) -> str:
    place = traceback.extract_tb(failure.__traceback__)[-1]
    return f"{type(failure).__name__}: {failure} ({Path(place.filename).name}:{place.lineno})"


def _numbers(values: Values) -> dict[str, float]:
    if not isinstance(values, Mapping):
        raise InputError(f"A replicate must return a dict, not a {type(values).__name__}.")
    for name, value in values.items():
        if not isinstance(name, str):
            raise InputError(f"A value's name must be text, not {name!r}.")
        if not isinstance(value, Real | np.bool_):
            raise InputError(f"The value {name!r} is a {type(value).__name__}, not a number.")
    return {name: float(value) for name, value in values.items()}


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be stored.")
