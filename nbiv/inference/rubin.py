"""Rubin's (1987) rules, for results from each completed table of a multiple imputation."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from nbiv.inference.estimates import ChiSquareTest, Estimate, chi_square, wald_p_value
from nbiv.inference.first_stage import FirstStage, LinearStage
from nbiv.inference.robust import RobustTest


def between(values: Any) -> Any:
    """What the tables' differences add to the covariance of their mean. A row is a table."""
    return (1 + 1 / len(values)) * np.cov(values, rowvar=False)


def missing_information(found: list[Estimate]) -> float:
    added = between([each.estimate for each in found])
    return float(added / (added + np.mean([each.se**2 for each in found]) or 1))


def freedom(share: float, dfs: list[float], restrictions: int = 1) -> float:
    """Barnard and Rubin's (1999), for this `share` of missing information and the tables' `dfs`."""
    if not (complete := min(dfs)):
        return 0.0
    observed = complete * (1 - 2 / (complete + 3)) * max(1 - share, 1e-9)
    inverse = share**2 / (len(dfs) - 1) * 2 / (restrictions + 1) + 1 / observed
    return max(float(1 / inverse), 1.0) if inverse else np.inf


def pool_estimates(found: list[Estimate], level: float, limit: float = np.inf) -> Estimate:
    values = [each.estimate for each in found]
    se = np.sqrt(np.mean([each.se**2 for each in found]) + between(values))
    if found[0].test:
        test = pool_tests([each.test for each in found])
        return test.result(float(np.mean(values)), se, level, limit)
    df = freedom(missing_information(found), [each.df for each in found])
    return Estimate.wald(np.mean(values), se, level, df)


def pool_tests(tests: list[RobustTest]) -> RobustTest:
    """Pool the moment J (θ̂ - θ) and J, which stay near normal where their ratio does not."""
    strengths, values = np.array([(t.strength, t.estimate) for t in tests]).T
    shares = strengths / strengths.mean()
    apart = values - (centre := float(np.mean(shares * values)))
    maps = np.array([[[s, s * a], [0, s]] for s, a in zip(shares, apart, strict=True)])
    within = np.mean(maps @ [each.covariance for each in tests] @ maps.swapaxes(1, 2), axis=0)
    added = between(np.c_[shares * apart, shares])
    pooled = RobustTest(centre, within + added, 1.0, sum(t.gap for t in tests) / len(tests))
    # The missing information depends on θ. Take the most, at the centre or at the set's ends.
    angles = np.arctan(centre - np.r_[centre, np.ravel(pooled.pieces(2.0))])
    tried = np.c_[np.cos(angles), np.sin(angles)]
    part, whole = (np.sum(tried @ each * tried, axis=1) for each in (added, pooled.covariance))
    return replace(pooled, df=freedom(np.max(part / whole.clip(1e-300)), [t.df for t in tests]))


def pool_wald(tests: list[ChiSquareTest], null: str) -> ChiSquareTest:
    """The statistic D1 of Li, Raghunathan and Rubin (1991)."""
    values, covariances, dfs = zip(*(each.parts for each in tests), strict=True)
    mean, inverse, count = np.mean(values, 0), np.linalg.inv(np.mean(covariances, 0)), tests[0].df
    increase = np.sum(between(values) * inverse) / count
    statistic = float(mean @ inverse @ mean / (1 + increase))
    df = max(freedom(increase / (1 + increase), list(dfs), count), count)
    return chi_square(
        statistic, count, wald_p_value(statistic, count, df), f"Test of {null}: {{}}."
    )


def pool_f(values: list[float], sizes: list[float], df: int = 1) -> float:
    """Each F is the square of the instrument's strength, `sizes`, over that strength's variance."""
    if np.isnan(values).any() or not any(values):
        return float(np.max(values))
    within = np.mean([size**2 / f for f, size in zip(values, sizes, strict=True) if f])
    variance = float(within + df * between(sizes))
    return max(float(np.mean(sizes)), 0) ** 2 / variance if variance else np.inf


def pool_stages(linear: list[LinearStage]) -> FirstStage:
    stages = [each.statistics for each in linear]
    sizes = [float(each.sampling.mean(each.fitted**2)) ** 0.5 for each in linear]
    df = max(each.df for each in stages)

    def pooled(name: str) -> Any:
        values = [getattr(each, name) for each in stages]
        if isinstance(values[0], pd.DataFrame):  # of estimates and SEs
            slopes, ses = np.array([each.reindex_like(values[0]) for each in values]).T
            variances = np.mean(ses**2, axis=1) + (1 + 1 / len(values)) * slopes.var(axis=1, ddof=1)
            return values[0].assign(estimate=slopes.mean(axis=1), se=np.sqrt(variances))
        return pool_f(values, sizes, df) if "f" in name.split("_") else float(np.mean(values))

    return FirstStage(**{each.name: pooled(each.name) for each in fields(FirstStage)} | {"df": df})
