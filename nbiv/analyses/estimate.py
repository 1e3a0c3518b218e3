"""`nbiv.estimate`: a study in, a result out."""

from collections.abc import Callable, Sequence
from typing import Any, overload

from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan
from nbiv.analyses.settings import Settings
from nbiv.crossfit.libraries import describe
from nbiv.crossfit.loop import CrossFit, Progress
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.errors import InputError, unknown
from nbiv.estimators.adjusted import adjusted
from nbiv.estimators.calibrated import Calibrated
from nbiv.estimators.crude import crude
from nbiv.estimators.ds import DS
from nbiv.estimators.eff import Efficient
from nbiv.estimators.estimation import Estimation
from nbiv.estimators.fixed import Fixed, Gamma
from nbiv.estimators.nonparametric import Nonparametric
from nbiv.estimators.rm import RM
from nbiv.estimators.tsls import two_stage
from nbiv.estimators.ujive import ujive

CROSS_FITTED: dict[str, RM] = {
    "rm": RM(),
    "ds": DS(),
    "scf-rm": RM(double=False),
    "scf-ds": DS(double=False),
    "eff-rm": Efficient(minimize_risk=True),
    "eff-ds": Efficient(minimize_risk=False),
    "nonparametric": Nonparametric(),
    "calibrated": Calibrated(),
}
BASELINES: dict[str, Callable[[Plan], Estimation]] = {
    "crude": lambda plan: crude(plan.study),
    "adjusted": lambda plan: adjusted(plan.study),
    "2sls": lambda plan: two_stage(plan.study, plan.plain_folds),
    "ujive": lambda plan: ujive(plan.study, plan.plain_folds),
}
METHODS = (*CROSS_FITTED, "fixed", *BASELINES)


@overload
def estimate(study: Study, method: str = ..., *args: Any, **options: Any) -> Fit: ...
@overload
def estimate(
    study: Study, method: list[str] | tuple[str, ...], *args: Any, **options: Any
) -> dict[str, Fit]: ...
def estimate(
    study: Study,
    method: str | Sequence[str] = "rm",
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    gamma: Gamma = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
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
        Processes, this one included; -1 is one a core. By default cores are used if the job is
        large enough to gain. The result does not depend on it.
    splits : list of Split, optional
        Your own, one a repeat, in place of `folds` and `repeats`.
    recenter : bool, optional
        Make the fitted instrument orthogonal to the covariates, which removes the bias that
        strata and many covariates bring. By default it is on for the "default" learners and for
        "calibrated". False gives the paper's methods as written.
    gamma : str or function, optional
        For "fixed": a column, or a function of the study's DataFrame. By default the instrument.
    progress : function, optional
        Called with (done, total) as the work advances.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the fits in place of `n_jobs`.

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
    label = gamma if gamma is None or isinstance(gamma, str) else "a function"
    settings = Settings(
        describe(learners), folds, repeats, aggregate, level, seed, gamma=label, recenter=recenter
    )
    plan = Plan(study, settings, learners, n_jobs, splits, progress, scheduler)
    plan.complete()

    fits = {n: Fit(n, plan, BASELINES[n](plan)) for n in names if n in BASELINES}
    # `calibrated` needs no fit beyond RM's, and shows when RM is in doubt.
    wanted = [*["calibrated"] * ("rm" in names), *(n for n in names if n not in BASELINES)]
    methods = {n: Fixed(plan.study, gamma) if n == "fixed" else CROSS_FITTED[n] for n in wanted}
    for name, fitted in plan.cross_fit(methods).items():
        calibrated = fits["calibrated"] if name == "rm" else None
        fits[name] = scored(name, methods[name], fitted, plan, calibrated)
    return fits[method] if isinstance(method, str) else {name: fits[name] for name in names}


def scored(
    name: str, method: RM, fitted: CrossFit, plan: Plan, calibrated: Fit | None = None
) -> Fit:
    """A cross-fitted method's result. If it is not recentred, it is checked by one that is."""
    recentred = method.estimation(plan.study, fitted, recenter=True)
    if plan.settings.recenters(name):
        return Fit(name, plan, recentred, calibrated=calibrated)
    plain = method.estimation(plan.study, fitted, recenter=False)
    return Fit(name, plan, plain, calibrated, Fit(name, plan, recentred))
