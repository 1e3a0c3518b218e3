"""The paper's simulation grid, read off its published tables.

published.csv holds the figures of Tables S.1 to S.7 in the supplement of Dong, Liu, Tang, Liu,
Xu and Wang, "Average Treatment Effect Estimation with Non-binary Instrumental Variables".
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nbiv.errors import unknown
from nbiv.learners.presets import REGULARIZED
from nbiv.simulation import Cell, estimation_cell

PAPER_REPS = 2000
LEARNERS: dict[str, Any] = {
    "stack": "default",
    "gam": "gam-additive",
    "interacted": {"default": "gam-additive", "propensity": "glm-interaction"},
    # The default keeps the strength positive, which tames DS. These are its members without that.
    "signed": {"strength": REGULARIZED},
}

Key = tuple[str, int]  # a panel of a table, and a sample size


def published() -> pd.DataFrame:
    rows = pd.read_csv(Path(__file__).with_name("published.csv"))
    # The paper's "MCSD" is not the SD of the estimates but SD / sqrt(2000).
    return rows.rename(columns={"mcsd": "bias_error"})


def readings() -> pd.DataFrame:
    """The published rows by `panel`. S.2 and S.4 have two, for two readings of their learners."""
    rows = published()
    again = rows[rows["table"] == "S.2"].assign(panel="S.2b", learners="interacted")
    wild = rows.query("table == 'S.4' and method == 'ds'").assign(panel="S.4b", learners="signed")
    panels = pd.concat([rows.assign(panel=rows["table"]), again, wild])
    return panels.sort_values("panel", kind="stable", ignore_index=True)


def select(tables: Sequence[str] = (), sizes: Sequence[str] = ()) -> pd.DataFrame:
    """The `readings` of these tables and sample sizes; by default, of all."""
    rows = readings()
    keep = pd.Series(True, rows.index)
    for kind, wanted, column in (("table", tables, rows["table"]), ("size", sizes, rows["n"])):
        labels = column.astype(str)
        for label in wanted:
            if label not in set(labels):
                raise unknown(kind, label, labels.unique())
        if wanted:
            keep &= labels.isin(wanted)
    return rows[keep]


def cells(rows: pd.DataFrame) -> dict[Key, Cell]:
    """One cell for each panel and size, whose methods share their samples."""
    found = {}
    for (panel, n), group in rows.groupby(["panel", "n"]):
        first = group.iloc[0]
        cut = None if pd.isna(first["dichotomize"]) else float(first["dichotomize"])
        arguments = first["design"], int(n), list(group["method"]), LEARNERS[first["learners"]], cut
        # The paper's estimators are not recentred. A cell's name sets its seeds and its settings
        # identify it in a store, so both are those of a cell that leaves `recenter` out.
        named, plain = estimation_cell(*arguments), estimation_cell(*arguments, recenter=False)
        found[panel, int(n)] = Cell(named.name, plain.function, named.settings)
    return found
