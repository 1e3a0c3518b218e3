"""Numba kernels, cached on disk, with a word to the user when they must be compiled."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function`. It may call kernels of its own file only: the cache watches no other."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder to write to, as in a read-only container
        _Notice.text = (
            "nbiv is compiling its inner loops, and has no folder to keep them in. "
            "Set NUMBA_CACHE_DIR to one to spare this wait."
        )
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


class _Notice(event.Listener):
    text = "nbiv is compiling some inner loops, and keeps them for later runs."
    said = False

    def on_start(self, event: event.Event) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("nbiv."):
            self.said = True
            print(self.text, file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
