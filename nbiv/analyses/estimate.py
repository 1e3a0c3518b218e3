"""`nbiv.estimate`: a study in, a result out."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, overload

from nbiv.analyses.plan import Plan
from nbiv.checks.assessment import Assessment
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.loop import CrossFit
from nbiv.data import Study
from nbiv.errors import InputError, unknown
from nbiv.estimators.fixed import Fixed, Gamma
from nbiv.estimators.methods import BASELINES, CROSS_FITTED, METHODS
from nbiv.estimators.rm import RM
from nbiv.options import USUAL, Options, grouped
from nbiv.results.fit import Fit


@overload
def estimate(study: Study, method: str = ..., *args: Any, **options: Any) -> Fit: ...
@overload
def estimate(
    study: Study, method: list[str] | tuple[str, ...], *args: Any, **options: Any
) -> dict[str, Fit]: ...
@grouped
def estimate(
    study: Study,
    method: str | Sequence[str] = "rm",
    options: Options = USUAL,
    *,
    gamma: Gamma = None,
    se: str | None = None,
) -> Fit | dict[str, Fit]:
    """Estimate the average effect of the treatment on the outcome.

    Parameters
    ----------
    method : str or list of str, default "rm"
        "rm" is the paper's Algorithm 1. The others are "ds", "scf-rm", "scf-ds", "eff-rm",
        "eff-ds", "fixed", "nonparametric", "calibrated", "crude", "adjusted", "2sls" and
        "ujive". A list gives a dict of results, and fits the nuisances that the methods share once.
    learners : str or list or dict, default "default"
        A preset, a learner's name, a list of names and scikit-learn estimators, or a dict of
        those by nuisance.
    folds, repeats : int, default 5
        The folds of cross-fitting, and how many times it is done on a new split.
    aggregate : {"adjusted", "median"}, default "adjusted"
        The estimate is the median over repeats. Its SE is the median SE, which "adjusted" first
        widens by each repeat's distance from that median.
    level : float, default 0.95
        Of the interval and the robust set.
    seed : int, default 0
        Of the splits and the learners.
    n_jobs : int, optional
        How many cores to use; -1 is all. By default all are used if the job is large enough to
        gain. The result does not depend on it.
    splits : list of Split, optional
        Your own, one a repeat, in place of `folds` and `repeats`.
    recenter : bool, optional
        Make the fitted instrument orthogonal to the covariates, which removes the bias that
        strata and many covariates bring. By default it is on for the "default" learners and for
        "calibrated". False gives the paper's methods as written.
    gamma : str or function, optional
        For "fixed": a column, or a function of the study's DataFrame. By default the instrument.
    se : {"conventional", "hc0", "hc1", "cr0", "stata"}, optional
        For "crude", "adjusted", "2sls" and "ujive": the standard error of a published table, in
        place of nbiv's own. The last two are clustered, without and with small-sample factors.
    progress : function, optional
        Called with (done, total) as the work advances.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the fits in place of `n_jobs`.
        A repeat of "rm" with five folds has ten tasks.

    Notes
    -----
    With `se="stata"`, strata with one row are not counted, the coefficients leave out categories
    that lie within clusters, and two-way clusters count as the way with fewer. "hc0" and "cr0" have
    normal intervals, "stata" has one degree of freedom fewer than the clusters, and the others have
    the rows less the coefficients. The robust set, F and the sensitivity analysis keep nbiv's own
    errors.

    With two-way clusters, folds hold out whole clusters of one way. It is the way with more
    clusters, unless most of the instrument's variance lies between those of the other, or judges
    lie within its own. A scikit-learn learner that cross-validates inside itself does not know the
    clusters. Its `n_jobs` is set to 1, and a `random_state` of None is set from the seed.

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
        raise InputError(f"se= applies only to the linear methods: {', '.join(BASELINES)}.")
    plan = Plan(study, options, gamma, se)
    plan.complete()
    fits = fit_methods(names, plan, gamma)
    return fits[method] if isinstance(method, str) else fits


def fit_methods(names: list[str], plan: Plan, gamma: Gamma = None) -> dict[str, Fit]:
    fits = {name: _baseline(name, plan) for name in names if name in BASELINES}
    wanted = [name for name in names if name not in BASELINES]
    # `calibrated` needs no fit beyond RM's, and shows when RM is in doubt.
    wanted = ["calibrated"] * ("rm" in names) + wanted
    methods = {n: Fixed(plan.study, gamma) if n == "fixed" else CROSS_FITTED[n] for n in wanted}
    fits |= assessed(methods, plan.cross_fit(methods), plan)
    return {name: fits[name] for name in names}


def assessed(
    methods: Mapping[str, RM], fitted: Mapping[str, CrossFit], plan: Plan
) -> dict[str, Fit]:
    """Cross-fitted methods' results. One that is not recentred is checked by one that is."""
    study, settings, fits = plan.study, plan.settings, {}
    records = {name: each.record(study, fitted[name], settings) for name, each in methods.items()}
    for name, record in records.items():
        steadier = records.get("calibrated") if name in ("rm", "calibrated") else None
        again = partial(methods[name].record, study, fitted[name], settings, recenter=True)
        assessment = Assessment(record, steadier, None if record.recentred else again())
        fits[name] = _fit(name, assessment, plan)
    return fits


def _baseline(name: str, plan: Plan) -> Fit:
    fit = _fit(name, Assessment(BASELINES[name](plan.study, plan.settings)), plan)
    if fit.record.instrument:
        own_instrument(plan.study)  # it refuses the linear methods too
    return fit


def _fit(name: str, assessment: Assessment, plan: Plan) -> Fit:
    se = plan.settings.se if name in BASELINES else None
    refit = partial(estimate, method=name, se=se, **vars(plan.options))
    return Fit(name, assessment, plan.options, refit)
