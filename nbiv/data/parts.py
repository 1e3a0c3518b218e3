"""From a table and the roles of its columns to the parts of a study."""

from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Ints
from nbiv.data.cleaning import Cleaned
from nbiv.data.coding import (
    check_per,
    code_dose,
    code_outcome,
    code_treatment,
)
from nbiv.data.columns import identifiers
from nbiv.data.doubts import Doubts
from nbiv.data.follow_up import follow_up
from nbiv.data.gaps import filled, gaps_note
from nbiv.data.naming import check_labels
from nbiv.data.regressors import Regressors
from nbiv.data.response import Response
from nbiv.data.roles import Arguments, roles_of
from nbiv.data.rows import scale_weights
from nbiv.data.setup import Setup
from nbiv.data.status import code_endings
from nbiv.data.used import UsedTable, column_label
from nbiv.factors import Factor
from nbiv.files.table import locate, select


def read_parts(frame: pd.DataFrame, given: Arguments) -> dict[str, Any]:
    """The fields of a study that come from its table."""
    outcome, treatment, status = given.outcome, given.treatment, given.status
    roles, per = roles_of(given), check_per(given.per, given.dose)
    for name in given.as_is:
        locate(frame, name)
    source = frame.copy(deep=False)
    with Doubts(given.as_is) as doubts:
        table = Cleaned(frame, given, doubts)
        frame, columns, notes, n = table.frame, table.columns, table.notes, len(table.rows)
        with doubts.about(treatment):
            if given.dose:
                d = code_dose(columns[treatment], given.treated) / per
            else:
                d = code_treatment(columns[treatment], given.treated, notes, doubts)
        with doubts.about(outcome if status is None else status):
            if status is None:
                y = code_outcome(columns[outcome], given.event, notes, doubts)
            else:
                label = column_label(frame, roles, status)
                y = code_endings(columns[status], label, given.event, given.censored, notes, doubts)

    w = np.ones(n) if given.weights is None else scale_weights(columns[given.weights], table.rows)
    z = [table.term(name, "instrument") for name in given.instrument]
    x = [pair for name in given.covariates for pair in filled(*table.term(name, "covariate"))]
    notes = notes + gaps_note([columns[name] for name in given.covariates])
    ranks = {way.name: _ranks(frame, way) for way in table.ways}
    setup = Setup(
        treatment, d, given.dose, w, Regressors(z, n), Regressors(x, n), table.ways, ranks, per=per
    )

    response, computed, unit = Response(y), {}, given.unit
    if given.horizon is not None and table.times is not None:
        times, unit = table.times.checked(columns, table.rows), table.times.unit
        computed[locate(frame, outcome)] = times
        found = follow_up(times, y, float(given.horizon), given.scale, unit)
        response = Response.of_follow_up(found, setup)
    remarks = table.flow, notes, table.findings
    used = UsedTable(
        frame,
        roles,
        given.as_is,
        table.categories,
        computed,
        *remarks,
        source if table.dropped else None,
    )
    counts = {"n_input": table.n_input, "dropped": table.dropped}
    checked = {"unit": unit, "given_labels": check_labels(given.given_labels, frame)}
    return {"table": used, "setup": setup, "response": response, **checked, **counts}


def _ranks(frame: pd.DataFrame, way: Factor) -> Ints:
    """A cluster's code follows the order of the rows, and its rank does not."""
    first = np.unique(way.codes, return_index=True)[1]
    return pd.factorize(identifiers(select(frame, way.name).iloc[first]).astype(str), sort=True)[0]
