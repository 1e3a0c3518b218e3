"""What the plots share."""

import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.errors import check_kind
from nbiv.printing.labels import dose_step, outcome_name

WIDTH = 8.0
WILD = 8  # times the median width; a wider interval would squash the others
# Okabe and Ito's colours, which stay apart under colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[1], "#6B7280"
# For any text that may hold a user's words, in which $ is a currency.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
ZERO: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 0}
DASHED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1}


class Plot(Figure):
    """A notebook shows a plain `Figure` only after pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def canvas(ax: Axes | None, height: float) -> tuple[Figure, Axes]:
    """The user's axes or new ones. Without pyplot, no window opens and nothing needs closing."""
    if ax is None:
        ax = Plot(figsize=(WIDTH, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure, ax


def label_axes(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    if y:
        ax.set_ylabel(y, **LITERAL)
    if title:
        ax.set_title(title, loc="left", size=11, weight="bold")


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The figure as "png", "pdf" or "svg". In SVG the viewer's own fonts set the text."""
    file = BytesIO()
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "nbiv"})
    with settings, warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    return file.getvalue()


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))


def short(text: object, most: int = 32) -> str:
    """One printable line, cut in the middle: long names often differ only at the end."""
    line = printable(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def view(spans: Floats, also: Sequence[tuple[float, float]] = ()) -> tuple[float, float]:
    """Axis limits that hold `spans`, shape (k, 2), and `also`, except any that are wild."""
    spans = spans[np.isfinite(spans).all(axis=1)]
    widths = np.diff(spans)
    typical = np.quantile(widths[widths > 0], 0.5, method="lower") if widths.any() else 0.0
    spans = np.vstack([spans, *also])
    tame = spans[np.diff(spans)[:, 0] <= WILD * typical]
    margin = 0.06 * np.ptp(tame) or 1.0
    return tame.min() - margin, tame.max() + margin


def shade(ax: Axes, x: Any, low: Any, high: Any, colour: str, alpha: float) -> object:
    """A band. Where it is unbounded it fills the plot's height, and says so."""
    look: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0}
    if (endless := ~np.isfinite(np.asarray(high - low))).any():
        height = ax.get_xaxis_transform()
        ax.fill_between(x, 0, 1, endless, transform=height, **look)
        if not ax.texts:
            start = np.asarray(x)[endless][0]
            ax.text(start, 0.97, " unbounded", transform=height, va="top", size=9, color=GREY)
    return ax.fill_between(x, low, high, **look)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows 0, 1, ..., from the top down."""
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=7)
    ax.spines["left"].set_visible(False)


def legend_above(where: Axes | Figure, keys: dict[str, Any], columns: int = 5) -> None:
    place: dict[str, Any] = {"loc": "outside upper left"}
    if isinstance(where, Axes):
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    names = [short(name, 36) for name in keys]
    legend = where.legend(keys.values(), names, ncols=columns, frameon=False, **place)
    for text in legend.get_texts():
        text.set(**LITERAL)


def main_fit(result: Fit | Comparison) -> Fit:
    """A comparison's details are those of one row: `rm`, if it could run."""
    if isinstance(result, Comparison):
        return result.main
    return check_kind(result, Fit, "one result of nbiv.estimate or nbiv.compare")


def effect_label(study: Study) -> str:
    label = study.label(study.treatment)
    treatment = short(dose_step(study, label), 50) if study.dose else short(label)
    outcome = short(outcome_name(study), 56 if study.follow_up else 36)
    return f"Effect of {treatment} on {outcome}"
