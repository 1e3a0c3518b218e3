"""Which column has which role in a study, and how it enters the models."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbiv.arrays import Ints
from nbiv.data.coding import Term, refuse_identifier
from nbiv.data.columns import Column
from nbiv.data.strata import stays_coded
from nbiv.data.table import locate
from nbiv.errors import InputError

if TYPE_CHECKING:
    from nbiv.data.study import Study


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if isinstance(names, set | frozenset):
        return tuple(sorted(names))  # a set's order changes from run to run
    return (names,) if isinstance(names, str | int) else tuple(names)


def roles_of(study: "Study", frame: pd.DataFrame) -> list[tuple[str, str]]:
    """Each role and its column, once it is clear that no column has two."""
    if not study.instrument:
        raise InputError("Name at least one instrument.")
    roles = [("outcome", study.outcome), ("treatment", study.treatment)]
    roles += [("instrument", name) for name in study.instrument]
    roles += [("covariate", name) for name in study.covariates]
    optional = [("status", study.status), ("weights", study.weights), ("cluster", study.cluster)]
    roles += [(role, name) for role, name in optional if name is not None]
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
    for name in study.categorical:
        if taken.get(locate(frame, name)) in ("outcome", "weights"):
            raise InputError(
                f"Column {name!r} is the {taken[locate(frame, name)]}, so it cannot be listed "
                "in categorical=."
            )
    return roles


def term_of(
    column: Column, role: str, declared: bool, clusters: Ints | None, notes: list[str]
) -> tuple[Term, Column]:
    """How an instrument or covariate enters the models. It may be `declared` a category."""
    refuse_identifier(column, role, declared)
    as_codes = stays_coded(column, clusters, role == "instrument")
    if np.nanmin(column.values) == np.nanmax(column.values):
        constant = f"The {role} {column.name!r} is constant in the rows used"
        if role == "instrument":
            raise InputError(f"{constant}, so it cannot move the treatment.")
        notes.append(f"{constant}.")
    elif as_codes:
        use = "absorbed as strata" if role == "covariate" else "each with its own effect"
        levels = len(column.levels or ())
        notes.append(f"{column.name!r} is a category with {levels:,} levels, {use}.")
    elif column.levels is not None:
        notes.append(
            f"{column.name!r} is a category with {len(column.levels)} levels; "
            f"the reference is {column.levels[0]!r}."
        )
    return Term(column.name, column.levels, as_codes), column
