"""Copies that keep what a pickle leaves out."""

from copy import deepcopy
from typing import Any, Self


class CopiedWhole:
    """For a class with a `__getstate__`, which `copy` and `deepcopy` would otherwise obey."""

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(deepcopy(vars(self), memo))
        return other
