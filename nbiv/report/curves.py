"""Plots of a curve in its band: along a column, a direct effect, the outcome or time."""

import math
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nbiv.analyses.arms.counterfactual import Counterfactual
from nbiv.analyses.arms.survival import ARMS, Survival, at_risk
from nbiv.arrays import Flags, Floats
from nbiv.data import Study
from nbiv.data.follow_up import COMPETING
from nbiv.errors import check_kind
from nbiv.postestimation.curve import SPARSE, WEAK, Curve
from nbiv.postestimation.sensitivity import Sensitivity, one_se, signed_tip
from nbiv.printing.labels import arm_labels, time_label
from nbiv.report import style
from nbiv.report.style import BLUE, DASHED, GREY, ORANGE, ZERO
from nbiv.text import percent

POINTS = 25  # of a crude curve; finer steps would show when each person had the event
HATCHES = {WEAK: "//", SPARSE: ".."}
VEIL: dict[str, Any] = {"facecolor": (1, 1, 1, 0.55), "edgecolor": "0.7", "linewidth": 0}


def plot_curve(result: Curve, ax: Axes | None = None) -> Figure:
    """The curve with its intervals and band, over a tick for each percentile of the column."""
    check_kind(result, Curve, "a result of Fit.curve")
    figure, ax = style.canvas(ax, 4.2)
    table, level = result.table.sort_values("at"), percent(result.level)
    at, overall = table["at"].to_numpy(), result.record.pooled.estimate
    keys = {
        "estimate": ax.plot(at, table["estimate"], "o-" if len(at) < 12 else "-", color=BLUE)[0],
        f"{level} interval": style.shade(ax, at, table["low"], table["high"], BLUE, 0.25),
        f"{level} band": style.shade(ax, at, table["band_low"], table["band_high"], BLUE, 0.13),
        "overall": ax.axhline(overall, color=ORANGE, **DASHED),
    }
    ax.axhline(0, **ZERO)
    # A doubtful point stands for the way to halfway to its neighbours.
    edges = np.r_[at[0], (at[1:] + at[:-1]) / 2, at[-1]]
    for doubt, low, high in result.stretches():
        ends = edges[np.searchsorted(at, low)], edges[np.searchsorted(at, high, "right")]
        keys[doubt] = ax.axvspan(*ends, hatch=HATCHES[doubt], zorder=3, **VEIL)
    ticks = result.percentiles[(at[0] <= result.percentiles) & (result.percentiles <= at[-1])]
    height = ax.get_xaxis_transform()
    ax.vlines(ticks, 0, 0.025, transform=height, color=GREY, linewidth=0.7, zorder=4)
    trusted = table[table["doubt"] == ""] if table["doubt"].eq("").any() else table
    bands = trusted[["band_low", "band_high"]].to_numpy()
    ax.set_ylim(style.view(bands, [(0, 0), (overall, overall)]))
    ax.margins(x=0.01)
    effect = fill(style.effect_label(result.record.study), 45)
    style.label_axes(ax, style.short(result.name, 60), effect)
    style.legend_above(ax, keys, columns=3 if len(keys) > 5 else 5)
    return figure


def plot_sensitivity(result: Sensitivity, ax: Axes | None = None) -> Figure:
    """The estimate and its interval against the size of the direct effect."""
    check_kind(result, Sensitivity, "a result of Fit.sensitivity")
    # Far enough to move the estimate to 0, and by two standard errors either way.
    reach = filter(math.isfinite, [result.reduced_form, -2 * one_se(result), 2 * one_se(result)])
    ends = [*result.to_frame()[result.kind], *reach]
    curve = result.curve(np.linspace(min(ends), max(ends), 101))

    figure, ax = style.canvas(ax, 3.4)
    band = style.shade(ax, curve.index, curve["low"], curve["high"], BLUE, 0.2)
    (line,) = ax.plot(curve.index, curve["estimate"], color=BLUE)
    keys = {"estimate": line, f"{percent(result.settings.level)} interval": band}
    if any(result.sizes):
        keys["allowed for"] = ax.axvspan(*result.sizes, color=GREY, alpha=0.15, zorder=0)
    if 0 < abs(result.tipping_point) < math.inf:
        keys["tipping point"] = ax.axvline(signed_tip(result), color=ORANGE, **DASHED)
    ax.axhline(0, **ZERO)
    ax.plot(0, result.fit.record.pooled.estimate, "o", color=BLUE)
    ax.margins(x=0)
    treatment = style.short(result.study.label(result.study.treatment), 28)
    style.label_axes(ax, f"Direct effect, {style.short(result.unit, 60)}", f"Effect of {treatment}")
    style.legend_above(ax, keys)
    return figure


def plot_counterfactual(result: Counterfactual, ax: Axes | None = None) -> Figure:
    """P(Y(0) <= y) and P(Y(1) <= y), each with a band that holds at all its steps at once."""
    check_kind(result, Counterfactual, "a result of nbiv.counterfactual")
    figure, ax = style.canvas(ax, 4)
    keys: dict[str, object] = {}
    for d, (arm, colour) in enumerate(zip(arm_labels(result.study), (ORANGE, BLUE), strict=True)):
        band = result.band(d)
        if result.study.response.levels is not None:  # one step, from the low value to the high
            band = band.iloc[[0, 0]].assign(y=result.study.response.levels)
        y, low, high = band["y"], band["low"], band["high"]
        (keys[f"Y({d}), {arm}"],) = ax.step(y, band["estimate"], where="post", color=colour)
        ax.fill_between(y, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
    keys[f"{percent(result.settings.level)} simultaneous band"] = Patch(color=GREY, alpha=0.25)
    style.legend_above(ax, keys)
    outcome = style.short(result.study.label(result.study.outcome), 44)
    group = "" if result.group is None else f", where {style.short(result.group_label, 44)}"
    style.label_axes(ax, outcome + group, "Share at or below")
    ax.set(ylim=(0, 1), xmargin=0)
    return figure


def plot_survival(result: Survival) -> Figure:
    """Each arm's curve beside its crude Kaplan-Meier one, and the difference, with their bands.

    The numbers at risk stand beneath.
    """
    check_kind(result, Survival, "a result of nbiv.survival")
    study = result.study
    assert study.follow_up is not None
    figure = style.Plot(figsize=(style.WIDTH, 4.7), layout="constrained")
    grid = figure.add_gridspec(2, 1 if study.dose else 2, height_ratios=(7, 1))
    panels = [figure.add_subplot(grid[0, k]) for k in range(grid.ncols)]
    left, right = panels[0], panels[-1]
    quantity = "Risk" if study.scale == "risk" else "Restricted mean"
    step = "unit" if study.per == 1 else f"{study.per:g} units"
    unit = f" per {step}" if study.dose else ""

    keys = {}
    if not study.dose:
        times = np.linspace(0, study.follow_up.horizon, POINTS)
        crude = [crude_curve(study, rows, times) for rows in study.setup.arms.values()]
        for d, colour in enumerate((ORANGE, BLUE)):
            keys[arm_labels(study)[d]] = _over_time(left, result, d, colour, quantity)
            left.plot(times, crude[d], color=colour, **DASHED)
        left.set_ylim(bottom=0)
        kind = "Aalen-Johansen" if study.follow_up.ended(COMPETING).any() else "Kaplan-Meier"
        (keys[f"Crude, by {kind}"],) = right.plot(times, crude[1] - crude[0], color=GREY, **DASHED)
    line = _over_time(right, result, None, "black", f"Difference in {quantity.lower()}{unit}")
    keys[f"Difference, {percent(result.settings.level)} simultaneous band"] = line
    right.axhline(0, **ZERO)
    style.legend_above(figure, keys, columns=2)
    _numbers_at_risk(figure.add_subplot(grid[1, 0]), left, study)
    return figure


def _over_time(ax: Axes, result: Survival, d: int | None, colour: str, label: str) -> object:
    style.canvas(ax, 0)
    band = result.band(d)
    ax.set_xlim(0, 1.02 * band["time"].max())
    style.label_axes(ax, style.short(time_label(result.study), 44), label)
    style.shade(ax, band["time"], band["low"], band["high"], colour, 0.15)
    return ax.plot(band["time"], band["estimate"], "o-", color=colour, markersize=3)[0]


def _numbers_at_risk(ax: Axes, above: Axes, study: Study) -> None:
    """At the ticks of the plot `above`."""
    above.locator_params(axis="x", nbins=5)
    low, high = above.get_xlim()
    times = [float(f"{tick:.9g}") for tick in above.get_xticks() if low <= tick <= high]
    counts = at_risk(study, times)
    colours = {"all": "black"} if study.dose else dict(zip(ARMS, (ORANGE, BLUE), strict=True))
    for k, (arm, colour) in enumerate(colours.items()):
        for time, count in counts[arm].items():
            ax.text(time, k, f"{count:,}", color=colour, ha="center", va="center", size=9)
    style.label_rows(ax, ["All"] if study.dose else [style.short(n, 18) for n in arm_labels(study)])
    ax.tick_params(axis="y", labelsize=9, pad=10 + 2.5 * len(f"{study.n:,}"))
    ax.set(xlim=(low, high), xticks=[], frame_on=False)
    ax.set_title("Number at risk", loc="left", size=9)


def crude_curve(study: Study, rows: Flags, times: Floats) -> Floats:
    """The cumulative incidence in these rows, or their restricted mean, with no adjustment."""
    from statsmodels.duration.survfunc import CumIncidenceRight

    assert study.follow_up is not None
    rows = rows & np.isfinite(study.follow_up.time)
    time, ending = study.follow_up.time[rows], study.follow_up.ending[rows]
    if not ending.any():
        return study.follow_up.without_event(times)
    fitted = CumIncidenceRight(time, ending, freq_weights=study.w[rows])
    jumps = np.diff(fitted.cinc[0], prepend=0)
    passed = np.searchsorted(fitted.times, times, "right")
    risk, sums = (np.r_[0, values.cumsum()][passed] for values in (jumps, jumps * fitted.times))
    return risk if study.scale == "risk" else times * (1 - risk) + sums
