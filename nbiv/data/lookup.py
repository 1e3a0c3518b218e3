"""The part of a study that answers questions about its columns, by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.copying import CopiedWhole
from nbiv.data.amounts import doubt_amounts
from nbiv.data.cleaning import clean
from nbiv.data.coding import Term, matrix, refuse_identifier
from nbiv.data.columns import Column, label_key, parse
from nbiv.data.doubts import Doubts
from nbiv.data.gaps import as_level, filled
from nbiv.data.roles import Role, as_names
from nbiv.data.rows import complete
from nbiv.data.where import KEPT
from nbiv.errors import InputError
from nbiv.files.cells import fold, tidy
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate, select
from nbiv.files.trimming import locate_kept, trimmed


class Lookup(CopiedWhole):
    frame: pd.DataFrame
    missing: str
    as_is: tuple[str, ...]
    categories: set[int]  # the positions of the columns that were declared to be categories
    computed: dict[int, Column]  # by position, what stands in for a column: a time for its dates

    def __getstate__(self) -> dict[str, Any]:
        """A pickle, for a file or for a worker, has only the columns with a role."""
        kept = sorted({locate(self.frame, name) for _, name in self.roles})
        return vars(self) | {
            "frame": trimmed(self.frame, kept, attrs=[KEPT]),
            "categories": {kept.index(j) for j in self.categories if j in kept},
            "computed": {kept.index(j): column for j, column in self.computed.items()},
        }

    @property
    def roles(self) -> list[Role]:
        raise NotImplementedError

    def role(self, column: str) -> str | None:
        """Such as "outcome" or "covariate", or None for a column that has no role."""
        position = locate_kept(self.frame, column)
        return next((r for r, name in self.roles if locate(self.frame, name) == position), None)

    def column(self, name: str) -> Column:
        """A column of `frame`, cleaned as covariates are. It may have gaps."""
        found = self.computed.get(locate_kept(self.frame, name))
        column = found or clean(self.frame, name, self.categories)
        if column.levels is None and self.role(name) is None:
            with Doubts(self.as_is) as doubts:
                doubt_amounts(column, "column", None, doubts)
        return column

    def terms(self, columns: str | Iterable[str]) -> tuple[Floats, list[str]]:
        """Any columns of `frame`, coded as covariates are: the matrix and its column names."""
        parsed = [self.column(name) for name in as_names(columns)]
        for column in parsed:
            refuse_identifier(column, "column")
        if self.missing == "adjust":
            parsed = [part for c in parsed for _, part in filled(Term(c.name, c.levels), c)]
        return matrix(list(map(complete, parsed)), len(self.frame))

    def labels(self, column: str) -> pd.Series:
        """A column of `frame` as a categorical of cleaned text labels, for grouping."""
        parsed = parse(select(self.frame, column), str(column), categorical=True)
        parsed = as_level(parsed) if self.missing == "adjust" else complete(parsed)
        labels = pd.Categorical.from_codes(parsed.values.astype(np.intp), parsed.levels)
        return pd.Series(labels, index=self.frame.index, name=column)

    def label(self, name: str) -> str:
        """A column's variable label, or its name if it has none that tells it from the others."""
        labels, header = Remarks.of(self.frame).labels, self._header(name)
        if header not in labels:
            return str(name)
        others = {self._header(other) for _, other in self.roles} - {header}
        taken = {fold(labels.get(other, other)) for other in others}
        return str(name) if fold(labels[header]) in taken else labels[header]

    def value_label(self, name: str, code: object) -> str | None:
        """What the file calls one of a column's codes. A label stands for itself."""
        codes = Remarks.of(self.frame).codes.get(self._header(name), {})
        by_code = {label_key(tidy(each)): label for label, each in codes.items()}
        return ({label_key(label): label for label in codes} | by_code).get(label_key(tidy(code)))

    def _header(self, name: str) -> str:
        try:
            return str(self.frame.columns[locate(self.frame, name)])
        except InputError:  # such as the name of a dummy
            return str(name)
