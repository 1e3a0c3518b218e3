"""Plots for doubts about the instrument: a direct effect, and imbalance."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nbiv.analyses.falsify import Falsification
from nbiv.errors import check_kind
from nbiv.inference.estimates import critical_value
from nbiv.inference.sampling import Sampling
from nbiv.postestimation.sensitivity import Sensitivity, one_se, signed_tip
from nbiv.report import style
from nbiv.report.forest import segment
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import percent


def plot_sensitivity(result: Sensitivity, ax: Axes | None = None) -> Figure:
    """The estimate and its interval against the size of the direct effect."""
    check_kind(result, Sensitivity, "a result of fit.sensitivity")
    marked = result.to_frame()[result.kind]
    # Far enough to move the estimate to 0, and by two standard errors either way.
    step = one_se(result)
    ends = [*marked, *filter(math.isfinite, [result.reduced_form, -2 * step, 2 * step])]
    curve = result.curve(np.linspace(min(ends), max(ends), 101))

    figure, ax = style.canvas(ax, 3.4)
    handles: dict[str, object] = {}
    (handles["estimate"],) = ax.plot(curve.index, curve["estimate"], color=BLUE)
    style.shade(ax, curve.index, curve["low"], curve["high"], BLUE, 0.2)
    handles[f"{percent(result.settings.level)} interval"] = Patch(color=BLUE, alpha=0.2)
    if any(result.sizes):
        handles["allowed for"] = ax.axvspan(*result.sizes, color=GREY, alpha=0.15, zorder=0)
    if 0 < abs(result.tipping_point) < math.inf:
        handles["tipping point"] = ax.axvline(signed_tip(result), color=ORANGE, linestyle="--")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.plot(0, result.fit.record.pooled.estimate, "o", color=BLUE)
    ax.margins(x=0)
    ax.set_xlabel(f"Direct effect, {style.short(result.unit, 60)}", **LITERAL)
    ax.set_ylabel(
        f"Effect of {style.short(result.study.label(result.study.treatment), 28)}", **LITERAL
    )
    style.legend_above(ax, handles)
    return figure


def plot_balance(result: Falsification, ax: Axes | None = None) -> Figure:
    """Each column's imbalance by the instrument, beside that by the treatment, in its SDs."""
    check_kind(result, Falsification, "a result of nbiv.falsify")
    table, places = result.table, np.arange(len(result.table))
    figure, ax = style.canvas(ax, 1.2 + 0.36 * len(table))
    critical = critical_value(result.settings.level, Sampling.of(result.study.setup).df)
    crude, margin = table["treatment"], critical * table["treatment_se"]
    kinds = {
        "by the instrument": (table["estimate"], table["low"], table["high"]),
        "by the treatment": (crude, crude - margin, crude + margin),
    }
    scaled = np.array(list(kinds.values())) / table["sd"].to_numpy()
    shown = np.r_[0, scaled[np.isfinite(scaled)]]
    ax.set_xlim(style.view(np.array([[shown.min(), shown.max()]])))
    handles = {}
    for name, rows, offset, colour in zip(
        kinds, scaled, (-0.14, 0.14), (BLUE, ORANGE), strict=True
    ):
        (handles[name],) = ax.plot(rows[0], places + offset, "o", color=colour)
        for place, low, high in zip(places + offset, *rows[1:], strict=True):
            segment(ax, place, low, high, colour)
    marks = np.where(table["covariate"] & ~table["covariate"].all(), " (covariate)", "")
    style.label_rows(ax, [style.short(n) + m for n, m in zip(result.labels, marks, strict=True)])
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    unit = "per unit of dose" if result.study.dose else "between the arms"
    ax.set_xlabel(f"Difference {unit}, in standard deviations, given the covariates")
    style.legend_above(ax, handles)
    return figure
