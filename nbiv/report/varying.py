"""How the effect varies: along one column, and by quarter of the predicted effect."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nbiv.errors import check_kind
from nbiv.postestimation.curve import SPARSE, WEAK, Curve
from nbiv.postestimation.heterogeneity import MOST_SHOWN, PROFILE, Heterogeneity
from nbiv.printing.labels import term_label
from nbiv.report import style
from nbiv.report.forest import forest
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import p_equals, percent

HATCHES = {WEAK: "//", SPARSE: ".."}


def plot_curve(result: Curve, ax: Axes | None = None) -> Figure:
    """The curve with its intervals and band, over a tick for each percentile of the column."""
    check_kind(result, Curve, "a result of Fit.curve")
    figure, ax = style.canvas(ax, 4.2)
    table, level = result.table.sort_values("at"), percent(result.level)
    at, overall = table["at"].to_numpy(), result.record.pooled.estimate
    keys: dict[str, Any] = {
        "estimate": ax.plot(at, table["estimate"], "o-" if len(at) < 12 else "-", color=BLUE)[0],
        f"{level} interval": style.shade(ax, at, table["low"], table["high"], BLUE, 0.25),
        f"{level} band": style.shade(ax, at, table["band_low"], table["band_high"], BLUE, 0.13),
        "overall": ax.axhline(overall, color=ORANGE, linewidth=1.2, linestyle="--"),
    }
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    # A doubtful point stands for the way to halfway to its neighbours.
    edges = np.r_[at[0], (at[1:] + at[:-1]) / 2, at[-1]]
    for doubt, low, high in result.stretches():
        ends = edges[np.searchsorted(at, low)], edges[np.searchsorted(at, high, "right")]
        keys[doubt] = ax.axvspan(
            *ends,
            facecolor=(1, 1, 1, 0.55),
            edgecolor="0.7",
            hatch=HATCHES[doubt],
            linewidth=0,
            zorder=3,
        )
    ticks = result.percentiles[(at[0] <= result.percentiles) & (result.percentiles <= at[-1])]
    ax.vlines(
        ticks, 0, 0.025, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.7, zorder=4
    )
    trusted = table[table["doubt"] == ""] if table["doubt"].eq("").any() else table
    ax.set_ylim(
        style.view(trusted[["band_low", "band_high"]].to_numpy(), [(0, 0), (overall, overall)])
    )
    ax.margins(x=0.01)
    ax.set_xlabel(style.short(result.name, 60), **LITERAL)
    ax.set_ylabel(fill(style.effect_label(result.record.study), 45), **LITERAL)
    style.legend_above(ax, keys, columns=3 if len(keys) > 5 else 5)
    return figure


def plot_heterogeneity(result: Heterogeneity) -> Figure:
    """The effect in each quarter, and the covariates that most set the quarters apart."""
    check_kind(result, Heterogeneity, "a result of Fit.heterogeneity")
    study, gaps = result.record.study, result.profile["gap"][:MOST_SHOWN]
    figure, (top, *rest) = style.stacked([2.3, *[0.9 + 0.27 * len(gaps)] * (not gaps.empty)])
    forest(
        top, result.table.rename(index="{} quarter".format), [BLUE] * len(result.table), result.rows
    )
    top.axvline(
        result.record.pooled.estimate, color=ORANGE, linewidth=1.2, linestyle="--", zorder=0
    )
    style.heading(top, f"By predicted effect (the same for everyone: {p_equals(result.p_value)})")
    top.set_xlabel(style.effect_label(study), **LITERAL)
    for ax in rest:
        ax.barh(range(len(gaps)), gaps, height=0.55, color=BLUE, alpha=0.7)
        ax.axvline(0, color=GREY, linewidth=0.8)
        style.label_rows(ax, [style.short(term_label(study, name)) for name in gaps.index])
        style.heading(ax, PROFILE)
        ax.set_xlabel("Mean in the highest quarter less that in the lowest (standard deviations)")
    return figure
