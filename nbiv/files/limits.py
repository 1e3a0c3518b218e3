"""Sizes past which input is refused."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from nbiv.errors import InputError

GROWTH = 8  # reading a table takes up to so many times the bytes of its text
MAX_LINE = 20 * 10**6  # characters
MAX_COLUMNS = 100_000  # of a file
MAX_LEVELS = 1_000  # of a category that must be expanded to dummies
MAX_TERMS = 5_000  # columns of a coded matrix
MAX_CELLS = 2 * 10**9  # of a coded matrix: 16 GB
MAX_PEOPLE = 50_000_000  # in a table of counts, which is expanded to a row for each


@cache
def memory() -> int:
    """The bytes that this process may use: the machine's, or fewer in a container or a job."""
    sizes = [psutil.virtual_memory().total]
    with suppress(AttributeError):  # not every system has such limits
        sizes += [psutil.Process().rlimit(k)[0] for k in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    with suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(size for size in sizes if size > 0)


def check_bytes(size: int) -> None:
    if size > (most := memory() / GROWTH):
        raise InputError(
            f"It holds more than the limit of {most / 1e9:.2g} GB, which is what "
            f"{memory() / 1e9:.3g} GB of memory can take. Save only the columns that the "
            "analysis uses."
        )


def check_line(length: int) -> None:
    if length > MAX_LINE:
        raise InputError(f"It has a line longer than the limit of {MAX_LINE:,} characters.")


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"It has {count:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Save only the columns that the analysis uses."
        )


def check_dummies(name: str, levels: int) -> None:
    if levels > MAX_LEVELS:
        raise InputError(
            f"Column {name!r} has {levels:,} levels, but this needs a dummy for each, and the "
            f"limit for those is {MAX_LEVELS:,}."
        )


def check_matrix(rows: int, columns: int) -> None:
    if columns > MAX_TERMS or rows * columns > MAX_CELLS:
        raise InputError(
            f"Coding gives {columns:,} columns for {rows:,} rows; the limits are {MAX_TERMS:,} "
            f"columns and {MAX_CELLS:,} cells. Use fewer columns."
        )


def check_people(name: str, total: float) -> None:
    if total > MAX_PEOPLE:
        raise InputError(
            f"The counts {name!r} add up to {total:,.0f} people, who each get a row; the limit is "
            f"{MAX_PEOPLE:,}."
        )
