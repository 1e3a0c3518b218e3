"""How the treatment and the outcome move with the instrument: first stage and reduced form."""

from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import sparse
from scipy.linalg import pinvh

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.errors import InputError, check_kind, check_level, unknown
from nbiv.factors import Factor
from nbiv.inference.estimates import critical_value
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares, on_intercept
from nbiv.printing.labels import event_name
from nbiv.privacy import FEWEST_PEOPLE
from nbiv.report import style
from nbiv.report.style import BLUE, DASHED, GREY, LITERAL

MOST_LABELS = 24
MOST_REGRESSED = 200  # bins
FEWEST_ROWS = 10  # behind an interval


def plot_first_stage(
    study: Study, instrument: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Figure:
    """The share treated in bins or levels of an instrument (by default the first).

    Shares are adjusted linearly to the covariates' means. With strata or very many levels, they
    are the overall share plus the mean residual of the treatment. The intervals are pointwise.

    A numeric instrument is cut into up to 20 bins. A bin of under 10 rows has no interval, and one
    of under 5 is not drawn. A level that would single people out has no label.
    An adjusted share can fall outside 0 to 1.
    """
    check_kind(study, Study, "an nbiv.Study, such as fit.study")
    treatment = style.short(study.label(study.treatment), 28)
    label = f"Mean {treatment}" if study.dose else "Share treated"
    return _curve(study, study.d * study.per, label, instrument, level, ax)


def plot_reduced_form(
    study: Study, instrument: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Figure:
    """The same for the mean outcome. If some are censored or missing, give a result's `study`."""
    check_kind(study, Study, "an nbiv.Study, such as fit.study")
    if np.isnan(study.y).any():
        raise InputError("Some outcomes are unknown. Plot fit.study, which has pseudo-outcomes.")
    label = f"Mean {style.short(event_name(study), 28)}"
    if study.follow_up is not None:
        label = "Risk" if study.scale == "risk" else "Restricted mean"
    return _curve(study, study.y, label, instrument, level, ax)


def _curve(
    study: Study, values: Floats, label: str, instrument: str | None, level: float, ax: Axes | None
) -> Figure:
    name = study.instrument[0] if instrument is None else instrument
    if name not in study.instrument:
        raise unknown("instrument", name, map(str, study.instrument))
    bins, places, labels = _bins(study, name)
    many = study.setup.x.factors or len(places) > MOST_REGRESSED
    shares, ses = (residual_means if many else adjusted_means)(study, bins, values)
    margins = np.where(np.bincount(bins) < FEWEST_ROWS, np.nan, ses)
    dfs = (Sampling.of(study.setup, study.w * (bins == k)).df for k in range(len(places)))
    margins *= [critical_value(check_level(level), df) for df in dfs]
    drawn = np.bincount(bins) >= FEWEST_PEOPLE
    places, shares, margins = places[drawn], shares[drawn], margins[drawn]
    if labels:
        labels, places = list(compress(labels, drawn)), np.arange(float(drawn.sum()))

    figure, ax = style.canvas(ax, 3.2)
    title = style.short(study.label(name), 48)
    if labels and not any(labels):
        places = shares.argsort().argsort().astype(float)
        title += f" ({len(labels):,} levels, in order)"
        ax.set_xticks([])
    elif labels:
        crowded = len(labels) * max(map(len, labels)) > 70
        ax.set_xticks(places, [style.short(text) for text in labels], **LITERAL)
        ax.tick_params(axis="x", labelrotation=90 if crowded else 0)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.errorbar(places, shares, margins, fmt="o" if labels else "o-", color=BLUE, markersize=5)
    ax.axhline(np.average(values, weights=study.w), color=GREY, **DASHED)
    if not drawn.all():
        title += f"\n{np.sum(~drawn):,} with under {FEWEST_PEOPLE} rows not drawn"
    style.label_axes(ax, title, f"{label}, adjusted" if study.covariates else label)
    return figure


def adjusted_means(study: Study, bins: Ints, values: Floats) -> tuple[Floats, Floats]:
    """Each bin's coefficient, and its SE, in the regression on bins and centred covariates."""
    sampling, sizes = Sampling.of(study.setup), np.bincount(bins, study.w)
    x = on_intercept(study.w).orthonormal(study.setup.x.dense.T)
    means = np.array([np.bincount(bins, study.w * row) / sizes for row in (values, *x)])
    # Sweeping the bins out first avoids an indicator for each, which is large at biobank size.
    d, x = values - means[0, bins], x - means[1:, bins]
    bread = pinvh(x * study.w @ x.T / study.n, atol=1e-10, rtol=0)
    slopes = bread @ sampling.mean(x * d)
    residual = d - slopes @ x
    ses = [
        sampling.se(((bins == k) * study.n / size - means[1:, k] @ bread @ x) * residual)
        for k, size in enumerate(sizes)
    ]
    return means[0] - slopes @ means[1:], np.array(ses)


def residual_means(study: Study, bins: Ints, values: Floats) -> tuple[Floats, Floats]:
    """The overall mean plus each bin's mean of what the covariates leave, and its SE."""
    residual = LeastSquares(study.setup.x, study.w).residuals(values)
    sizes = np.bincount(bins, study.w)
    means = np.bincount(bins, study.w * residual) / sizes
    overall = Sampling.of(study.setup).mean(values)
    if Factor("", bins, len(sizes)).nested_in(study.clusters) or len(study.setup.ways) == 2:
        return overall + means, np.full(len(sizes), np.nan)
    parts = sparse.csr_array((study.w * (residual - means[bins]), (bins, study.setup.units)))
    return overall + means, np.sqrt(parts.power(2).sum(axis=1)) / sizes


def _bins(study: Study, name: str) -> tuple[Ints, Floats, list[str]]:
    """Each row's bin, the bins' places on the axis, and their labels unless they are numbers."""
    if (cut := study.setup.threshold) is not None:
        sides = [f"{side} its {cut:g} quantile" for side in ("below", "at or above")]
        return study.z[:, 0].astype(np.intp), np.arange(2.0), sides
    as_codes = str(name) in [each.name for each in study.setup.z.factors]
    column = np.empty(0) if as_codes else study.terms([name])[0][:, 0]
    values, bins = np.unique(column, return_inverse=True)
    if as_codes or len(values) == 2:  # a category's first dummy, or a binary instrument
        labels = study.labels(name).cat.remove_unused_categories().cat
        bins, names = labels.codes.to_numpy(np.intp), [""] * len(labels.categories)
        for k, level in enumerate(labels.categories if len(names) <= MOST_LABELS else ()):
            if not study.setup.people.identified(bins == k):
                names[k] = str(level)
        return bins, np.arange(float(len(names))), names

    count = int(np.clip(study.n // 100, 5, 20))
    if len(values) > count:
        # By the middle of each value's weight, so that ties stay together.
        shares = np.bincount(bins, study.w) / study.n
        bins = pd.factorize(((shares.cumsum() - shares / 2) * count).astype(int))[0][bins]
    return bins, np.bincount(bins, study.w * column) / np.bincount(bins, study.w), []
