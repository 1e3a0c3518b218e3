"""`nbiv.falsify`: does the instrument go with columns that the treatment cannot affect?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import estimate
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.loop import Nuisances
from nbiv.crossfit.observation import check_recorded
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.data.coding import refuse_identifier
from nbiv.data.roles import NOT_BASELINE, as_names
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.study import check_study
from nbiv.errors import InputError
from nbiv.estimators.line import linear_instrument
from nbiv.files.table import locate
from nbiv.files.trimming import locate_kept
from nbiv.inference.balance import Association, joint_test
from nbiv.inference.estimates import COLUMNS
from nbiv.inference.first_stage import first_stage
from nbiv.least_squares import LeastSquares
from nbiv.options import Progress
from nbiv.privacy import People
from nbiv.results.falsification import Falsification
from nbiv.results.fit import Fit, instrumented

FEWEST_ROWS = 30  # in which a column is recorded


@dataclass(frozen=True)
class Tested:
    """A numeric column, or the indicator of one `level`. It is NaN where it is missing.

    One that is not `shown` would single people out. It counts in the tests, but has no row.
    """

    label: str
    level: str | None
    values: Floats
    covariate: str | None
    shown: bool


def falsify(
    study: Study, columns: str | Iterable[str], method: str = "rm", **options: Any
) -> Falsification:
    """Test the instrument against baseline columns and negative-control outcomes.

    Parameters
    ----------
    columns : list of str
        Columns that the treatment cannot affect. One with gaps is tested in the rows that have it.
    method, **options
        Those of `estimate`, whose fitted instrument is the one tested.

    Notes
    -----
    The intervals agree with the p-values, and are unbounded if the instrument is too
    weak. A covariate is shown given the other covariates, by the linear first stage. The
    estimate adjusts for it, so it is left out of the joint test and of Holm's correction.

    Examples
    --------
    >>> import nbiv
    >>> frame = nbiv.simulation.design("no-interaction").sample(1000, seed=1)
    >>> study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2"])
    >>> list(nbiv.falsify(study, ["x1", "x3"], "2sls").table["covariate"])
    [True, False]
    """
    tested = tested_columns(check_study(study), columns)
    if not isinstance(method, str):
        raise InputError(f"falsify takes one method, not {method!r}.")
    return balance(estimate(study, method, **options), tested, options.get("progress"))


def tested_columns(study: Study, columns: str | Iterable[str]) -> list[Tested]:
    if not (names := as_names(columns)):
        raise InputError("Name at least one column to test the instrument against.")
    distinct = {locate_kept(study.frame, name): name for name in names}
    return [each for name in distinct.values() for each in _coded(study, name)]


def balance(fit: Fit, tested: list[Tested], progress: Progress | None = None) -> Falsification:
    """It fits nothing but the means given X of those columns that are not covariates."""
    from statsmodels.stats.multitest import multipletests

    study, record = fit.study, instrumented(fit, "a falsification test")
    free, learned = [each for each in tested if each.covariate is None], record.flexible
    means = _fitted_means(fit, free, progress) if learned and free else {}
    own = *record.moments.averaged(record.sampling)[:2], record.learned

    rows, results, counted, without = [], [], [], lru_cache(1)(study.without)
    for each in tested:
        given = study if each.covariate is None else without(each.covariate)
        known = ~np.isnan(each.values)
        g, r, jackknifed = own if each.covariate is None else _linear_instrument(given)
        regression = (recentring if learned and given is study else linear_regression)(given)
        if not known.all():
            regression = LeastSquares(
                given.coded_x, regression.w * known / np.mean(regression.w * known)
            )
        if not len(regression.orthonormal(np.nan_to_num(each.values)[None])):
            raise InputError(f"The covariates determine {each.label!r}, so it cannot be tested.")
        left = np.where(known, each.values - means.get(each.label, 0.0), 0.0)
        found = Association.of(g, r, left, regression, study, jackknifed)
        crude = Association.of(regression.residuals(r), r, left, regression, study)
        counted += [found] * (each.covariate is None)
        results.append(result := found.result(fit.settings.level))
        spread = np.sqrt(np.cov(each.values[known], aweights=study.w[known]))
        rows.append(
            (*result.row, np.nan, crude.estimate, crude.se, spread, known.sum(), each.level)
        )

    names = [*COLUMNS, "p_holm", "treatment", "treatment_se", "sd", "n", "level"]
    table = pd.DataFrame(rows, pd.Index([each.label for each in tested], name="column"), names)
    table["covariate"] = [each.covariate is not None for each in tested]
    if free:
        chosen = ~table["covariate"]
        table.loc[chosen, "p_holm"] = multipletests(table["p_value"][chosen], method="holm")[1]
    shown = [each.shown for each in tested]
    results = list(compress(results, shown))
    return Falsification(fit, table[shown], results, joint_test(counted), all(shown))


def _coded(study: Study, name: str) -> Iterator[Tested]:
    position = locate(study.frame, name)
    if study.role(name) in NOT_BASELINE:
        raise InputError(
            f"The instrument cannot be tested against {name!r}: it is the outcome, the treatment "
            "or an instrument."
        )
    covariate = next((c for c in study.covariates if locate(study.frame, c) == position), None)
    column = study.column(name).take(np.arange(study.n))
    known = ~np.isnan(column.values)
    if known.sum() < FEWEST_ROWS or np.ptp(column.values[known]) == 0:
        raise InputError(f"Column {name!r} is constant, or recorded in under {FEWEST_ROWS} rows.")
    refuse_identifier(column, "column")
    if column.levels is None:
        shown = not People.of(study).singled_out(column.values)
        yield Tested(str(name), None, column.values, covariate, shown)
    elif len(column.levels) > MOST_DUMMIES:
        raise InputError(
            f"Column {name!r} has {len(column.levels):,} levels; the limit is {MOST_DUMMIES}."
        )
    for k, level in list(enumerate(column.levels or ()))[1:]:
        values = np.where(known, column.values == k, np.nan)
        shown = not People.of(study).singled_out(values)
        level = level if shown else f"level {k + 1}"  # a report repeats any error that names it
        label = str(name) if len(column.levels or ()) == 2 else f"{name}[{level}]"
        yield Tested(label, level, values, covariate, shown)


def _linear_instrument(study: Study) -> tuple[Floats, Floats, float]:
    """The fitted instrument is orthogonal to every covariate, so these need one of their own."""
    return linear_instrument(study), study.d, float(first_stage(study).df > 1)


@dataclass(frozen=True)
class _Means:
    tested: list[Tested]
    double = False

    def nuisances(self, fits: Regressions) -> Nuisances:
        functions = {}
        for each in self.tested:
            values, name = each.values[fits.first.rows], f"outcome_mean:{each.label}"
            known = np.flatnonzero(~np.isnan(values))
            check_recorded(fits.first, known, f"Column {each.label!r}")
            sample = fits.first if known.size == len(values) else fits.first.take(known)
            functions[each.label] = fits.mean(name, sample, values[known])
        return functions


def _fitted_means(fit: Fit, tested: list[Tested], progress: Progress | None) -> dict[str, Floats]:
    plan = Plan(fit.study, replace(fit.options, progress=progress, repeats=len(fit.estimates)))
    fitted = plan.cross_fit(fit.study, _Means(tested))
    return {label: values.mean(axis=0) for label, values in fitted.values.items()}
