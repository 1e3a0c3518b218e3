"""`nbiv.estimate`: a study in, a result out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

from nbiv.advice import Option
from nbiv.analyses.fit import Fit
from nbiv.analyses.imputed import PooledFit, each_table
from nbiv.analyses.plan import Plan
from nbiv.checks.identification import own_instrument
from nbiv.checks.independence import with_found_clusters
from nbiv.crossfit.loop import CrossFit
from nbiv.crossfit.splits import NothingToLearn, Split
from nbiv.data import Study
from nbiv.errors import InputError, unknown
from nbiv.estimators.fixed import Gamma, fixed
from nbiv.estimators.methods import BASELINES, CROSS_FITTED, METHODS
from nbiv.estimators.tsls import on_the_line
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import Fits, HeldOut
from nbiv.settings import Progress, Settings


@overload
def estimate(
    study: Study,
    method: str = "rm",
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    gamma: Gamma = None,
    se: str | None = None,
) -> Fit: ...
@overload
def estimate(
    study: Study, method: list[str] | tuple[str, ...], *arguments: Any, **options: Any
) -> dict[str, Fit]: ...
def estimate(
    study: Study,
    method: str | Sequence[str] = "rm",
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    gamma: Gamma = None,
    se: str | None = None,
) -> Fit | dict[str, Fit]:
    """Estimate the average effect of the treatment on the outcome.

    Parameters
    ----------
    method : str or list of str, default "rm"
        "rm" is the paper's estimator, which goes over to 2SLS as its information runs out. The
        others are "ds", "scf-rm", "scf-ds", "eff-rm", "eff-ds", "fixed", "nonparametric", "crude",
        "adjusted", "2sls" and "ujive". A list gives a dict of results, and fits the nuisances that
        the methods share once.
    learners : str or list or dict, default "default"
        A preset, a learner's name, a list of names and scikit-learn estimators, or a dict of
        those by nuisance.
    folds : int, default 5
        The folds of cross-fitting.
    repeats : int, optional
        How many times it is done on a new split. By default 2, 5, 10 or 25: the first count at
        which another seed would move the estimate by under 0.15 of its standard error. With
        over a million cells 1 may do, and with `imputation` it is 2 for each table.
    aggregate : {"adjusted", "median"}, default "adjusted"
        The estimate is the median over repeats. Its SE is the median SE, which "adjusted" first
        widens by each repeat's distance from that median.
    level : float, default 0.95
        Of the interval.
    seed : int, default 0
        Of the splits and the learners.
    n_jobs : int, optional
        How many cores to use; -1 is all. By default all are used if the job is large enough to
        gain. The result does not depend on it.
    splits : list of Split, optional
        Your own, one a repeat, in place of `folds` and `repeats`.
    recenter : bool, optional
        False gives the paper's methods as written, with the paper's interval. Otherwise the fitted
        instrument is made orthogonal to the covariates, whatever the learners.
    gamma : str or function, optional
        For "fixed": a column, or a function of the study's DataFrame. By default the instrument.
    se : {"conventional", "hc0", "hc1", "cr0", "stata"}, optional
        For "crude", "adjusted", "2sls" and "ujive": the standard error and interval of a published
        table, in place of nbiv's own. The last two are clustered, without and with small-sample
        factors.
    progress : function, optional
        Called with (done, total) as the work advances. The total grows if more repeats are needed.
        By default a call that takes over two seconds draws a bar in a terminal or a notebook.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the fits in place of `n_jobs`.
        A repeat of "rm" with five folds has ten tasks.

    Notes
    -----
    With `se="stata"`, strata with one row are not counted, the coefficients leave out categories
    that lie within clusters, and two-way clusters count as the way with fewer. "hc0" and "cr0" have
    normal intervals, "stata" has one degree of freedom fewer than the clusters, and the others have
    the rows less the coefficients. `robust_set`, F and the sensitivity analysis keep nbiv's own
    errors.

    With two-way clusters, folds hold out whole clusters of one way. It is the way with more
    clusters, unless most of the instrument's variance lies between those of the other, or judges
    lie within its own. A scikit-learn learner that cross-validates inside itself does not know the
    clusters. It gets one thread, and a `random_state` of None is set from the seed. LightGBM and
    CatBoost print nothing unless asked. A learner that takes no `sample_weight` is passed over in
    the weighted regressions, and if none of its list is left the default's learners fit them.

    Examples
    --------
    >>> import nbiv
    >>> study = nbiv.simulation.design("no-interaction").study(1000, seed=1)
    >>> fit = nbiv.estimate(study, repeats=1)
    >>> fit.scores.shape
    (1, 1000)
    """
    names: list[Any] = list(method) if isinstance(method, list | tuple) else [method]
    for name in names or [None]:
        if name not in METHODS:
            raise unknown("method", name, METHODS)
    if gamma is not None and "fixed" not in names:
        raise InputError("gamma applies only to the method 'fixed'.")
    if se is not None and not BASELINES.keys() & names:
        raise InputError(
            Option("se"), f" applies only to the linear methods: {', '.join(BASELINES)}."
        )
    words = gamma if isinstance(gamma, str | None) else "a function"
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler, words, se)
    fits: dict[str, Fit]
    if isinstance(study, Study) and study.tables:
        found = each_table(study, settings, lambda *one: fit_methods(names, Plan(*one), gamma))
        fits = {name: PooledFit(study, {k: found[k][name] for k in found}) for name in names}
    else:
        fits = fit_methods(names, Plan(study, settings), gamma)
    return fits[method] if isinstance(method, str) else fits


def fit_methods(names: list[str], plan: Plan, gamma: Gamma = None) -> dict[str, Fit]:
    plan.complete()
    fits = {name: linear_fit(name, BASELINES[name], plan) for name in names if name in BASELINES}
    methods = {
        name: fixed(plan.study, plan.ground, gamma) if name == "fixed" else CROSS_FITTED[name]
        for name in names
        if name not in BASELINES
    }

    def record(name: str, fitted: CrossFit, study: Study, ground: Groundwork) -> HeldOut:
        return methods[name].record(study, ground, plan.settings, fitted)

    try:
        found = plan.settle({k: v.recipe for k, v in methods.items()}, record) if methods else {}
    except NothingToLearn as reason:
        if not all(each.steadied for each in methods.values()):
            raise
        fits |= {name: fall_back(name, plan, reason) for name in methods}
    else:
        fits |= {name: as_fit(name, found[name][1], plan) for name in methods}
    return {name: fits[name] for name in names}


def linear_fit(
    name: str, method: Callable[[Study, Groundwork, Settings], HeldOut], plan: Plan
) -> Fit:
    record = with_found_clusters(
        lambda study, ground: method(study, ground, plan.settings), plan.study, plan.ground
    )
    if record.instrument:
        own_instrument(plan.ground)  # it refuses the linear methods too
    return as_fit(name, record, plan)


def fall_back(name: str, plan: Plan, reason: NothingToLearn) -> Fit:
    """The line, in place of a method that goes over to it."""
    if not plan.settings.recenters:
        raise reason
    record = linear_fit(name, on_the_line, plan).record
    return as_fit(name, replace(record, fits=Fits(share=0.0, unlearned=str(reason))), plan)


def as_fit(name: str, record: HeldOut, plan: Plan) -> Fit:
    given = plan.given if name in BASELINES else replace(plan.given, se=None)
    return Fit(name, record, given, partial(_refit, name, given))


def _refit(name: str, settings: Settings, study: Study) -> Fit:
    return fit_methods([name], Plan(study, settings))[name]
