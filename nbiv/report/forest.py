"""Forest plots: of methods, and of groups."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.data.roles import as_names
from nbiv.errors import InputError
from nbiv.inference.estimates import COLUMNS, Estimate
from nbiv.postestimation.groups import Effects
from nbiv.printing.facts import records_table
from nbiv.printing.labels import level_label
from nbiv.report import style
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import percent, pieces, rounded, span


def plot_estimates(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each estimate with its interval."""
    fits, main = style.fits_of(result), style.main_fit(result)
    figure, ax = style.canvas(ax, 1.2 + 0.42 * len(fits))
    records = {label: fit.record for label, fit in fits.items()}
    colours = [BLUE if each.instrument else GREY for each in records.values()]
    forest(ax, records_table(records), colours, [each.pooled for each in records.values()])
    level = percent(main.settings.level)
    keys = {f"{level} interval": Line2D([], [], color=colours[-1], marker="o")}
    if len(set(colours)) > 1:
        keys["no instrument"] = Line2D([], [], color=GREY, marker="o")
    style.legend_above(ax, keys)
    ax.set_xlabel(style.effect_label(main.study), **LITERAL)
    return figure


def plot_groups(
    result: Fit | Comparison, columns: str | Iterable[str], ax: Axes | None = None
) -> Figure:
    """The effect in each group of one or more columns, under the overall effect."""
    fit = style.main_fit(result)
    names = as_names(columns)
    if not names:
        raise InputError("Name at least one column to group by.")
    return draw_groups(fit, {name: fit.by_group(name) for name in names}, ax)


def draw_groups(fit: Fit, groups: dict[str, Effects], ax: Axes | None = None) -> Figure:
    labels, rows, headings = [f"All (n = {fit.n:,})"], [fit.record.pooled], [0]
    for column, effects in groups.items():
        headings.append(len(rows))
        test = f"p = {effects.test.p_value:.2g}" if effects.test.df else "no test"
        labels.append(f"{style.short(fit.study.label(column), 30)} ({test})")
        for label, n in effects.table["n"].items():
            labels.append(f"{style.short(level_label(fit.study, column, label), 22)} (n = {n:,})")
        rows += [Estimate(np.nan, np.nan, (np.nan, np.nan)), *effects.rows]
    figure, ax = style.canvas(ax, 0.7 + 0.27 * len(rows))
    table = pd.DataFrame([each.row for each in rows], labels, COLUMNS)
    forest(ax, table, [ORANGE] + [BLUE] * (len(rows) - 1), rows)
    ax.axvline(fit.estimate, color=ORANGE, linewidth=0.8, linestyle="--", zorder=0)
    for k in headings:
        ax.get_yticklabels()[k].set_fontweight("bold")
    ax.set_xlabel(style.effect_label(fit.study), **LITERAL)
    return figure


def forest(
    ax: Axes,
    table: pd.DataFrame,
    colours: Sequence[str],
    found: Sequence[Estimate] = (),
    numbers: bool = True,
) -> None:
    """Draw `estimate`, `low` and `high` by row, or the pieces of any estimates `found` for them.

    A row of NaN is left blank. An interval that runs out of view ends in an arrow. The
    `numbers` are rounded by the column `se`.
    """
    spans = table[["low", "high"]].dropna().to_numpy()
    points = [
        (value, value) for value in (0, *table["estimate"].dropna()[np.isinf(spans).any(axis=1)])
    ]
    ax.set_xlim(style.view(spans, points))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.locator_params(axis="x", nbins=6)
    style.label_rows(ax, list(table.index))

    for k, (row, colour) in enumerate(zip(table.itertuples(), colours, strict=True)):
        if np.isnan(row.estimate):
            continue
        region = found[k].robust_set if found else None
        for low, high in region.intervals if region else [(row.low, row.high)]:
            segment(ax, k, low, high, colour)
        ax.plot(row.estimate, k, "o", color=colour, markersize=6)
        if numbers:
            interval = pieces(region, row.se) if region else span(row.low, row.high, row.se)
            text = f"{rounded(row.estimate, row.se)} ({interval})"
            ax.text(1.03, k, text, transform=ax.get_yaxis_transform(), va="center", size=9)


def segment(ax: Axes, y: float, low: float, high: float, colour: str) -> None:
    left, right = ax.get_xlim()
    ax.plot(np.clip([low, high], left, right), [y, y], color=colour, linewidth=1.8)
    for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
        if beyond:
            ax.plot(edge, y, arrow, color=colour, markersize=5, clip_on=False)
