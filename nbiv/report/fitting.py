"""How the cross-fitting went: the spread over repeats, and the learners' weights."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.errors import InputError
from nbiv.inference.estimates import critical_value
from nbiv.report import style
from nbiv.report.style import PALETTE


def plot_repeats(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each repeat's own estimate and its margin of error, with a dashed line at their median."""
    fits, main = style.fits_of(result), style.main_fit(result)
    fits = {
        label: fit for label, fit in fits.items() if fit.record.flexible == main.record.flexible
    }
    most = max(len(fit.estimates) for fit in fits.values())
    figure, ax = style.canvas(ax, 3.2)
    spans = [
        fit.estimates[:, None]
        + np.outer(fit.ses, [-1, 1]) * critical_value(main.settings.level, fit.df or 1)
        for fit in fits.values()
    ]
    bottom, top = ax.set_ylim(style.view(np.vstack(spans)))
    handles = {}
    for k, (label, fit) in enumerate(fits.items()):
        places = np.arange(1, len(fit.estimates) + 1) + 0.6 * ((k + 0.5) / len(fits) - 0.5)
        (handles[label],) = ax.plot(places, fit.estimates, "o", color=PALETTE[k], markersize=4)
        low, high = spans[k].T
        ax.vlines(places, low, high, color=PALETTE[k], linewidth=1.1)
        for beyond, edge, arrow in ((low < bottom, bottom, "v"), (high > top, top, "^")):
            for place in places[beyond]:
                ax.plot(place, edge, arrow, color=PALETTE[k], markersize=4, clip_on=False)
        ax.axhline(fit.estimate, color=PALETTE[k], linewidth=0.8, linestyle="--", zorder=0)
    ax.set_xlim(0.5, most + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.yaxis.set_major_formatter("{x:z,g}")  # a multiplier would sit under the legend
    ax.set_xlabel("Repeat")
    ax.set_ylabel("Effect")
    style.legend_above(ax, handles)
    return figure


def plot_stack_weights(result: Fit | Comparison, ax: Axes | None = None) -> Figure:
    """Each learner's weight in each nuisance's stack, averaged over folds and repeats."""
    fit = style.main_fit(result)
    if fit.stack_weights.empty:
        raise InputError(f"The method {fit.method!r} fits no stacks.")
    weights = fit.stack_weights.pivot_table(
        "weight", "nuisance", "learner", fill_value=0.0, sort=False
    )
    figure, ax = style.canvas(ax, 1 + 0.36 * len(weights))
    handles = {}
    starts = weights.cumsum(axis=1) - weights
    for learner, colour in zip(weights, cycle(PALETTE), strict=False):
        shares = weights[learner]
        handles[learner] = bars = ax.barh(
            range(len(weights)), shares, 0.72, starts[learner], color=colour, edgecolor="white"
        )
        labels = [f"{share:.2f}" if share >= 0.06 else "" for share in shares]
        ink = "white" if colour in (PALETTE[0], PALETTE[2], PALETTE[5]) else "black"
        ax.bar_label(bars, labels, label_type="center", color=ink, size=8.5)
    style.label_rows(ax, list(weights.index))
    ax.set(xlim=(0, 1), xlabel="Mean weight")
    style.legend_above(ax, handles)
    return figure
