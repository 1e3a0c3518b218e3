"""`python -m reproduce inference`: weak instruments, the validity test, groups and clusters."""

from functools import cache, partial

import pandas as pd
from numpy.random import Generator

import nbiv
from nbiv.simulation import Design, design
from reproduce.trust.designs import Genetic, Villages
from reproduce.trust.driver import Case, Suite, Values, estimates, one_repeat


def effect(
    source: Design, rng: Generator, n: int = 1282, cut: float | None = None, method: str = "rm"
) -> Values:
    study = source.study(n, rng)
    if cut:
        study = study.dichotomized(cut)
    return estimates(nbiv.estimate(study, [method, "2sls"], **one_repeat(rng)), source.truth)


@cache
def group_truths(name: str) -> pd.Series:
    """The effect by x1, from 100,000 rows, which leave an error of 0.002."""
    frame = design(name).sample(100_000, seed=0)
    return design(name).nuisances(frame)["effect"].groupby(frame["x1"]).mean()


def checks(source: Design, rng: Generator) -> Values:
    fits = nbiv.estimate(source.study(2000, rng), ["rm", "2sls"], **one_repeat(rng))
    values = estimates(fits, source.truth)
    values["test rejects"] = fits["rm"].overidentification().p_value < 0.05
    table = fits["rm"].by_group("x1").table
    for level, truth in group_truths(source.name).items():
        row = table.loc[str(level)]
        values[f"x1 = {level} is covered"] = row["low"] <= truth <= row["high"]
    return values


def invalid(source: Design, rng: Generator) -> Values:
    frame = source.sample(2000, rng).eval("y = y + 0.05 * z**2")
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2", "x3", "x4"])
    fit = nbiv.estimate(study, **one_repeat(rng))
    return {"test rejects": fit.overidentification().p_value < 0.05}


def clustered(source: Design, rng: Generator) -> Values:
    frame, fits = source.sample(1000, rng), {}
    for label, cluster in (("clustered", "village"), ("undeclared", None)):
        study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2"], cluster=cluster)
        fits[label] = nbiv.estimate(study, **one_repeat(rng))
    return estimates(fits, source.truth)


PLAIN, INTERACTION = design("no-interaction"), design("interaction")
INFERENCE = Suite(
    "inference",
    "Weak instruments, the overidentification test, groups and clusters",
    "The reference is 2SLS. The `weak` designs have 1,282 rows, and are named for their mean "
    "first-stage F. The `small` ones have 500, and are those in which the paper's RMSE is largest. "
    "`checks` and `invalid` have 2,000, and `invalid` adds 0.05 Z² to the outcome. `villages` has "
    "a hundred clusters of ten.",
    {
        **{f"weak-{f}": Case(effect, Genetic(f - 1)) for f in (1, 3, 10, 30, 100)},
        "small-interaction": Case(partial(effect, n=500), INTERACTION),
        "small-cut-at-20": Case(partial(effect, n=500, cut=0.2), PLAIN),
        "small-cut-at-80": Case(partial(effect, n=500, cut=0.8), PLAIN),
        "checks": Case(checks, PLAIN),
        "checks-interaction": Case(checks, INTERACTION),
        "invalid": Case(invalid, PLAIN),
        "invalid-interaction": Case(invalid, INTERACTION),
        "villages": Case(clustered, Villages()),
    },
)
