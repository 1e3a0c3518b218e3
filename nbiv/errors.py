"""The error that bad input raises, and the commonest checks of an argument."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, TypeVar

from nbiv.advice import Option, Words

T = TypeVar("T")


class InputError(ValueError):
    """A fault in the user's data or arguments. The message names the cause."""

    def __init__(self, *parts: str | Option) -> None:
        super().__init__(Words(*parts))

    @property
    def words(self) -> Words:
        """The message, to be joined to another with its options kept."""
        return self.args[0]


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one."""
    known = list(choices)
    nearest = get_close_matches(str(name), known, 1) or get_close_matches(
        str(name).lower(), known, 1
    )
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_level(level: Any, name: str = "level") -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"{name} must lie strictly between 0 and 1, not {level!r}.")
    return float(level)


def check_positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_kind(value: Any, kind: type[T], expected: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"Expected {expected}, not a {type(value).__name__}.")
    return value


def check_arm(d: int) -> int:
    if d not in (0, 1):
        raise InputError(f"d must be 0 (untreated) or 1 (treated), not {d!r}.")
    return int(d)
