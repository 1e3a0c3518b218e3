"""Numbers as a manuscript prints them: to the second significant digit of their standard error."""

import math

import pandas as pd

from nbiv.inference.robust import RobustSet
from nbiv.text import Table, percent, rounded


def span(low: float, high: float, se: float) -> str:
    return f"{rounded(low, se)} to {rounded(high, se)}"


def pieces(found: RobustSet, se: float) -> str:
    return " and ".join(span(*ends, se) for ends in found.intervals) or "empty"


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    if p < 0.001:
        return "<0.001"
    # Near 0.05 a third decimal says on which side it lies.
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def manuscript_table(frame: pd.DataFrame, level: float) -> Table:
    """From the columns `estimate`, `se`, `low` and `high`, and `p_value` if it is there."""
    table = [[str(frame.index.name or ""), "Estimate", "SE", f"{percent(level)} interval"]]
    for label, row in frame.iterrows():
        se = row["se"]
        cells = [rounded(row["estimate"], se), rounded(se, se), span(row["low"], row["high"], se)]
        table.append([str(label), *cells])
    if "p_value" in frame:
        add_column(table, "p", [p_text(p) for p in frame["p_value"]])
    return table


def add_column(table: Table, name: str, cells: list[str]) -> None:
    for row, cell in zip(table, [name, *cells], strict=True):
        row.append(cell)
