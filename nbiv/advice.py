"""Advice names an option as data, so that Python shows an argument and the command its flag.

>>> advice = Words("Give ", Option("missing", "adjust"), " or ", Option("as_is", ["a b"]), ".")
>>> print(advice)
Give missing='adjust' or as_is=['a b'].
>>> print(typed(advice))
Give --missing adjust or --as-is 'a b'.
"""

import shlex
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Option:
    """An argument, with any value to give it. `flag` is for one that is typed in another shape."""

    name: str
    value: object = None
    flag: str = ""

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is None else f"{self.name}={self.value!r}"

    @property
    def typed(self) -> str:
        flag = f"--{self.name}".replace("_", "-")
        if self.flag or self.value is None or self.value is True:
            return self.flag or flag
        items = map(str, self.value if isinstance(self.value, list) else [self.value])
        value = ",".join(f'"{item}"' if "," in item else item for item in items)
        return f"{flag} {shlex.quote(value)}"


class Words(str):
    """Its parts, as Python spells them. An f-string keeps only that, so join with `Words` or +."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        self = super().__new__(cls, "".join(map(str, parts)))
        self.parts = parts
        return self

    def __add__(self, other: str) -> "Words":
        return Words(self, other)

    def __radd__(self, other: str) -> "Words":
        return Words(other, self)


def typed(text: str | Option) -> str:
    """As the command spells it."""
    if isinstance(text, Option):
        return text.typed
    return "".join(map(typed, text.parts)) if isinstance(text, Words) else text
