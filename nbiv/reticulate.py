"""Tables for an R session.

Under pandas 3, reticulate 1.28 converts no table, and 1.46 leaves its columns of text in Python.
`reticulate.R` adds the conversions that the session's reticulate lacks, and replaces none.
"""

import sys
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd


def register() -> None:
    # reticulate's `r` evaluates R code.
    session: Any = getattr(sys.modules["__main__"], "r", None)
    if type(session).__name__ == "R":
        session[files("nbiv").joinpath("reticulate.R").read_text(encoding="utf-8")](parts)


def parts(table: Any) -> dict[str, Any]:
    """A table's names, columns and row names, as lists: an old reticulate cannot read numpy 2."""
    frame = pd.DataFrame(table)
    if frame.index.nlevels > 1:  # R's row names have one level
        frame = frame.reset_index(allow_duplicates=True)
    named = frame.index.is_unique and not frame.index.equals(pd.RangeIndex(len(frame)))
    return {
        "names": list(map(str, frame.columns)),
        "columns": [_vector(column) for _, column in frame.items()],
        "rows": _vector(frame.index.to_series()) if named else None,
    }


def _vector(column: pd.Series) -> dict[str, Any]:
    kind = column.dtype.kind
    if kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    if kind in "Mm":
        column = column.dt.total_seconds()
    if kind in "biufMm":
        return {"kind": kind, "values": column.to_numpy(float, na_value=np.nan).tolist()}
    labels = pd.Categorical(column)
    return {
        "kind": "factor" if isinstance(column.dtype, pd.CategoricalDtype) else "text",
        "values": (labels.codes + 1.0).tolist(),  # 0 is missing
        "levels": list(map(str, labels.categories)),
        "ordered": bool(labels.ordered),
    }
