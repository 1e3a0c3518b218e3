"""A number with its interval, and how repeats are pooled into one."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from nbiv.arrays import Floats
from nbiv.inference.sampling import Sampling

Interval = tuple[float, float]
COLUMNS = ["estimate", "se", "low", "high", "p_value"]  # of every table of estimates
DRAWS = 10_000  # for the critical value of a simultaneous band


def finite(value: float) -> float | None:
    """`value` for JSON, which has no infinity or NaN."""
    return value if np.isfinite(value) else None


def critical_value(level: float, df: float = np.inf) -> float:
    return float(ndtri((1 + level) / 2) if df == np.inf else stdtrit(df, (1 + level) / 2))


def direction(influence: Floats, sampling: Sampling) -> Floats:
    """The units' parts in an estimate's error, scaled so that products are correlations."""
    parts = sampling.contributions(sampling.centre(influence).mean(axis=0))
    return parts / (np.linalg.norm(parts) or 1.0)


def sup_t(directions: Floats, sizes: Floats | float, level: float, df: float, seed: int) -> float:
    """The `level` quantile of the largest of correlated normal errors with these `sizes`."""
    spreads, axes = np.linalg.eigh(directions @ directions.T)
    root = axes * np.sqrt(spreads.clip(0)) @ axes.T
    errors = np.random.default_rng(seed).standard_normal((DRAWS, len(root))) @ root * sizes
    widening = critical_value(level, df) / critical_value(level)
    # The draws' noise must not make it narrower than a pointwise interval.
    least = critical_value(level) * np.max(sizes)
    return float(max(np.quantile(np.abs(errors).max(axis=1), level), least)) * widening


def detectable(se: float, level: float, df: float, power: float = 0.8) -> float:
    """The least effect whose interval leaves out 0 with this `power`."""
    return (critical_value(level, df) + critical_value(2 * power - 1, df)) * se


def pool(estimates: Floats, ses: Floats, aggregate: str) -> tuple[Floats, Floats]:
    """The median over repeats (the first axis), and its standard error."""
    median = np.median(estimates, axis=0)
    if aggregate == "median":
        return median, np.median(ses, axis=0)
    return median, np.sqrt(np.median(ses**2 + (estimates - median) ** 2, axis=0))


@dataclass(frozen=True)
class RobustSet:
    """The values that pass the test behind an interval. Ask `value in s`.

    Attributes
    ----------
    intervals : list of (low, high)
        One piece or two, in order. For a binary outcome they are cut to the effects that are
        possible, unless that would leave nothing.
    bounded : bool
        Whether the data bound the effect on both sides, before any such cut.
    """

    intervals: list[Interval]
    bounded: bool
    level: float

    @classmethod
    def of(cls, pieces: Iterable[Interval], level: float, limit: float = np.inf) -> "RobustSet":
        whole: list[Interval] = []
        for low, high in sorted(pieces):
            if whole and low <= whole[-1][1]:
                low, high = whole[-1][0], max(high, whole.pop()[1])
            whole.append((float(low), float(high)))
        cut = [(max(a, -limit), min(b, limit)) for a, b in whole if a <= limit and b >= -limit]
        return cls(cut or whole, math.isfinite(whole[-1][1] - whole[0][0]), level)

    @property
    def ends(self) -> Interval:
        return self.intervals[0][0], self.intervals[-1][1]

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        pieces = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.intervals)
        kind = "" if self.bounded else "unbounded, "
        if len(self.intervals) > 1:
            kind += "in two pieces, "
        return kind + pieces.replace("[-inf", "(-inf").replace("inf]", "inf)")

    def to_dict(self) -> dict[str, Any]:
        """JSON values, with None for an infinite end."""
        ends = [list(map(finite, pair)) for pair in self.intervals]
        return {"intervals": ends, "bounded": self.bounded, "level": self.level, "text": str(self)}

    def to_frame(self) -> pd.DataFrame:
        """A row for each interval."""
        return pd.DataFrame(self.intervals, columns=["low", "high"])


@dataclass(frozen=True)
class Estimate:
    """An estimate, its standard error, and the outer ends of its interval as (low, high)."""

    estimate: float
    se: float
    ci: Interval
    p_value: float = field(default=np.nan, repr=False, compare=False)
    robust_set: RobustSet | None = field(default=None, repr=False, compare=False)
    df: float = field(default=np.inf, repr=False, compare=False)
    test: Any = field(default=None, repr=False, compare=False)  # the `RobustTest` behind the set

    @classmethod
    def wald(cls, estimate: Any, se: Any, level: float, df: float = np.inf) -> "Estimate":
        centre, se = float(estimate), float(se)
        margin = critical_value(level, df) * se
        return cls(centre, se, (centre - margin, centre + margin), p_value(centre, se, df), df=df)

    @property
    def row(self) -> tuple[float, ...]:
        """Its values for `COLUMNS`."""
        return self.estimate, self.se, *self.ci, self.p_value

    def to_dict(self) -> dict[str, Any]:
        ci, found = list(map(finite, self.ci)), self.robust_set and self.robust_set.to_dict()
        return {"estimate": self.estimate, "se": finite(self.se), "ci": ci, "robust_set": found}

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([(self.estimate, self.se, *self.ci)], columns=COLUMNS[:4])


def estimates_frame(rows: Mapping[Any, Estimate], name: str | None = None) -> pd.DataFrame:
    return pd.DataFrame([each.row for each in rows.values()], pd.Index(rows, name=name), COLUMNS)


def p_value(estimate: float, se: float, df: float = np.inf) -> float:
    """The two-sided p-value for a true value of zero."""
    if not se > 0:
        return float(estimate == 0)
    t = -abs(estimate) / se
    return float(2 * (ndtr(t) if df == np.inf else stdtr(df, t)))


def wald_p_value(statistic: float, restrictions: int, df: float) -> float:
    """From χ², or from Hotelling's T² if the covariance has only `df` degrees of freedom."""
    if df == np.inf:
        return float(chdtrc(restrictions, statistic))
    left = df - restrictions + 1
    return float(fdtrc(restrictions, left, statistic * left / (restrictions * df)))


@dataclass(frozen=True)
class ChiSquareTest:
    """A test whose `statistic` is χ² with `df` degrees of freedom under its null.

    With nothing to test, `df` is 0 and the other two are NaN. `text` says what it shows.
    """

    statistic: float
    df: int
    p_value: float
    text: str
    parts: Any = field(default=None, repr=False, compare=False)  # contrasts, covariance and df

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        statistic, p = finite(self.statistic), finite(self.p_value)
        return {"statistic": statistic, "df": self.df, "p_value": p, "text": self.text}

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(self)]).drop(columns=["text", "parts"])


def chi_square(statistic: float, df: int, p: float, form: str = "{}") -> ChiSquareTest:
    text = form.format(f"chi2({df}) = {statistic:.2f}, p = {p:.3g}")
    return ChiSquareTest(statistic, df, p, text)


def untestable(text: str) -> ChiSquareTest:
    return ChiSquareTest(np.nan, 0, np.nan, text)
