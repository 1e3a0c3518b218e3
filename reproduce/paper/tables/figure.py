"""The paper's Figure 2: RM against DS, without and with interaction."""

from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nbiv.simulation import Replicates
from reproduce.paper.tables.grid import Key

PANELS = {"S.3": "Without interaction", "S.4": "With interaction"}
# By label: the method, the letter of its panel, its colour, and its shift along the axis.
STYLES = {
    "RM": ("rm", "", "#0072B2", -0.28),
    "DS": ("ds", "", "#E69F00", 0.0),
    "DS, strength of either sign": ("ds", "b", "#CC79A7", 0.28),
}
LIMIT = 0.5


def figure_2(rows: pd.DataFrame, results: dict[Key, Replicates]) -> Figure:
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots(3, 2, sharex="col", sharey="row", height_ratios=[1.5, 1, 1])
    for (top, middle, bottom), (table, title) in zip(axes.T, PANELS.items(), strict=True):
        sizes = list(rows["n"][rows["table"] == table].unique())
        for method, letter, colour, shift in STYLES.values():
            own = rows[(rows["panel"] == table + letter) & (rows["method"] == method)]
            places = np.arange(len(own)) + shift
            for place, n in zip(places, own["n"], strict=True):
                _box(top, place, results[table + letter, n], method, colour)
            _points(middle, places, own, "sd_accuracy", colour)
            _points(bottom, places, own, "coverage", colour)
        for axis, target in ((top, 0), (middle, 1), (bottom, 0.95)):
            axis.axhline(target, color="0.5", linestyle="--", linewidth=0.8, zorder=0)
            axis.spines[["top", "right"]].set_visible(False)
        top.set(title=title, ylim=(-1.15 * LIMIT, 1.15 * LIMIT))
        labels = [f"n = {n:,}\n{len(results[table, n]):,} replicates" for n in sizes]
        bottom.set_xticks(range(len(sizes)), labels)
        bottom.set_xlim(-0.5, len(sizes) - 0.5)
    names = ["Estimate − truth", "Average SE / SD", "Coverage of 95% intervals"]
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(name)

    keys = [Line2D([], [], color=style[2], linewidth=6, label=k) for k, style in STYLES.items()]
    keys += [
        Line2D([], [], color="0.3", marker="o", label="nbiv ± 2 Monte Carlo errors"),
        Line2D([], [], color="0.3", marker="D", fillstyle="none", linestyle="", label="Published"),
        Line2D([], [], color="red", marker="$3$", linestyle="", label=f"Count beyond ±{LIMIT}"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(STYLES), frameon=False)
    return figure


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _box(axis: Axes, place: float, replicates: Replicates, method: str, colour: str) -> None:
    estimates = replicates.values.get(f"{method}.estimate", pd.Series(dtype=float)).to_numpy()
    deviation = estimates[np.isfinite(estimates)] - replicates.settings["truth"]
    if not len(deviation):
        return
    drawn = axis.boxplot(
        deviation,
        positions=[place],
        widths=0.22,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": colour},
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
    )
    outliers = np.asarray(drawn["fliers"][0].get_ydata())
    shown = outliers[abs(outliers) <= LIMIT]  # the rest are counted instead
    drawn["fliers"][0].set_data(np.full(len(shown), place), shown)
    for side in (-1, 1):
        if count := int((side * deviation > LIMIT).sum()):
            axis.text(place, side * 1.07 * LIMIT, str(count), color="red", ha="center", va="center")


def _points(axis: Axes, places: np.ndarray, rows: pd.DataFrame, measure: str, colour: str) -> None:
    axis.errorbar(places - 0.05, rows[measure], 2 * rows[f"{measure}_error"], fmt="o", color=colour)
    axis.plot(places + 0.05, rows[f"published_{measure}"], "D", color=colour, fillstyle="none")
