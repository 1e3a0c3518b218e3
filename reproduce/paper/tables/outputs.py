"""Write the tables, the figure and the costs from what a store holds."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from nbiv import InputError
from nbiv.files.output import write_whole
from nbiv.report import style
from nbiv.simulation.store import Store
from reproduce import studies
from reproduce.paper.tables import figure, grid, summary, text


def render(store: Path, tables: Sequence[str], out: Path) -> str:
    """Write the files for `tables` into `out`, and return a report to print.

    A table with no replicates is left alone, and keeps its part of the figure and of the costs. So
    the tables can be made one at a time, from different stores.
    """
    cells = grid.cells(grid.readings())
    stored = Store(store).read_cells(list(cells.values()))
    results = {key: stored[cell.name] for key, cell in cells.items()}
    started = {table for (table, _), replicates in results.items() if len(replicates)}
    ready = [table for table in tables if table in started]
    if not ready:
        raise InputError(f"The store {store} has no replicates for {', '.join(tables)}.")
    studies.make_folder(out)

    rows = summary.beside_published(results)
    report = []
    for table in ready:
        part = rows[rows["table"] == table]
        report.append(text.markdown(part))
        write_whole(out / f"table-{table}.md", report[-1])
        write_whole(out / f"table-{table}.tex", text.latex(part))
        write_whole(out / f"table-{table}.csv", _csv(part))
    if figure.PANELS.keys() & ready:
        drawn = pd.concat(_written(out, table, rows) for table in figure.PANELS)
        write_whole(out / "figure-2.png", style.render(figure.figure_2(drawn), "png", dpi=130))
    cost = _with_earlier(summary.costs(results), out / "cost.csv", started)
    write_whole(out / "cost.md", text.cost_markdown(cost))
    write_whole(out / "cost.csv", _csv(cost))

    report += [f"Table {table} has no replicates yet." for table in tables if table not in ready]
    report += [note for replicates in results.values() for note in replicates.warnings]
    return "\n".join([*report, summary.projection(cost), f"The files are in {out}."])


def _csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def _written(out: Path, table: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The table as the folder has it, or else its `rows`."""
    file = out / f"table-{table}.csv"
    return pd.read_csv(file) if file.exists() else rows[rows["table"] == table]


def _with_earlier(cost: pd.DataFrame, file: Path, started: set[str]) -> pd.DataFrame:
    if not file.exists():
        return cost
    earlier = pd.read_csv(file)
    kept = earlier[~earlier["table"].isin(started)]
    both = pd.concat([kept, cost]).drop_duplicates(["table", "n"])
    return both.sort_values(["table", "n"])
