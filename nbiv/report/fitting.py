"""How the fitting went: the spread over repeats, and the learners' weights, errors and times."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from nbiv.analyses.benchmark import Benchmark
from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.analyses.side_by_side import NUISANCES, STACK
from nbiv.errors import InputError, check_kind
from nbiv.inference.estimates import Estimate, critical_value
from nbiv.printing.labels import outcome_name
from nbiv.report import style
from nbiv.report.forest import Row, forest
from nbiv.report.style import BLUE, DASHED, GREY, PALETTE, ZERO
from nbiv.text import percent


def plot_repeats(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each repeat's own estimate and its margin of error, with a dashed line at their median."""
    fit = style.main_fit(result)
    figure, ax = style.canvas(ax, 3.2)
    margins = fit.ses * critical_value(fit.settings.level, fit.df or 1)
    places = np.arange(len(margins)) + 1
    # A margin that runs out of view shows no cap.
    ax.errorbar(places, fit.estimates, margins, fmt="o", color=BLUE, markersize=4, capsize=2)
    ax.axhline(fit.estimate, color=BLUE, zorder=0, **DASHED)
    ax.set_xlim(0.5, len(places) + 0.5)
    ax.set_ylim(style.view(np.c_[fit.estimates - margins, fit.estimates + margins]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    style.label_axes(ax, "Completed table" if fit.tables else "Repeat", f"Effect by {fit.method}")
    return figure


def plot_stack_weights(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each learner's weight in each nuisance's stack, averaged over folds and repeats."""
    fit = style.main_fit(result)
    if (stacks := fit.stack_weights).empty:
        raise InputError(f"The method {fit.method!r} fits no stacks.")
    weights = stacks.pivot_table("weight", "nuisance", "learner", fill_value=0.0, sort=False)
    figure, ax = style.canvas(ax, 1 + 0.36 * len(weights))
    keys, starts = {}, weights.cumsum(axis=1) - weights
    for (learner, shares), colour in zip(weights.items(), cycle(PALETTE), strict=False):
        bars = ax.barh(range(len(shares)), shares, 0.72, starts[learner], color=colour, ec="white")
        labels = [f"{share:.2f}" if share >= 0.06 else "" for share in shares]
        ink = "white" if colour in (PALETTE[0], PALETTE[2], PALETTE[5]) else "black"
        ax.bar_label(bars, labels, label_type="center", color=ink, size=8.5)
        keys[learner] = bars
    style.label_rows(ax, list(weights.index))
    ax.set(xlim=(0, 1), xlabel="Mean weight")
    style.legend_above(ax, keys)
    return figure


def plot_benchmark(result: Benchmark) -> Figure:
    """Each learner's excess risk against its time in each nuisance, and its estimate."""
    check_kind(result, Benchmark, "a result of nbiv.benchmark")
    learners = result.estimates.index.union(result.table.index.unique("learner"), sort=False)
    marks = zip(learners, cycle(PALETTE), cycle("osD^vPX"), strict=False)
    looks: dict[str, dict[str, Any]] = {name: {"color": c, "marker": m} for name, c, m in marks}
    looks[STACK] = {"color": "black", "marker": "*", "markersize": 11}
    figure = style.Plot(figsize=(11, max(7, 0.6 * len(looks))), layout="constrained")
    *panels, last = (style.canvas(ax, 0)[1] for ax in figure.subplots(2, 3).flat)
    keys, table = {}, result.table.assign(margin=result.margins)
    for nuisance, ax in zip(NUISANCES, panels, strict=True):
        for name, row in table.xs(nuisance).dropna().iterrows():
            keys[name] = ax.errorbar(row["seconds"], row["excess"], row["margin"], **looks[name])
        ax.axhline(0, **ZERO)
        style.label_axes(ax, "CPU seconds", "Held-out risk, less the stack's", nuisance)
        if (table.xs(nuisance)["seconds"] > 0).any():  # a coarse clock may have seen no time pass
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    style.legend_above(figure, {name: keys[name] for name in looks if name in keys}, columns=6)

    rows = []
    for name, row in result.estimates.iterrows():
        found = Estimate(row.estimate, row.se, (row.low, row.high))
        rows.append(Row(style.short(name, 20), found, looks[name]["color"]))
    forest(last, rows, numbers=False)
    last.locator_params(axis="x", nbins=4)
    outcome, level = style.short(outcome_name(result.study)), percent(result.settings.level)
    style.label_axes(last, f"Effect on {outcome}", title="Estimate by rm")
    note = "Those of the risks hold together: one wholly below zero beats the stack."
    figure.supxlabel(f"Lines are {level} intervals. {note}", size=9, color=GREY)
    return figure
