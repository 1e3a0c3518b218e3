"""Do rows share errors in groups that were not declared as clusters?"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from nbiv.advice import Option, Words
from nbiv.arrays import Floats
from nbiv.crossfit.groups import covariate_ties, sharing, small_groups
from nbiv.data import Study
from nbiv.data.setup import Setup
from nbiv.data.study import changed
from nbiv.factors import Coded, Factor, as_factor
from nbiv.findings import Finding
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.least_squares import LeastSquares
from nbiv.settings import CLUSTERED

BY_CHANCE = 0.01  # how often independent rows may be taken for groups, which costs only width
SLIGHT = 1.05  # a 95% interval that is too short by this factor covers 94% of the time
SHORT = 1.2  # and by this, 90%


def with_found_clusters(
    estimate: Callable[[Study, Groundwork], HeldOut], study: Study, ground: Groundwork
) -> HeldOut:
    """The `estimate`, clustered by any groups that its errors show, unless `se=` was given."""
    record = estimate(study, ground)
    if record.chosen_se or (groups := shared_groups(record)) is None:
        return record
    setup = study.setup.clustered(groups)
    return estimate(changed(study, setup=setup), Groundwork(setup))


def shared_groups(record: HeldOut) -> Factor | None:
    """The rows with equal values of an instrument, or of covariates, that most err together."""
    if record.study.setup.ways or record.instrument is None:
        return None
    study, parts = record.study, record.in_sample
    # The mean over repeats keeps what rows share, and loses some of the fits' noise.
    g, r, residual = parts.averaged(record.sampling)
    correction = np.broadcast_to(parts.correction, parts.weight.shape).mean(axis=0)

    def evidence(groups: Factor, errors: Floats) -> tuple[float, float]:
        """The p-value for independent rows, and the factor on the standard error."""
        terms = g * study.setup.informative_w * errors
        alone = (terms * correction) ** 2
        sizes = np.bincount(groups.codes, alone) / (alone.sum() or 1.0)
        df = 1 / (sizes @ sizes or 1.0)
        statistic = df + sharing(terms, groups.codes, alone) * np.sqrt(2 * df)
        together = np.sum(np.bincount(groups.codes, terms) ** 2) / (alone.sum() or 1.0)
        return float(chdtrc(df, max(statistic, 0))), float(np.sqrt(together))

    def only_the_effect(groups: Factor) -> bool:
        """An effect that varies with age ties each age's terms together, in independent rows.

        Those rows do not share the instrument, and their terms are like those of the next age.
        """
        if evidence(groups, np.ones(study.n))[0] < BY_CHANCE:
            return False
        # With δ̂ put back, since what it misses of a step is not alike in neighbours.
        whole = residual + parts.varying(record.sampling).mean(axis=0) * r
        return _like_neighbours(g * study.setup.informative_w * whole, groups, study.setup)

    tried, likely = 0, []
    for groups, errors in _candidates(record.ground, residual):
        p, factor = max(evidence(groups, each) for each in errors)
        # That a panel's rows share their errors needs no proof.
        in_panel = study.setup.panel and groups.name in study.setup.panel.ways
        p, tried = 0.0 if in_panel else p, tried + 1
        if p < BY_CHANCE and factor > SLIGHT and (in_panel or not only_the_effect(groups)):
            likely.append((p, factor, groups))
    if not (likely := [each for each in likely if each[0] * tried < BY_CHANCE]):
        return None
    found = max(likely, key=lambda each: each[1])[2]
    column = _identifier(study, found)
    return found if column is None else replace(found, name=str(column))


def found_clusters(study: Study) -> list[Finding]:
    if not study.setup.clusters_found:
        return []
    (way,) = study.setup.ways
    message = (
        f"Rows with the same {study.label(way.name)} share their errors, as those of one area, "
        f"sitting or person do. These {way.levels:,} groups were therefore made the clusters."
    )
    return [Finding("found-clusters", message, figure=way.levels, severity="note")]


def _identifier(study: Study, groups: Factor) -> object:
    """A column of the table that divides the rows just so, unless it is used as a number."""
    used = [*study.setup.instruments.columns, *study.setup.covariates.columns]
    numbers = {column.name for column in used if column.levels is None}
    numbers |= {str(study.outcome), str(study.treatment)}
    rows = np.flatnonzero(groups.codes < 1000)  # enough groups to tell, in a table of any size
    wanted = pd.factorize(groups.codes[rows])[0]
    for name, values in study.frame.iloc[rows].items():
        if str(name) not in numbers and np.array_equal(pd.factorize(values.astype(str))[0], wanted):
            return name
    return None


def _candidates(ground: Groundwork, residual: Floats) -> Iterator[tuple[Factor, list[Floats]]]:
    """Each grouping, with the errors that its rows must all be seen to share."""
    setup, ties = ground.setup, ground.groups.instrument_ties
    beyond = [_beyond_treatment(setup, residual)] if ties else []
    for groups in ties:
        one_treatment = groups.nested_in(as_factor(setup.d).codes)
        errors = [residual, *beyond] if one_treatment or not setup.dose else [residual]
        yield small_groups(groups, setup) if one_treatment else groups, errors
    for groups in covariate_ties(setup):
        yield small_groups(groups, setup), [residual]


def _like_neighbours(terms: Floats, groups: Factor, setup: Setup) -> bool:
    """Whether, in some covariate's order, the next group has most of what a group's terms share."""
    codes, first = groups.codes, np.unique(groups.codes, return_index=True)[1]
    several = np.bincount(codes) > 1
    t = (np.bincount(codes, terms) / np.sqrt(np.bincount(codes, terms**2)).clip(1e-150))[several]
    columns = (each.values for each in setup.covariates.columns)
    held = [each[first][several] for each in columns if np.array_equal(each, each[first][codes])]
    orders = (np.lexsort(np.roll(held, k, axis=0)) for k in range(len(held)))
    return any(2 * t[order[1:]] @ t[order[:-1]] > t @ t - len(t) for order in orders)


def _beyond_treatment(setup: Setup, residual: Floats) -> Floats:
    """Rows with one value of a leave-one-out rate share their treatment, and nothing else."""
    z = setup.z.dense
    columns = np.column_stack([setup.d, z, z * setup.d[:, None]])
    return LeastSquares(Coded(columns), setup.informative_w).residuals(residual)


def ignored_clusters(record: HeldOut) -> list[Finding]:
    """Whether a kind of standard error that was asked for is too small for the clusters."""
    if not (chosen := record.chosen_se):
        return []
    fault, share = "ignores the clusters", chosen.share
    if record.settings.se in CLUSTERED:
        if share * SHORT > 1:
            return []
        fault = f"is only {share:.0%} of a one-way one, as it can be by chance with few clusters"
    elif groups := shared_groups(record):
        fault = f"ignores that rows with the same {groups.name} share their errors"
    elif not record.study.setup.ways:
        return []
    message = f"The standard error, {chosen.kind}, {fault}. The interval may be too short."
    advice = Words("For inference, leave ", Option("se"), " out.")
    return [Finding("ignored-clusters", message, advice, share)]
