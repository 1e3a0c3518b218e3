"""`python -m reproduce coverage`: categorical instruments, `fixed`, and counterfactuals."""

from functools import partial
from typing import Any

from numpy.random import Generator

import nbiv
from nbiv.simulation import design
from reproduce.trust.driver import Case, Suite, Values, covers, one_repeat
from reproduce.trust.inference import effect

ROWS = 2000


def counterfactuals(source: Any, rng: Generator) -> Values:
    found = nbiv.counterfactual(source.study(ROWS, rng), **one_repeat(rng))
    medians = [source.quantile(d, 0.5) for d in (0, 1)]
    covered: Values = {"median effect": covers(found.quantile_effect(0.5), medians[1] - medians[0])}
    for d in (0, 1):
        covered[f"mean of Y({d})"] = covers(found.mean(d), source.mean(d))
        covered[f"median of Y({d})"] = covers(found.quantile(d, 0.5), medians[d])
        band = found.band(d)
        truth = band["y"].map(partial(source.cdf, d))
        covered[f"band for Y({d})"] = truth.between(band["low"], band["high"]).all()
    return covered


COVERAGE = Suite(
    "coverage",
    "A categorical instrument, `fixed` and counterfactuals",
    f"Samples have {ROWS:,} rows, and the reference is 2SLS. The second table says how often each "
    "counterfactual interval covers. A band must cover at all of its points.",
    {
        "categorical": Case(partial(effect, n=ROWS), design("categorical")),
        "fixed": Case(partial(effect, n=ROWS, method="fixed"), design("no-interaction")),
        "counterfactuals": Case(counterfactuals, design("additive")),
    },
)
