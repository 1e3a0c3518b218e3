"""Work that is done once for a study, and for those that differ from it only in the outcome."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

T = TypeVar("T")


class Memo(dict[object, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # it is large, and cheaper to make again than to send to a worker


def once_a_study(function: Callable[[Any], T]) -> Callable[[Any], T]:
    @wraps(function)
    def remembered(study: Any) -> T:
        if function not in study.memo:
            study.memo.setdefault(function, function(study))  # another thread may finish first
        return study.memo[function]

    return remembered
