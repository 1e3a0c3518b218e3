"""The way from 2SLS to an estimate, and whom 2SLS listens to."""

import pandas as pd
from matplotlib.figure import Figure

from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.inference.estimates import critical_value
from nbiv.postestimation.decomposition import PROFILE, Decomposition
from nbiv.printing.facts import records_table
from nbiv.printing.labels import term_label
from nbiv.report import style
from nbiv.report.forest import forest
from nbiv.report.style import BLUE, GREY, LITERAL, ORANGE
from nbiv.text import rounded


def plot_decomposition(result: Decomposition | Fit | Comparison) -> Figure:
    """The estimate at each step, and how far 2SLS's weights move each covariate's mean."""
    if not isinstance(result, Decomposition):
        result = style.main_fit(result).decomposition()
    steps, means = records_table(result.records), result.notable
    heights = [0.9 + 0.5 * len(steps), *[0.9 + 0.27 * len(means)] * (not means.empty)]
    figure, (top, *rest) = style.stacked(heights)
    labels = ["2SLS"] + [
        f"+ {step}\nchange {rounded(change, se)} (SE {rounded(se, se)})"
        for step, _, _, change, se in result.table[1:].itertuples()
    ]
    forest(
        top,
        steps.set_axis(labels),
        [ORANGE] + [BLUE] * (len(steps) - 1),
        [each.pooled for each in result.records.values()],
    )
    top.plot(steps["estimate"], range(len(steps)), ":", color=GREY, linewidth=1, zorder=0)
    style.heading(top, result.title)
    top.set_xlabel(style.effect_label(result.study), **LITERAL)
    for ax in rest:
        gap = (means["2sls"] - means["sample"]) / means["sd"]
        critical = critical_value(result.settings.level, result.records["2sls"].df)
        margin = critical * means["se_difference"] / means["sd"]
        rows = pd.DataFrame({"estimate": gap, "low": gap - margin, "high": gap + margin})
        forest(
            ax,
            rows.rename(index=lambda name: style.short(term_label(result.study, name))),
            [ORANGE] * len(rows),
            numbers=False,
        )
        style.heading(ax, PROFILE)
        ax.set_xlabel("Mean as 2SLS weights the rows, less the sample's (standard deviations)")
    return figure
