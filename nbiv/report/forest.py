"""Forest plots: of methods, and of groups."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nbiv.data.roles import as_names
from nbiv.errors import InputError
from nbiv.inference.estimates import COLUMNS
from nbiv.report import style
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.results.comparison import Comparison
from nbiv.results.effects import Effects
from nbiv.results.facts import records_table
from nbiv.results.fit import Fit
from nbiv.results.labels import level_label
from nbiv.text import percent, rounded, span


def plot_estimates(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each estimate with its interval, and beneath it the robust set."""
    fits, main = style.fits_of(result), style.main_fit(result)
    figure, ax = style.canvas(ax, 1.2 + 0.42 * len(fits))
    table = records_table({label: fit.record for label, fit in fits.items()})
    sets = {k: fit.robust_set() for k, fit in enumerate(fits.values()) if fit.first_stage}
    colours = [BLUE if k in sets else GREY for k in range(len(fits))]
    ends = [pair for found in sets.values() if found.bounded for pair in found.intervals]
    forest(ax, table, colours, ends)
    for k, found in sets.items():
        for low, high in found.intervals:
            segment(ax, k + 0.24, low, high, ORANGE)

    level = percent(main.settings.level)
    keys = {f"{level} interval": Line2D([], [], color=colours[-1], marker="o")}
    if sets:
        keys[f"{level} robust set"] = Line2D([], [], color=ORANGE, linewidth=2)
    if 0 < len(sets) < len(fits):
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
    rows = [(f"All (n = {fit.n:,})", fit.estimate, fit.se, *fit.ci)]
    headings = [0]
    for column, effects in groups.items():
        headings.append(len(rows))
        title = f"{style.short(fit.study.label(column), 30)} (p = {effects.test.p_value:.2g})"
        rows.append((title, np.nan, np.nan, np.nan, np.nan))
        for label, value, se, low, high, _, n in effects.table.itertuples():
            rows.append(
                (
                    f"{style.short(level_label(fit.study, column, label), 22)} (n = {n:,})",
                    value,
                    se,
                    low,
                    high,
                )
            )
    figure, ax = style.canvas(ax, 0.7 + 0.27 * len(rows))
    table = pd.DataFrame(rows, columns=["label", *COLUMNS[:4]]).set_index("label")
    forest(ax, table, [ORANGE] + [BLUE] * (len(rows) - 1))
    ax.axvline(fit.estimate, color=ORANGE, linewidth=0.8, linestyle="--", zorder=0)
    for k in headings:
        ax.get_yticklabels()[k].set_fontweight("bold")
    ax.set_xlabel(style.effect_label(fit.study), **LITERAL)
    return figure


def forest(
    ax: Axes,
    table: pd.DataFrame,
    colours: Sequence[str],
    also: Sequence[tuple[float, float]] = (),
    numbers: bool = True,
) -> None:
    """Draw `estimate`, `low` and `high` by row, in a view that holds the intervals `also`.

    A row of NaN is left blank. An interval that runs out of view ends in an arrow. The
    `numbers` are rounded by the column `se`.
    """
    ax.set_xlim(style.view(table[["low", "high"]].dropna().to_numpy(), [*also, (0, 0)]))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.locator_params(axis="x", nbins=6)
    style.label_rows(ax, list(table.index))

    for k, (row, colour) in enumerate(zip(table.itertuples(), colours, strict=True)):
        if np.isnan(row.estimate):
            continue
        segment(ax, k, row.low, row.high, colour)
        ax.plot(row.estimate, k, "o", color=colour, markersize=6)
        if numbers:
            text = f"{rounded(row.estimate, row.se)} ({span(row.low, row.high, row.se)})"
            ax.text(1.03, k, text, transform=ax.get_yaxis_transform(), va="center", size=9)


def segment(ax: Axes, y: float, low: float, high: float, colour: str) -> None:
    left, right = ax.get_xlim()
    ax.plot(np.clip([low, high], left, right), [y, y], color=colour, linewidth=1.8)
    for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
        if beyond:
            ax.plot(edge, y, arrow, color=colour, markersize=5, clip_on=False)
