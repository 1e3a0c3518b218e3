"""The default estimator for a batch of outcomes, given the first stage that they share."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nbiv.analyses.scan.adjusting import sketch
from nbiv.analyses.scan.outcomes import left_out
from nbiv.analyses.scan.regressions import held_out
from nbiv.arrays import Floats, Ints
from nbiv.checks.independence import found_clusters, with_found_clusters
from nbiv.checks.normality import concentration, few_clusters, scarce_events
from nbiv.checks.strength import weak_instrument
from nbiv.crossfit.loop import CrossFit
from nbiv.data import Study
from nbiv.data.response import Response
from nbiv.data.study import changed
from nbiv.errors import InputError
from nbiv.estimators.cross_fitted import fitted_instrument
from nbiv.estimators.rm import RM
from nbiv.estimators.tsls import on_the_line
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.settings import Settings


class Row(NamedTuple):
    """One outcome's result. Its `sketch` tells how its error goes with the others'."""

    found: Estimate
    n: int
    sd: float
    sketch: Floats
    findings: list[Finding]


def fit_batch(
    study: Study, settings: Settings, shared: CrossFit | None, outcomes: Floats
) -> list[Row | Finding]:
    """For each of `outcomes`, which may have gaps, its row or why it has none.

    With nothing `shared`, the learners could not be fitted, and the estimates are the line's.
    """
    patterns: dict[bytes, list[int]] = {}
    for k, y in enumerate(outcomes):
        patterns.setdefault(np.isnan(y).tobytes(), []).append(k)
    found: dict[int, Row | Finding] = {}
    with threadpool_limits(1):
        for alike in patterns.values():
            try:
                rows = _same_rows(study, settings, shared, outcomes[alike])
            except InputError as error:
                rows = [left_out(error.words)] * len(alike)
            found |= zip(alike, rows, strict=True)
    return [found[k] for k in range(len(outcomes))]


def _same_rows(
    study: Study, settings: Settings, shared: CrossFit | None, outcomes: Floats
) -> list[Row | Finding]:
    rows, units = np.flatnonzero(~np.isnan(outcomes[0])), study.setup.units
    if len(rows) < study.n:
        table = replace(study.table, frame=study.frame.iloc[rows])
        study = changed(study, setup=study.setup.take(rows), table=table)
    ground, outcomes = Groundwork(study.setup), outcomes[:, rows]
    _ = ground.stage  # which refuses rows that cannot give an estimate
    if shared:
        values = {name: each[:, rows] for name, each in shared.values.items()}
        shared = replace(shared, values=values, folds=shared.folds[:, rows])
        means = outcomes @ study.w / study.n
        centred, features = outcomes.T - means, ground.covariates.features
        fits = [
            held_out(features, centred, xi, study.setup.informative_w, folds)
            for xi, folds in zip(fitted_instrument(values), shared.folds, strict=True)
        ]

    def record(k: int, study: Study, ground: Groundwork) -> HeldOut:
        if shared is None:
            return on_the_line(study, ground, settings)
        mean, effect = np.stack([each[..., k] for each in fits], axis=1)
        own = shared.values | {"outcome_mean": mean + means[k], "effect": effect}
        return RM.record(study, ground, settings, replace(shared, values=own))

    found: list[Row | Finding] = []
    for k, y in enumerate(outcomes):
        alone = changed(study, response=Response(y), outcome="the outcome")
        try:
            own = with_found_clusters(partial(record, k), alone, ground)
            found.append(_row(own, units[rows]))
        except InputError as error:
            found.append(left_out(error.words))
    return found


def _row(record: HeldOut, units: Ints) -> Row:
    study = record.study
    parts = sketch(record.influence.mean(axis=0) * record.sampling.w, units, record.settings.seed)
    findings = weak_instrument(record) + scarce_events(study) + found_clusters(study)
    findings += few_clusters(record.sampling) or concentration(record)
    return Row(record.pooled, study.n, float(study.y.std()), parts, findings)
