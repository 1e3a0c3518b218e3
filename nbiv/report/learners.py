"""The learners of a benchmark, side by side."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nbiv.errors import check_kind
from nbiv.estimators.side_by_side import NUISANCES, STACK
from nbiv.inference.estimates import critical_value
from nbiv.inference.sampling import Sampling
from nbiv.report import style
from nbiv.report.forest import forest
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.results.benchmark import Benchmark
from nbiv.results.labels import outcome_name
from nbiv.text import percent


def plot_benchmark(result: Benchmark) -> Figure:
    """Each learner's excess risk, weight and time in each nuisance, and its estimate."""
    check_kind(result, Benchmark, "a result of nbiv.benchmark")
    level = result.settings.level
    critical = critical_value(level, Sampling.of(result.study).df)
    figure = Figure(figsize=(10, 3.2 + 0.72 * len(result.estimates)), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06, hspace=0.08)  # type: ignore[union-attr,call-arg]
    *panels, last = figure.subplots(3, 2).T.flat
    for name, ax in zip(NUISANCES, panels, strict=True):
        block = result.table.xs(name)
        excess, margin = block["excess"], critical * block["excess_se"]
        rows = pd.DataFrame({"estimate": excess, "low": excess - margin, "high": excess + margin})
        _panel(ax, name, rows)
        ax.set_xlabel("Held-out risk, less the stack's")
        notes = [f"{row.weight:.2f}   {row.seconds:.3f} s" for row in block.itertuples()]
        for y, text in [(-1, "weight, CPU"), *enumerate(notes)]:
            where = ax.get_yaxis_transform()
            ax.text(
                1.02, y, text.replace("nan s", ""), transform=where, va="center", size=9, c=GREY
            )
    _panel(last, "Estimate by rm", result.estimates)
    last.set_xlabel(f"Effect on {style.short(outcome_name(result.study))}", **LITERAL)
    figure.supxlabel(f"Lines are {percent(level)} intervals.", size=9, color=GREY)
    return figure


def _panel(ax: Axes, title: str, rows: pd.DataFrame) -> None:
    style.canvas(ax, 0)
    colours = [ORANGE if learner == STACK else BLUE for learner in rows.index]
    forest(ax, rows.rename(index=lambda name: style.short(name, 20)), colours, numbers=False)
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(title, loc="left", size=11, weight="bold")
