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


def check(size: float, most: int, fault: str) -> None:
    if size > most:
        raise InputError(f"{fault}; the limit is {most:,}.")


def check_bytes(size: int) -> None:
    check(size, memory() // GROWTH, "It has more bytes than this machine's memory can take")


def check_columns(count: int) -> None:
    check(count, MAX_COLUMNS, f"It has {count:,} columns")


def check_dummies(name: str, levels: int) -> None:
    check(levels, MAX_LEVELS, f"{name!r} has {levels:,} levels, but this needs a dummy for each")


def check_matrix(rows: int, columns: int) -> None:
    check(columns, MAX_TERMS, f"Coding gives {columns:,} columns")
    check(rows * columns, MAX_CELLS, f"Coding gives {rows:,} x {columns:,} cells")
