"""The learners of a benchmark, side by side."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from nbiv.analyses.benchmark import Benchmark
from nbiv.analyses.side_by_side import NUISANCES, STACK
from nbiv.errors import check_kind
from nbiv.printing.labels import outcome_name
from nbiv.report import style
from nbiv.report.forest import forest
from nbiv.report.style import GREY, LITERAL, PALETTE
from nbiv.text import percent

Look = dict[str, Any]


def plot_benchmark(result: Benchmark) -> Figure:
    """Each learner's excess risk against its time in each nuisance, and its estimate."""
    check_kind(result, Benchmark, "a result of nbiv.benchmark")
    learners = result.estimates.index.union(result.table.index.unique("learner"), sort=False)
    marks = zip(learners, cycle(PALETTE), cycle("osD^vPX"), strict=False)
    looks: dict[str, Look] = {name: {"color": c, "marker": m} for name, c, m in marks}
    looks[STACK] = {"color": "black", "marker": "*", "markersize": 11}
    figure = Figure(figsize=(11, max(7, 0.6 * len(looks))), layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    table = result.table.assign(margin=result.margins)
    keys: dict[str, Any] = {}
    for name, ax in zip(NUISANCES, panels, strict=True):
        keys |= _against_time(ax, name, table.xs(name), looks)

    style.canvas(last, 0)
    rows = result.estimates.rename(index=lambda name: style.short(name, 20))
    forest(last, rows, [looks[name]["color"] for name in result.estimates.index], numbers=False)
    style.heading(last, "Estimate by rm")
    last.locator_params(axis="x", nbins=4)
    last.set_xlabel(f"Effect on {style.short(outcome_name(result.study))}", **LITERAL)

    names = [name for name in looks if name in keys]
    place: dict[str, Any] = {"loc": "outside upper center", "ncols": 6, "frameon": False}
    legend = figure.legend([keys[name] for name in names], map(style.short, names), **place)
    for text in legend.get_texts():
        text.set(**LITERAL)
    lines = (
        f"Lines are {percent(result.settings.level)} intervals. Those of the risks hold together"
    )
    figure.supxlabel(f"{lines}: one wholly below zero beats the stack.", size=9, color=GREY)
    return figure


def _against_time(
    ax: Axes, title: str, rows: pd.DataFrame, looks: dict[str, Look]
) -> dict[str, Any]:
    """Draw one nuisance, and return each learner's key for the legend."""
    style.canvas(ax, 0)
    style.heading(ax, title)
    ax.axhline(0, color=GREY, linewidth=0.8)
    keys = {
        name: ax.errorbar(row["seconds"], row["excess"], row["margin"], **looks[name])
        for name, row in rows.dropna().iterrows()
    }
    ax.set(xlabel="CPU seconds", ylabel="Held-out risk, less the stack's")
    if (rows["seconds"] > 0).any():  # a coarse clock may have seen no time pass
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    return keys
