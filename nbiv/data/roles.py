"""Which column has which role in a study."""

from collections.abc import Iterable

import pandas as pd

from nbiv.errors import InputError
from nbiv.files.table import locate

Role = tuple[str, str]  # such as ("covariate", "age")
NOT_BASELINE = ("outcome", "status", "treatment", "instrument")


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if isinstance(names, set | frozenset):
        return tuple(sorted(names))  # a set's order changes from run to run
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def check_roles(frame: pd.DataFrame, roles: list[Role], categorical: Iterable[str]) -> None:
    """Refuse a column that has two roles."""
    if not any(role == "instrument" for role, _ in roles):
        raise InputError("Name at least one instrument.")
    if len(ways := [name for role, name in roles if role == "cluster"]) > 2:
        raise InputError(
            f"Clusters can be one-way or two-way, but cluster= names {len(ways)} columns."
        )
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
        taken[position] = role
    for name in categorical:
        if taken.get(locate(frame, name)) in ("outcome", "entry", "weights", "counts"):
            raise InputError(
                f"Column {name!r} is the {taken[locate(frame, name)]}, so it cannot be listed "
                "in categorical=."
            )


def check_parts(frame: pd.DataFrame, roles: list[Role], crossed: dict[str, list[str]]) -> None:
    """Refuse a crossed category that would smuggle the outcome or the treatment in."""
    barred = {locate(frame, name): role for role, name in roles if role in NOT_BASELINE[:3]}
    for name, parts in crossed.items():
        for part in parts:
            if role := barred.get(locate(frame, part)):
                raise InputError(f"{name!r} cannot be used: its part {part!r} is the {role}.")
