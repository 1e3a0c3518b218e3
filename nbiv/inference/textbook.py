"""The standard errors that other programs print, for rebuilding a published table."""

from typing import NamedTuple

import numpy as np

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.data.strata import factor
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares
from nbiv.settings import CLUSTERED


class StandardError(NamedTuple):
    """`kind` says in words how it was computed, and `df` is that of its t distribution.

    A two-way one has its `share` of the larger one-way one.
    """

    value: float
    df: float
    kind: str
    share: float = 1.0


def textbook(
    ground: Groundwork,
    kind: str | None,
    influence: Floats,
    k: int,
    factors: tuple[Floats, Floats] | None,
) -> StandardError | None:
    """For a linear fit with `k` coefficients, from influence values with no leverage correction.

    Those of a least-squares fit are the product of two `factors`: a weight and the residual.
    """
    if kind is None:
        return None
    rows, n = Sampling(ground.setup.w), ground.setup.n
    if n <= k:
        raise InputError(f"Too few rows: {n} for {k} coefficients.")
    if kind in CLUSTERED:
        return _clustered(ground, kind, influence, k)
    robust = float(rows.se(influence))
    if kind == "hc0":
        return StandardError(robust, np.inf, "robust (HC0)")
    if kind == "hc1":
        return StandardError(robust * (n / (n - k)) ** 0.5, n - k, "robust (HC1)")
    if factors is None:
        raise InputError(
            "For two arms, 'adjusted' is no least-squares coefficient, so it has no conventional "
            "standard error. With ",
            Option("dose", True),
            " it is the treatment's coefficient.",
        )
    variance = np.prod(rows.mean(np.square(factors))) / (n - k)
    return StandardError(float(np.sqrt(variance)), n - k, "conventional")


def _clustered(ground: Groundwork, kind: str, influence: Floats, k: int) -> StandardError:
    """Stata's factor is G / (G - 1) × (n - 1) / (n - k), where G counts the way with fewer."""
    sampling = Sampling.of(ground.setup)
    sums = [each.se(influence) ** 2 / (1 + 1 / each.df) for each in sampling.one_way]
    if (variance := np.dot(sums, [1, 1, -1][: len(sums)])) <= 0:
        raise InputError(
            "The two-way variance is negative. Leave out ", Option("se"), " for one that cannot be."
        )
    name = "two-way clustered" if len(sums) > 1 else "clustered"
    share = float(variance / max(sums[:2])) ** 0.5
    if kind == "cr0":
        return StandardError(float(np.sqrt(variance)), np.inf, f"{name} (CR0)", share)
    df, n, k = _freedom(ground, k) if k > 2 else (sampling.df, ground.setup.n, k)
    variance *= (1 + 1 / df) * (n - 1) / (n - k)
    return StandardError(float(np.sqrt(variance)), df, f"{name} as in Stata", share)


def _freedom(ground: Groundwork, k: int) -> tuple[float, int, int]:
    """G - 1, n and k as reghdfe counts them, for a fit that adjusts for the covariates.

    It drops the strata that have one row, and does not count categories that lie within clusters.
    """
    setup = ground.setup
    kept, before = np.ones(setup.n, dtype=bool), 0
    while before != (before := int(kept.sum())):
        for strata in setup.x.factors:
            kept &= np.bincount(strata.codes, kept)[strata.codes] > 1
    w = setup.w * kept / np.mean(setup.w * kept)
    categories = (factor(each) for each in setup.covariates.columns if each.levels)
    nested = [c for c in categories if any(c.spans(way.codes).max() == 1 for way in setup.ways)]
    k -= ground.on_x.rank - LeastSquares(setup.x, w).rank
    k -= LeastSquares(Coded(np.empty((setup.n, 0)), tuple(nested)), w).rank - 1
    return Sampling.of(setup, w).df, before, k
