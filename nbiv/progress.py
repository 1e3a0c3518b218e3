"""The bar that a long call draws when it is given no `progress` and someone is watching."""

import multiprocessing
import sys
import threading
from contextvars import ContextVar
from time import monotonic
from typing import Self, TextIO

from nbiv.settings import Progress

QUICK, PAUSE = 2.0, 0.2  # seconds before the first drawing, and between two
WIDTH = 24
_WATCHED = ContextVar("watched", default=False)


class Watch:
    """Passes progress to `given`, or else draws it. Calls inside its `with` block draw no other."""

    def __init__(self, given: Progress | None) -> None:
        self._given, self._due, self._line = given, monotonic() + QUICK, ""
        self._start = monotonic()

    def __enter__(self) -> Self:
        self._screen = None if _WATCHED.get() else _screen()
        self._token = _WATCHED.set(True)
        return self

    def __exit__(self, *error: object) -> None:
        _WATCHED.reset(self._token)
        if self._line:
            self._draw("")

    def __call__(self, done: int, total: int) -> None:
        if self._given:
            self._given(done, total)
        else:
            left = (monotonic() - self._start) * (total / max(done, 1) - 1)
            self.step(f"Fitting, about {left // 60:.0f}:{int(left % 60):02} left", done, total)

    def step(self, name: str, done: int, total: int) -> None:
        if self._screen and monotonic() >= self._due:
            share, self._due = done / max(total, 1), monotonic() + PAUSE
            self._draw(f"{name} [{'#' * int(WIDTH * share):<{WIDTH}}] {share:.0%}")

    def _draw(self, line: str) -> None:
        print(
            f"\r{line:<{len(self._line)}}", end="" if line else "\r", file=self._screen, flush=True
        )
        self._line = line


def _screen() -> TextIO | None:
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return None
    if type(sys.stdout).__module__.startswith("ipykernel"):
        # A program that runs a notebook, such as nbconvert, takes no typed input.
        request = sys.modules["IPython"].get_ipython().get_parent()
        return sys.stdout if request.get("content", {}).get("allow_stdin") else None
    return sys.stderr if sys.stderr and sys.stderr.isatty() else None
