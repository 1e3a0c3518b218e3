"""Another population, from a table of its covariates. The study must have people like them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiv.advice import Option
from nbiv.arrays import Flags, Floats
from nbiv.data.amounts import doubt_amounts
from nbiv.data.cleaning import file_remarks
from nbiv.data.columns import Column, parse, refuse_rows
from nbiv.data.doubts import Doubts
from nbiv.data.regressors import Regressors
from nbiv.data.rows import scale_weights, select_rows
from nbiv.data.study import Study, check_study, new_rows
from nbiv.data.where import KEPT
from nbiv.errors import InputError
from nbiv.files.table import locate, select
from nbiv.findings import Finding

UNLIKE = 0.02  # the most of a target that may be unlike any row of the study
NEAR = 0.25  # standard deviations from some value in the study
FEWEST_PEOPLE = 10


@dataclass(frozen=True)
class Population:
    """Its rows have `shares` of it. Each adds `noise` times its squared deviation to a variance."""

    x: Regressors
    shares: Floats
    noise: Floats
    n: int
    df: float
    findings: list[Finding]
    notes: list[str]


def population(study: Study, frame: Any, weights: str | None, counts: str | None) -> Population:
    if not check_study(study).covariates:
        raise InputError("The study has no covariates, by which another population could differ.")
    frame, terms = new_rows(frame, study), study.setup.covariates.pairs
    named = [name for name in (weights, counts) if name is not None]
    sizes = [parse(select(frame, name), str(name)) for name in named]
    read = [(t, parse(select(frame, t.name), t.name, categorical=bool(t.levels))) for t, _ in terms]
    with Doubts(study.as_is) as doubts:
        file_remarks(frame, {locate(frame, term.name) for term, _ in terms}, doubts)
        for column in (column for _, column in read if column.levels is None):
            doubt_amounts(column, "covariate", np.arange(len(frame)), doubts)
    needed = [column for term, column in read if term.fill is None] + sizes
    needed, missing = needed or [Column("", np.ones(len(frame)))], study.missing
    order = [column.name for column in needed]
    kept = select_rows(needed, [], order, missing, *sizes[-1:], at_random=False)
    rows = kept.rows
    w = scale_weights(sizes[0].take(rows), rows) if weights else np.ones(len(rows))
    people = sizes[-1].take(rows).numbers("counts") if counts else np.ones(len(rows))
    refuse_rows((people < 0) | (people % 1 != 0), f"The counts {counts!r} are not whole", rows)
    shares = w * people / (w @ people)
    if (squares := float(shares @ (shares / people))) > 1 / FEWEST_PEOPLE + 1e-9:
        few = f"The target counts as a sample of only {1 / squares:.0f}, and needs {FEWEST_PEOPLE}."
        raise InputError(few, " If a row stands for many people, give ", Option("counts"), ".")
    x = Regressors([(term, term.align(column.take(rows))) for term, column in read], len(rows))
    for (term, old), new in zip(terms, x.columns, strict=True):
        if (share := shares @ _unlike(old.values[study.setup.informative], new)) > UNLIKE:
            why = "the instrument does not vary" if term.levels else "the study has nobody"
            raise InputError(
                f"{share:.0%} of the target have values of {new.name!r} at which {why}. Check its "
                "unit and coding, or keep only the part of the target that the study covers."
            )
    noise = shares**2 / people / (1 - squares)
    notes = []
    if conditions := " and ".join(study.frame.attrs.get(KEPT, [])):
        notes.append(f"The study has only rows with {conditions}. The target is not so restricted.")
    return Population(x, shares, noise, int(people.sum()), 1 / squares - 1, kept.findings, notes)


def _unlike(old: Floats, new: Column) -> Flags:
    seen, reach = np.unique(old), 0.0 if new.levels else NEAR * old.std()
    return seen.searchsorted(new.values - reach) == seen.searchsorted(new.values + reach, "right")
