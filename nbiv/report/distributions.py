"""The counterfactual distribution functions."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nbiv.analyses.arms.counterfactual import Counterfactual
from nbiv.errors import check_kind
from nbiv.printing.labels import arm_labels
from nbiv.report import style
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import percent


def plot_counterfactual(result: Counterfactual, ax: Axes | None = None) -> Figure:
    """P(Y(0) <= y) and P(Y(1) <= y), each with a band that holds at all its steps at once."""
    check_kind(result, Counterfactual, "a result of nbiv.counterfactual")
    figure, ax = style.canvas(ax, 4)
    handles: dict[str, object] = {}
    for d, (arm, colour) in enumerate(zip(arm_labels(result.study), (ORANGE, BLUE), strict=True)):
        band, label = result.band(d), f"Y({d}), {arm}"
        if result.study.response.levels is not None:  # one step, from the low value to the high
            band = band.iloc[[0, 0]].assign(y=result.study.response.levels)
        (handles[label],) = ax.step(band["y"], band["estimate"], where="post", color=colour)
        ax.fill_between(
            band["y"], band["low"], band["high"], step="post", color=colour, alpha=0.2, linewidth=0
        )
    handles[f"{percent(result.settings.level)} simultaneous band"] = Patch(color=GREY, alpha=0.25)
    style.legend_above(ax, handles)
    group = "" if result.group is None else f", where {style.short(result.group_label, 44)}"
    ax.set_xlabel(f"{style.short(result.study.label(result.study.outcome), 44)}{group}", **LITERAL)
    ax.set(ylim=(0, 1), ylabel="Share at or below")
    ax.margins(x=0)
    return figure
