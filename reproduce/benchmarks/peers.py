"""`python -m reproduce peers`: nbiv beside EconML, DoubleML and 2SLS, on the same samples."""

import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from joblib import parallel_config
from numpy.random import Generator

import nbiv
from nbiv.simulation import design
from reproduce.trust.driver import Case, Suite, Values, covers, estimates
from reproduce.trust.field import SETUPS
from reproduce.trust.field.designs import Field

ROWS = 1000  # in the paper's designs


class Answer(NamedTuple):
    estimate: float
    se: float
    ci: tuple[float, float]


def projected_driv(study: nbiv.Study, seed: int = 0) -> Answer:
    """`DRIV(projection=True)` with a linear final model, which is the one that has an interval.

    It gets nbiv's learners, so that the estimators are compared and not their regressions.
    """
    from econml.iv.dr import LinearDRIV

    binary = set(study.y) == {0, 1}
    chance, mean = nbiv.SuperLearnerClassifier(seed=seed), nbiv.SuperLearner(seed=seed)
    model = LinearDRIV(
        model_y_xw=chance if binary else mean,
        model_t_xw=chance,
        model_t_xwz=chance,
        model_tz_xw=mean,
        projection=True,
        discrete_outcome=binary,
        discrete_treatment=True,
        cv=5,
        random_state=seed,
    )
    # Sequential, or its workers' CPU time would go uncounted. Its warnings are about its own calls.
    with parallel_config("sequential"), warnings.catch_warnings(action="ignore"):
        model.fit(study.y, study.d, Z=study.z[:, 0], X=study.x)
        average = model.ate_inference(study.x)
    low, high = average.conf_int_mean(alpha=0.05)
    return Answer(average.mean_point.item(), average.stderr_mean.item(), (low.item(), high.item()))


def pliv(study: nbiv.Study, seed: int = 0) -> Answer:
    """DoubleML's partially linear IV model. It has no default learners, so it gets nbiv's."""
    from doubleml import DoubleMLData, DoubleMLPLIV
    from sklearn.model_selection import KFold

    data = DoubleMLData.from_arrays(study.x, study.y, study.d, study.z)
    stacks = [nbiv.SuperLearner(seed=seed) for _ in range(3)]
    model = DoubleMLPLIV(data, *stacks, draw_sample_splitting=False)
    model.set_sample_splitting(list(KFold(5, shuffle=True, random_state=seed).split(study.x)))
    model.fit()
    return Answer(model.coef[0], model.se[0], tuple(model.confint(level=0.95).iloc[0]))


METHODS: dict[str, Callable[..., Answer | nbiv.Fit]] = {
    "rm": partial(nbiv.estimate, repeats=1, n_jobs=1),
    "2sls": partial(nbiv.estimate, method="2sls"),
    "PLIV": pliv,
    "DRIV, projected": projected_driv,
}


def by_all(study: nbiv.Study, rng: Generator) -> tuple[dict[str, Answer | nbiv.Fit], Values]:
    fits, seconds, seed = {}, {}, int(rng.integers(2**31))
    for name, method in METHODS.items():
        began = time.process_time()
        fits[name] = method(study, seed=seed)
        seconds[f"{name}: CPU s"] = time.process_time() - began
    return fits, seconds


@cache
def weighted_effect(name: str) -> float:
    """The limit of 2SLS. It is also PLIV's where E[Z | X] is linear, as in the paper's designs."""
    return nbiv.estimate(design(name).study(500_000, seed=0), "2sls", se="hc0").estimate


def in_the_paper(name: str, rng: Generator) -> Values:
    fits, values = by_all(design(name).study(ROWS, rng), rng)
    for method in ("2sls", "PLIV"):
        values[f"{method}: covers its own estimand"] = covers(fits[method], weighted_effect(name))
    return estimates(fits, design(name).truth) | values


def in_the_field(source: Field, rng: Generator) -> Values:
    fits, seconds = by_all(source.study(rng), rng)
    return estimates(fits, source.truth) | seconds


ABOUT = (
    f"Every method sees the same samples, and the reference is `rm`. The paper's designs have "
    f"{ROWS:,} rows, and the others are [field designs](field.md). CPU time is for one estimate on "
    "one thread. PLIV, from DoubleML, has 5 folds and nbiv's default stack.\n\n"
    "*DRIV, projected* is the closest rival: EconML's `LinearDRIV(projection=True)`, whose "
    "instrument is a fit of the treatment on the instrument and the covariates, as nbiv's is. As "
    "EconML's guide advises, it has 5 folds and cross-validated models, here nbiv's default stack, "
    "and it is told if the outcome is binary. `cov_clip`, the least strength that it divides by, "
    "stays at its default of 0.001. In a pilot on other samples, the 0.1 that EconML's reference "
    "names gave intervals that were far too short in all six designs, and 0.01 did so in `score`."
    "\n\nDRIV averages conditional Wald ratios, which in these designs gives the average effect. "
    "Its interval holds the covariates fixed. 2SLS and PLIV target another estimand: the effect "
    "given X, weighted by cov(D, Z | X). That gap is part of their bias here, so their coverage of "
    "their own estimand is shown too, which is taken from 2SLS on 500,000 rows."
)
CASES = {
    name: Case(in_the_paper, name, reference="rm") for name in ("no-interaction", "interaction")
}
for name in ("together", "bent", "curved", "score"):
    CASES[name] = Case(in_the_field, SETUPS[name].design, reference="rm")
PEERS = Suite("peers", "nbiv beside its peers", ABOUT, CASES, ("doubleml", "econml"))
