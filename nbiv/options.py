"""The run options that the analyses share, and how a signature comes to list them."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, is_dataclass
from functools import wraps
from typing import Any, TypeVar

T = TypeVar("T")
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Options:
    """As the user gave them. `nbiv.estimate` documents each, and `Settings` checks them."""

    learners: Any = "default"
    folds: int = 5
    repeats: int | None = None
    aggregate: str = "adjusted"
    level: float = 0.95
    seed: int = 0
    n_jobs: int | None = None
    _: KW_ONLY
    splits: Sequence[Any] | None = None
    recenter: bool | None = None
    progress: Progress | None = None
    scheduler: str | None = None


USUAL = Options()


def grouped(function: Callable[..., T]) -> Callable[..., T]:
    """Let callers give each field of a dataclass parameter as a parameter of its own."""
    own = inspect.signature(function)
    groups: dict[str, Any] = {
        p.name: p.annotation for p in own.parameters.values() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        member.replace(kind=max(p.kind, member.kind))  # keyword-only if either is
        for p in own.parameters.values()
        for member in members.get(p.name, {p.name: p}).values()
    ]
    signature = own.replace(parameters=flat)

    @wraps(function)
    def flattened(*arguments: Any, **keywords: Any) -> T:
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise TypeError(f"{function.__name__}(): {error}") from None
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in members[name] if key in given})
        return function(**given)

    flattened.__signature__ = signature  # type: ignore[attr-defined]
    flattened.__annotations__ = {p.name: p.annotation for p in flat} | {
        "return": own.return_annotation
    }
    return flattened
