"""Input that has two readings, with different answers. All of it is refused in one message."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self

from nbiv.advice import Option, Words
from nbiv.errors import InputError
from nbiv.files.cells import fold


class Doubts:
    """Leaving its `with` block raises all that was gathered, with any error that ended it."""

    def __init__(self, as_is: Iterable[str]) -> None:
        self._as_is = set(map(fold, as_is))
        self.texts: list[str] = []
        self.faulty: set[object] = set()  # columns of which nothing more can be said

    def settled(self, name: object) -> bool:
        return fold(name) in self._as_is

    def add(self, name: object, *parts: str | Option, unless: str) -> None:
        """`unless` is the reading that `as_is=` confirms, as in "it is a real value"."""
        if not self.settled(name):
            self.texts.append(Words(*parts, f" If {unless}, give ", Option("as_is", name), "."))

    @contextmanager
    def about(self, name: object) -> Iterator[None]:
        """Note a column's first fault, and go on to the other columns."""
        try:
            yield
        except InputError as error:
            if name not in self.faulty:
                self.texts.append(error.words)
            self.faulty.add(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        texts = list(dict.fromkeys(self.texts))
        if not texts or not isinstance(error, InputError | None):
            return
        if error is not None and not self.faulty:  # or else it may only follow from that fault
            texts.append(error.words)
        if len(texts) > 1:
            numbered = (Words(f"\n{k}. ", text) for k, text in enumerate(texts, 1))
            texts = [f"Settle these {len(texts)} things about the table first.", *numbered]
        raise InputError(*texts) from None
