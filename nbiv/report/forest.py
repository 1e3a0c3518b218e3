"""Plots with a row for each estimate: of methods, groups, steps, quarters or columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nbiv.analyses.compare import Comparison
from nbiv.analyses.falsify import Falsification
from nbiv.analyses.fit import Fit
from nbiv.analyses.scan.scan import Scan
from nbiv.data.roles import as_names
from nbiv.errors import InputError, check_kind
from nbiv.inference.estimates import Estimate
from nbiv.inference.sampling import Sampling
from nbiv.postestimation.decomposition import PROFILE, Decomposition
from nbiv.postestimation.heterogeneity import MOST_SHOWN, Heterogeneity
from nbiv.printing.labels import dose_step, level_label, term_label
from nbiv.report import style
from nbiv.report.columns import named_fits
from nbiv.report.style import BLUE, DASHED, GREY, ORANGE, ZERO
from nbiv.text import interval, p_equals, percent, rounded

MOST_SCANNED = 20


class Row(NamedTuple):
    """With nothing `found`, it is a heading."""

    label: str
    found: Estimate | None = None
    colour: str = BLUE


def plot_estimates(
    result: Fit | Comparison | Mapping[str, Fit] | Sequence[Fit], ax: Axes | None = None
) -> Figure:
    """Each estimate with its interval. Several fits come as a dict by name, or as a list."""
    given = result.fits if isinstance(result, Comparison) else result
    fits = named_fits(given if isinstance(given, Mapping | Sequence) else [style.main_fit(given)])
    main, *_ = fits.values()
    figure, ax = style.canvas(ax, 1.2 + 0.42 * len(fits))
    rows = [Row(k, v.record.pooled, BLUE if v.record.instrument else GREY) for k, v in fits.items()]
    forest(ax, rows)
    key = Line2D([], [], color=BLUE if any(r.colour == BLUE for r in rows) else GREY, marker="o")
    keys = {f"{percent(main.settings.level)} interval": key}
    if len({row.colour for row in rows}) > 1:
        keys["no instrument"] = Line2D([], [], color=GREY, marker="o")
    style.legend_above(ax, keys)
    effect, *others = {style.effect_label(fit.study) for fit in fits.values()}
    style.label_axes(ax, "Average effect" if others else effect)
    return figure


def plot_scan(result: Scan) -> Figure:
    """All the p-values against those of no effect, over the clearest effects in SDs."""
    clearest = check_kind(result, Scan, "a result of nbiv.scan").clearest()
    colours = np.where(clearest["p_adjusted"] < 1 - result.settings.level, ORANGE, BLUE)
    figure, top, bottom = _panels(3.0, min(len(clearest), MOST_SCANNED))
    expected = -np.log10(np.arange(1, len(clearest) + 1) / (len(clearest) + 1))
    top.scatter(expected, -np.log10(clearest["p_value"].clip(1e-300)), 14, colours)
    top.axline((0, 0), slope=1, **ZERO)
    style.label_axes(top, "Expected with no effects", "-log10 p")
    key = Line2D([], [], color=ORANGE, marker="o", linestyle="")
    style.legend_above(top, {f"adjusted p under {1 - result.settings.level:g}": key})
    rows = []
    for name, colour in zip(clearest.index[:MOST_SCANNED], colours, strict=False):
        found, sd = result.rows[name].found, result.rows[name].sd
        scaled = Estimate(found.estimate / sd, found.se / sd, (found.ci[0] / sd, found.ci[1] / sd))
        rows.append(Row(style.short(result.labels[name]), scaled, colour))
    assert bottom is not None
    forest(bottom, rows)
    style.label_axes(bottom, "Effect, in the outcome's standard deviations")
    return figure


def plot_groups(
    result: Fit | Comparison, columns: str | Iterable[str], ax: Axes | None = None
) -> Figure:
    """The effect in each group of one or more columns, under the overall effect."""
    fit = style.main_fit(result)
    if not (names := as_names(columns)):
        raise InputError("Name at least one column to group by.")
    rows = [Row(f"All (n = {fit.n:,})", fit.record.pooled, ORANGE)]
    for column in dict.fromkeys(names):
        effects = fit.by_group(column)
        test = f"p = {effects.test.p_value:.2g}" if effects.test.df else "no test"
        rows.append(Row(f"{style.short(fit.study.label(column), 30)} ({test})"))
        for (level, n), found in zip(effects.table["n"].items(), effects.rows, strict=True):
            label = style.short(level_label(fit.study, column, level), 22)
            rows.append(Row(f"{label} (n = {n:,})", found))
    figure, ax = style.canvas(ax, 0.7 + 0.27 * len(rows))
    forest(ax, rows)
    ax.axvline(fit.estimate, color=ORANGE, zorder=0, **DASHED)
    style.label_axes(ax, style.effect_label(fit.study))
    return figure


def plot_decomposition(result: Decomposition | Fit | Comparison) -> Figure:
    """The estimate at each step, and how far 2SLS's weights move each covariate's mean."""
    if not isinstance(result, Decomposition):
        result = style.main_fit(result).decomposition()
    study, level, linear = result.study, result.settings.level, result.records["2sls"]
    steps, means = [Row("2SLS", linear.pooled, ORANGE)], []
    for step, _, _, change, se in result.table[1:].itertuples():
        label = f"+ {step}\nchange {rounded(change, se)} (SE {rounded(se, se)})"
        steps.append(Row(label, result.records[step].pooled))
    for name, sample, weighted, se, sd in result.notable.itertuples():
        gap = Estimate.wald((weighted - sample) / sd, se / sd, level, linear.df)
        means.append(Row(style.short(term_label(study, name)), gap, ORANGE))

    figure, top, bottom = _panels(0.9 + 0.5 * len(steps), len(means))
    forest(top, steps)
    top.plot(result.table["estimate"], range(len(steps)), ":", color=GREY, linewidth=1, zorder=0)
    style.label_axes(top, style.effect_label(study), title=result.title)
    if bottom:
        forest(bottom, means, numbers=False)
        label = "Mean as 2SLS weights the rows, less the sample's (standard deviations)"
        style.label_axes(bottom, label, title=PROFILE)
    return figure


def plot_heterogeneity(result: Heterogeneity) -> Figure:
    """The effect in each quarter, and the covariates that most set the quarters apart."""
    check_kind(result, Heterogeneity, "a result of Fit.heterogeneity")
    study, gaps = result.record.study, result.profile["gap"][:MOST_SHOWN]
    figure, top, bottom = _panels(2.3, len(gaps))
    forest(top, list(map(Row, result.table.index + " quarter", result.rows)))
    top.axvline(result.record.pooled.estimate, color=ORANGE, zorder=0, **DASHED)
    title = f"By predicted effect (the same for everyone: {p_equals(result.p_value)})"
    style.label_axes(top, style.effect_label(study), title=title)
    if bottom:
        bottom.barh(range(len(gaps)), gaps, height=0.55, color=BLUE, alpha=0.7)
        bottom.axvline(0, **ZERO)
        style.label_rows(bottom, [style.short(term_label(study, name)) for name in gaps.index])
        label = "Mean in the highest quarter less that in the lowest (standard deviations)"
        style.label_axes(bottom, label, title="What sets the quarters apart")
    return figure


def plot_balance(result: Falsification, ax: Axes | None = None) -> Figure:
    """Each column's imbalance by the instrument, beside that by the treatment, in its SDs."""
    check_kind(result, Falsification, "a result of nbiv.falsify")
    table, level, df = result.table, result.settings.level, Sampling.of(result.study.setup).df
    figure, ax = style.canvas(ax, 1.2 + 0.36 * len(table))
    columns = table[["estimate", "se", "low", "high", "treatment", "treatment_se"]]
    pairs = [
        (Estimate(value, se, (low, high)), Estimate.wald(crude, crude_se, level, df))
        for value, se, low, high, crude, crude_se in columns.div(table["sd"], axis=0).values
    ]
    ends = np.array([0, *(x for pair in pairs for each in pair for x in (each.estimate, *each.ci))])
    ax.set_xlim(style.view(np.percentile(ends[np.isfinite(ends)], [[0, 100]])))
    keys = {}
    for k, (instrumented, crude) in enumerate(pairs):
        keys["by the instrument"] = _draw(ax, k - 0.14, instrumented, BLUE)
        keys["by the treatment"] = _draw(ax, k + 0.14, crude, ORANGE)
    marks = np.where(table["covariate"] & ~table["covariate"].all(), " (covariate)", "")
    style.label_rows(ax, [style.short(n) + m for n, m in zip(result.labels, marks, strict=True)])
    ax.axvline(0, **ZERO)
    unit = f"for {dose_step(result.study, 'dose')}" if result.study.dose else "between the arms"
    style.label_axes(ax, f"Difference {unit}, in standard deviations, given the covariates")
    style.legend_above(ax, keys)
    return figure


def forest(ax: Axes, rows: Sequence[Row], numbers: bool = True) -> None:
    """The view holds 0, and each estimate whose interval is unbounded."""
    estimates = [row.found for row in rows if row.found]
    points = [0, *(each.estimate for each in estimates if np.isinf(each.ci).any())]
    spans = np.reshape([each.ci for each in estimates], (-1, 2))
    ax.set_xlim(style.view(spans, [(point, point) for point in points]))
    ax.axvline(0, **ZERO)
    ax.locator_params(axis="x", nbins=6)
    style.label_rows(ax, [row.label for row in rows])
    for k, (_, found, colour) in enumerate(rows):
        if found is None:
            ax.get_yticklabels()[k].set_fontweight("bold")
        elif not np.isnan(found.estimate):
            _draw(ax, k, found, colour)
            if numbers:
                text = f"{rounded(found.estimate, found.se)} ({interval(found)})"
                ax.text(1.03, k, text, transform=ax.get_yaxis_transform(), va="center", size=9)


def _draw(ax: Axes, y: float, found: Estimate, colour: str) -> Line2D:
    """The point, on each piece of its interval. One that runs out of view ends in an arrow."""
    left, right = ax.get_xlim()
    for low, high in found.robust_set.intervals if found.robust_set else [found.ci]:
        ax.plot(np.clip([low, high], left, right), [y, y], color=colour, linewidth=1.8)
        for beyond, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
            if beyond:
                ax.plot(edge, y, arrow, color=colour, markersize=5, clip_on=False)
    return ax.plot(found.estimate, y, "o", color=colour, markersize=6)[0]


def _panels(height: float, covariates: int) -> tuple[Figure, Axes, Axes | None]:
    """One panel of this height, over one with a row for each covariate if there are any."""
    if not covariates:
        return *style.canvas(None, height), None
    heights = height, 0.9 + 0.27 * covariates
    figure = style.Plot(figsize=(style.WIDTH, sum(heights)), layout="constrained")
    top, bottom = (style.canvas(ax, 0)[1] for ax in figure.subplots(2, height_ratios=heights))
    return figure, top, bottom
