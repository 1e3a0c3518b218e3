"""The paper's Figure 2: RM against DS, without and with interaction, from their tables' rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from reproduce.paper.tables.summary import BOX, FAR

PANELS = {"S.3": "Without interaction", "S.4": "With interaction"}
# By label: the method, the letter of its panel, its colour, and its shift along the axis.
STYLES = {
    "RM": ("rm", "", "#0072B2", -0.28),
    "DS": ("ds", "", "#E69F00", 0.0),
    "DS, strength of either sign": ("ds", "b", "#CC79A7", 0.28),
}


def figure_2(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots(3, 2, sharex="col", sharey="row", height_ratios=[1.5, 1, 1])
    for (top, middle, bottom), (table, title) in zip(axes.T, PANELS.items(), strict=True):
        first = rows[(rows["panel"] == table) & (rows["method"] == "rm")]
        for method, letter, colour, shift in STYLES.values():
            own = rows[(rows["panel"] == table + letter) & (rows["method"] == method)]
            places = np.arange(len(own)) + shift
            for place, (_, row) in zip(places, own.iterrows(), strict=True):
                _box(top, place, row, colour)
            _points(middle, places, own, "sd_accuracy", colour)
            _points(bottom, places, own, "coverage", colour)
        for axis, target in ((top, 0), (middle, 1), (bottom, 0.95)):
            axis.axhline(target, color="0.5", linestyle="--", linewidth=0.8, zorder=0)
            axis.spines[["top", "right"]].set_visible(False)
        top.set(title=title, ylim=(-1.15 * FAR, 1.15 * FAR))
        labels = [f"n = {row.n:,}\n{row.replicates:,} runs" for row in first.itertuples()]
        bottom.set_xticks(range(len(first)), labels)
        bottom.set_xlim(-0.5, len(first) - 0.5)
    names = [
        "Estimate − truth\n(middle 50% and 95%)",
        "Average SE / SD",
        "Coverage of 95% intervals",
    ]
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(name)

    keys = [Line2D([], [], color=style[2], linewidth=6, label=k) for k, style in STYLES.items()]
    keys += [
        Line2D([], [], color="0.3", marker="o", label="nbiv ± 2 Monte Carlo errors"),
        Line2D([], [], color="0.3", marker="D", fillstyle="none", linestyle="", label="Published"),
        Line2D([], [], color="red", marker=r"$\%$", linestyle="", label=f"Share beyond ±{FAR}"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(STYLES), frameon=False)
    return figure


def _box(axis: Axes, place: float, row: pd.Series, colour: str) -> None:
    ends = dict(zip(["whislo", "q1", "q3", "whishi"], row[list(BOX)], strict=True))
    axis.bxp(
        [ends | {"med": row["median_bias"]}],
        positions=[place],
        widths=0.22,
        manage_ticks=False,
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": colour},
        medianprops={"color": "black"},
    )
    for side, count in ((-1, row["far_below"]), (1, row["far_above"])):
        if count:
            share = f"{100 * count / row['replicates']:.3g}%"
            label = axis.text(place, side * 1.07 * FAR, share, c="red", ha="center", va="center")
            label.set_bbox({"color": "white", "pad": 1})  # over the whisker


def _points(axis: Axes, places: np.ndarray, rows: pd.DataFrame, measure: str, colour: str) -> None:
    axis.errorbar(places - 0.05, rows[measure], 2 * rows[f"{measure}_error"], fmt="o", color=colour)
    axis.plot(places + 0.05, rows[f"published_{measure}"], "D", color=colour, fillstyle="none")
