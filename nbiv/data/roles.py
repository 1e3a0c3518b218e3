"""Which column has which role in a study."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nbiv.advice import Option
from nbiv.errors import InputError
from nbiv.files.table import locate

Role = tuple[str, str]  # such as ("covariate", "age")
NOT_BASELINE = ("outcome", "status", "treatment", "instrument")


@dataclass(frozen=True, eq=False, repr=False)
class Arguments:
    """What a `Study` was given, besides its table."""

    outcome: str
    treatment: str
    instrument: tuple[str, ...]
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    treated: object
    weights: str | None
    cluster: str | tuple[str, ...] | None
    missing: str
    event: object
    status: str | None
    horizon: float | None
    scale: str
    dose: bool
    na: Any
    counts: str | None
    entry: str | None
    unit: str | None
    censored: Any
    as_is: tuple[str, ...]
    given_labels: Any  # not `labels`, which is a method of `Study`
    per: float
    imputation: str | None


def roles_of(given: Arguments) -> list[Role]:
    roles = [("outcome", given.outcome), ("treatment", given.treatment)]
    roles += [("instrument", name) for name in given.instrument]
    roles += [("covariate", name) for name in given.covariates]
    optional = [(role, getattr(given, role)) for role in ("entry", "status", "weights", "counts")]
    optional += [("cluster", name) for name in as_names(given.cluster)]
    return roles + [(role, name) for role, name in optional if name is not None]


def as_names(names: Any) -> tuple[Any, ...]:
    """An argument that takes one name or value, or several."""
    if names is None:
        return ()
    if isinstance(names, set | frozenset):  # whose order changes from run to run
        return tuple(sorted(names, key=lambda each: (isinstance(each, str), each)))
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def check_roles(
    frame: pd.DataFrame, roles: list[Role], declared: set[int], parts: Iterable[str]
) -> None:
    """Refuse a second role, which a `declared` category or a crossed one's part may also be."""
    if not any(role == "instrument" for role, _ in roles):
        raise InputError("Name at least one instrument.")
    if (ways := sum(role == "cluster" for role, _ in roles)) > 2:
        raise InputError(Option("cluster"), f" names {ways} columns, but takes one or two.")
    taken: dict[int, str] = {}
    for role, name in roles:
        if not isinstance(name, str | int):
            raise InputError(f"The {role} must be the name of one column, as text.")
        position = locate(frame, name)
        if role == "cluster" and taken.get(position) in ("instrument", "covariate"):
            continue
        if position in taken:
            twice = "twice" if taken[position] == role else f"as {taken[position]} and"
            raise InputError(f"Column {name!r} is given {twice} as {role}. Give it one role.")
        if position in declared and role in ("outcome", "entry", "weights", "counts"):
            raise InputError(f"Column {name!r} is the {role}, so it cannot be categorical.")
        taken[position] = role
    for part in parts:
        if (role := taken.get(locate(frame, part), "")) in ("outcome", "status", "treatment"):
            raise InputError(f"Column {part!r} is the {role}, so it cannot be crossed.")
