"""`nbiv.compare`: the rows of the paper's Table 1, for any study."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.crossfit import Progress
from nbiv.estimators.estimate import estimate
from nbiv.estimators.splits import Split
from nbiv.inference.comparison import Comparison
from nbiv.inference.settings import check_level

ROWS = ("crude", "adjusted", "2sls", "rm", "rm, dichotomized", "calibrated")


def compare(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    dichotomize: float = 0.5,
    progress: Progress | None = None,
) -> Comparison:
    """The crude, adjusted, 2SLS, RM, dichotomized RM and calibrated estimates.

    The arguments are those of `estimate`; `dichotomize` is the quantile for the dichotomized row.
    A row that the study cannot have, as when the instrument is a category, is left out with a
    warning that says why.
    """
    check_level(dichotomize, "dichotomize")
    run: Callable[..., Any] = partial(
        estimate,
        learners=learners,
        folds=folds,
        repeats=repeats,
        aggregate=aggregate,
        level=level,
        seed=seed,
        n_jobs=n_jobs,
        splits=splits,
    )

    def stage(before: int) -> Progress | None:
        return progress and (lambda done, total: progress(before * total + done, 2 * total))

    fits = run(study, ["crude", "2sls", "rm", "calibrated"], progress=stage(0))
    omitted = {}
    optional = {
        "adjusted": lambda: run(study, "adjusted"),
        "rm, dichotomized": lambda: run(study.dichotomized(dichotomize), "rm", progress=stage(1)),
    }
    for label, fit in optional.items():
        try:
            fits[label] = fit()
        except InputError as error:
            omitted[label] = str(error)
    return Comparison(study, {label: fits[label] for label in ROWS if label in fits}, omitted)
