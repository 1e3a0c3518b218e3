"""Can the rows that were observed stand in for those that were not?"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Flags, Floats, Ints
from nbiv.checks.learners import dropped_learners
from nbiv.completion.outcomes import Completion
from nbiv.completion.regressions import FEWEST_EXITS
from nbiv.data import Study
from nbiv.data.columns import Column
from nbiv.data.follow_up import FAILED
from nbiv.data.study import at_horizon
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.privacy import People

SMALL_CHANCE, MANY = 0.05, 0.01
# Unobserved clusters count if the fitted chance of that is so small, and they hold so many rows.
UNLIKELY, UNSEEN_SHARE = 0.001, 0.05
UNLEARNED = 0.1  # of the bias that ignoring a category's levels would bring
# If one row's pseudo-outcome moves the mean by this share of the outcome's range, the interval is
# wider than all the possible effects, even with a strong instrument.
EXPLODED = 0.1
BINS = 20


def refuse_exploded(
    study: Study, found: Completion, complete: Callable[[Study], Completion]
) -> None:
    """The horizon that the refusal names has been tried, by `complete`."""
    if not _exploded(study, found):
        return
    horizon = _reached(study, found.chance)
    while horizon and np.isnan((earlier := at_horizon(study, horizon)).y).any():
        if not _exploded(earlier, again := complete(earlier)):
            break
        horizon = _reached(earlier, again.chance)
    raise InputError(
        "Some rows were observed although their fitted chance of it is almost 0, so their weights "
        "swamp all the others. ",
        _cure(study, found.chance, horizon),
    )


def poorly_observed(study: Study, found: Completion) -> Iterator[Finding]:
    through: Flags = ~np.isnan(study.y)
    if study.follow_up is not None:
        through = study.follow_up.time >= study.follow_up.horizon
    share = float(np.mean(study.setup.informative_w * (found.chance < SMALL_CHANCE)))
    weight = 1 / found.chance[through].min(initial=1.0)
    if share >= MANY or weight >= max(1 / SMALL_CHANCE, study.n**0.5 / 2):
        message = (
            f"The fitted chance of being observed is below {SMALL_CHANCE:.0%} for {share:.2%} of "
            f"the rows. No weight is truncated, and the largest is {weight:,.1f}. For such rows "
            "the estimate rests on the outcome's model, and the interval may be too short."
        )
        cure = _cure(study, found.chance, _reached(study, found.chance))
        yield Finding("seldom-observed", message, cure, weight)
    yield from _unseen_clusters(study, found.chance)
    leaving, outcome = found.missed[:2] or [{}, {}]
    for name in leaving:
        if (share := leaving[name] * outcome.get(name, 0.0)) > UNLEARNED:
            message = (
                f"Both the outcome and the dropout differ between the levels of {name!r}, which "
                "are too small to model either well. The estimate may be biased."
            )
            yield Finding("small-levels", message, "Add covariates that describe them.", share)
    yield from dropped_learners(found.stacks)


def _unseen_clusters(study: Study, chance: Floats) -> Iterator[Finding]:
    """The models do not see the clusters, so cannot tell that some were never followed up."""
    for way in study.setup.ways:
        by_chance = np.exp(np.bincount(way.codes, np.log1p(-chance.clip(max=1 - 1e-12))))
        unseen = np.bincount(way.codes, ~np.isnan(study.y)) == 0
        if np.mean((unseen & (by_chance < UNLIKELY))[way.codes]) >= UNSEEN_SHARE:
            message = (
                f"In {unseen.sum():,} of the {way.levels:,} clusters of {way.name!r}, with "
                f"{unseen[way.codes].sum():,} rows, no outcome was observed at all. The estimate "
                "takes them to be like the other clusters, given the covariates."
            )
            advice = "If they were never followed up, leave them out of the population."
            yield Finding("seldom-observed", message, advice, float(unseen.sum()))


def _exploded(study: Study, found: Completion) -> bool:
    y, low, high = found.outcomes[-1], np.nanmin(study.y), np.nanmax(study.y)
    beyond = np.maximum(y - high, low - y) / (high - low)
    return not np.all((beyond <= 1 / SMALL_CHANCE) | (study.w * beyond <= EXPLODED * study.n))


def _cure(study: Study, chance: Floats, horizon: float | None) -> str:
    """Names the column that best tells who is observed."""
    setup = study.setup.undivided or study.setup
    columns = [*setup.covariates.columns, *setup.instruments.columns]
    columns.append(Column(str(study.treatment), study.d * study.per))
    column = min(columns, key=lambda each: _unexplained(chance, _bins(each)))
    bins = _bins(column)
    means = pd.Series(chance).groupby(bins).mean()
    place = _at(column, bins == means.idxmin(), study.setup.people)
    found = f"The chance turns most on {column.name!r}, and is least for rows {place}. Consider "
    if horizon is None:
        return f"{found}a population without them."
    earlier = Option("horizon", int(horizon) if horizon.is_integer() else horizon)
    return Words(found, earlier, ", which such rows reach.")


def _reached(study: Study, chance: Floats) -> float | None:
    """A round time to which most of the censored rows with the least chance are followed."""
    if (follow_up := study.follow_up) is None:
        return None
    lost = np.flatnonzero(follow_up.lost & (follow_up.time > 0))
    if not len(lost):
        return None
    least = lost[np.lexsort((follow_up.time[lost], chance[lost]))[:FEWEST_EXITS]]
    time = np.quantile(follow_up.time[least], 0.5, method="lower")
    step = 10 ** (np.floor(np.log10(time)) - 1)
    horizon = float(f"{np.floor(time / step + 1e-9) * step:.2g}")  # down, to two digits
    return horizon if follow_up.to(horizon).ended(FAILED).any() else None


def _bins(column: Column) -> Ints:
    values, codes = np.unique(column.values, return_inverse=True)
    if column.levels is not None or len(values) <= BINS:
        return codes
    return np.searchsorted(np.quantile(column.values, np.arange(1, BINS) / BINS), column.values)


def _unexplained(chance: Floats, bins: Ints) -> float:
    """The variance within bins, which unlike R² does not favour a column with many."""
    within = chance - pd.Series(chance).groupby(bins).transform("mean")
    return float(within @ within) / max(len(bins) - len(np.unique(bins)), 1)


def _at(column: Column, rows: Flags, people: People) -> str:
    values = column.values[rows]
    if column.levels is not None:
        hidden = people.identified(rows)
        return "at one of its levels" if hidden else f"at {column.levels[int(values[0])]!r}"
    low, high = people.blurred([values.min(), values.max()], column.values)
    return f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
