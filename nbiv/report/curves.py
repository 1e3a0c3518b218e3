"""The effect on a time to an event, beside the crude curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nbiv.analyses.arms.survival import ARMS, Survival, at_risk
from nbiv.arrays import Flags, Floats
from nbiv.data import Study
from nbiv.data.follow_up import COMPETING
from nbiv.errors import check_kind
from nbiv.printing.labels import arm_labels, time_label
from nbiv.report import style
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import percent

POINTS = 25  # of a crude curve; finer steps would show when each person had the event


def plot_survival(result: Survival) -> Figure:
    """Each arm's curve beside its crude Kaplan-Meier one, and the difference, with their bands.

    The numbers at risk stand beneath.
    """
    check_kind(result, Survival, "a result of nbiv.survival")
    study = result.study
    assert study.response.follow_up is not None
    figure = Figure(figsize=(style.WIDTH, 4.7), layout="constrained")
    grid = figure.add_gridspec(2, 1 if study.dose else 2, height_ratios=(7, 1))
    *panels, right = (figure.add_subplot(grid[0, k]) for k in range(grid.ncols))
    times = np.linspace(0, study.response.follow_up.horizon, POINTS)
    quantity = "Risk" if study.scale == "risk" else "Restricted mean"

    handles: list[tuple[str, Line2D]] = []
    names = [style.short(name) for name in arm_labels(study)]
    for left in panels:
        crude = [crude_curve(study, rows, times) for rows in study.setup.arms.values()]
        for d, colour in enumerate((ORANGE, BLUE)):
            handles.append((names[d], _draw(left, result, d, colour)))
            left.plot(times, crude[d], color=colour, linewidth=1.1, linestyle="--")
        right.plot(times, crude[1] - crude[0], color=GREY, linewidth=1.1, linestyle="--")
        left.set_ylabel(quantity)
        left.set_ylim(bottom=0)
        kind = (
            "Aalen-Johansen" if study.response.follow_up.ended(COMPETING).any() else "Kaplan-Meier"
        )
        dashes = Line2D([], [], color=GREY, linewidth=1.1, linestyle="--")
        handles.append((f"Crude, by {kind}", dashes))
    band = f"Difference, {percent(result.settings.level)} simultaneous band"
    handles.append((band, _draw(right, result, None, "black")))
    right.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    right.set_ylabel(f"Difference in {quantity.lower()}" + " per unit" * study.dose)
    labels, lines = zip(*handles, strict=True)
    legend = figure.legend(lines, labels, loc="outside upper left", ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set(**LITERAL)
    _count(figure.add_subplot(grid[1, 0]), figure.axes[0], study)
    return figure


def _count(ax: Axes, above: Axes, study: Study) -> None:
    """The numbers at risk, at the ticks of the plot `above`."""
    above.locator_params(axis="x", nbins=5)
    low, high = above.get_xlim()
    times = [float(f"{tick:.9g}") for tick in above.get_xticks() if low <= tick <= high]
    counts = at_risk(study, times)
    rows = zip(ARMS, arm_labels(study), (ORANGE, BLUE), strict=True)
    arms, names, colours = zip(*([("all", "All", "black")] if study.dose else rows), strict=True)
    for k, (arm, colour) in enumerate(zip(arms, colours, strict=True)):
        for time, count in counts[arm].items():
            ax.text(time, k, f"{count:,}", color=colour, ha="center", va="center", size=9)
    style.label_rows(ax, [style.short(name, 18) for name in names])
    ax.tick_params(axis="y", labelsize=9, pad=10 + 2.5 * len(f"{study.n:,}"))
    ax.set(xlim=(low, high), xticks=[], frame_on=False)
    ax.set_title("Number at risk", loc="left", size=9)


def _draw(ax: Axes, result: Survival, d: int | None, colour: str) -> Line2D:
    style.canvas(ax, 0)
    band = result.band(d)
    ax.set_xlim(0, 1.02 * band["time"].max())
    ax.set_xlabel(style.short(time_label(result.study), 44), **LITERAL)
    (line,) = ax.plot(band["time"], band["estimate"], "o-", color=colour, markersize=3)
    style.shade(ax, band["time"], band["low"], band["high"], colour, 0.15)
    return line


def crude_curve(study: Study, rows: Flags, times: Floats) -> Floats:
    """The cumulative incidence in these rows, or their restricted mean, with no adjustment."""
    from statsmodels.duration.survfunc import CumIncidenceRight

    assert study.response.follow_up is not None
    rows = rows & np.isfinite(study.response.follow_up.time)
    time, ending = study.response.follow_up.time[rows], study.response.follow_up.ending[rows]
    if not ending.any():
        return study.response.follow_up.without_event(times)
    fitted = CumIncidenceRight(time, ending, freq_weights=study.w[rows])
    jumps, passed = (
        np.diff(fitted.cinc[0], prepend=0),
        np.searchsorted(fitted.times, times, "right"),
    )
    risk, sums = (np.r_[0, values.cumsum()][passed] for values in (jumps, jumps * fitted.times))
    return risk if study.scale == "risk" else times * (1 - risk) + sums
