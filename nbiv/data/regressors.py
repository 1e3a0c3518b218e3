"""How the instruments or the covariates enter the models."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.data.coding import Term, matrix, refuse_identifier, two_levels
from nbiv.data.columns import Column, parse
from nbiv.data.rows import complete, quantile
from nbiv.data.strata import factor, stays_coded
from nbiv.errors import InputError
from nbiv.factors import Coded, Factor, as_factor
from nbiv.files.cells import listing
from nbiv.files.table import select
from nbiv.privacy import People


class Regressors:
    """Each term with its complete column of `n` rows."""

    def __init__(self, pairs: list[tuple[Term, Column]], n: int) -> None:
        self.pairs, self.n, self.columns = pairs, n, [column for _, column in pairs]
        dense = matrix([column for term, column in pairs if not term.as_codes], n)[0]
        self.coded = Coded(dense, tuple(factor(column) for term, column in pairs if term.as_codes))

    @property
    def listed(self) -> str:
        return listing(each.name for each in self.columns)

    @property
    def names(self) -> list[str]:
        return [name for term, _ in self.pairs for name in term.names]

    @cached_property
    def dummies(self) -> Floats:
        """With a dummy for every level but the first, even of a category that stays coded."""
        return matrix(self.columns, self.n)[0] if self.coded.factors else self.coded.dense

    @cached_property
    def tied(self) -> list[Factor]:
        """For each column that has ties, the groups of rows with the same value."""
        # Sorting finds a column without ties far sooner than hashing its millions of values.
        tied = (each for each in self.columns if not np.diff(np.sort(each.values)).all())
        groups = (as_factor(each.values, each.name) for each in tied)
        return [each for each in groups if each.levels > 1]

    def dichotomized(self, w: Floats, q: float) -> tuple[float, "Regressors"]:
        """An instrument's `q` quantile, and the indicator of reaching it."""
        column, *others = self.columns
        if others or column.levels is not None:
            raise InputError(
                "Only a single numeric instrument can be dichotomized at a quantile, but "
                f"{self.listed} is {'several columns' if others else 'a category'}."
            )
        if (cut := quantile(column.values, w, q)) <= column.values.min():
            two = two_levels(column.values)
            advice = "It has only two values already." if two else "Use a higher quantile."
            raise InputError(
                f"The instrument {column.name!r} cannot be dichotomized at its {q:g} quantile: "
                f"that is its lowest value, {cut:g}, so ties leave no row below it. {advice}"
            )
        label = f"{column.name} >= {cut:g}"
        divided = Column(label, (column.values >= cut).astype(np.float64))
        return cut, Regressors([(Term(label, None), divided)], self.n)

    def at(self, frame: pd.DataFrame) -> "Regressors":
        """The same terms in new rows."""
        pairs = []
        for term, _ in self.pairs:
            column = parse(select(frame, term.name), term.name, categorical=term.levels is not None)
            pairs.append((term, term.align(complete(column) if term.fill is None else column)))
        return Regressors(pairs, len(frame))


def term_of(
    column: Column, role: str, declared: bool, ways: list[Factor], notes: list[str]
) -> tuple[Term, Column]:
    """How an instrument or covariate enters the models. It may be `declared` a category."""
    refuse_identifier(column, role, declared)
    as_codes = stays_coded(column, ways, role == "instrument")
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
        hidden = People(ways).identified(column.values == 0)
        reference = "" if hidden else f"; the reference is {column.levels[0]!r}"
        notes.append(f"{column.name!r} is a category with {len(column.levels)} levels{reference}.")
    # The codes would put the labels of rows that were left out in a pickle.
    return Term(column.name, column.levels, as_codes), replace(column, codes={})
