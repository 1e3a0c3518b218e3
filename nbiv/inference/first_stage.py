"""The linear regression of the treatment on the instruments, given the covariates."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nbiv.arrays import Floats
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.inference.estimates import finite
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares, indicators

MOST_LEVERAGE = 0.19  # that of a level with five rows is 0.2
MOST_ROBUST = 200  # levels of an instrument: the robust F costs a pass over the rows for each
MANY_INSTRUMENTS = 5
SLIGHT = 1.05  # a factor on a clustered variance
FEW_STRATA = 0.01  # for each row; they then shorten a standard error by under 0.5%


@dataclass(frozen=True)
class FirstStage:
    """The linear regression of the treatment, in its own units, on instruments and covariates.

    `table` has each instrument column's `estimate` and `se`, which are NaN if the other columns
    determine it. A level that would single people out has no row. Nor have judges, or any category
    with over 20 levels: `spread` is the SD of the instruments' fit, net of chance.
    `partial_r2` is the share that they explain of what the covariates leave.

    `effective_f` is Montiel Olea and Pflueger's (2013), and with one column it is `f`. It is NaN
    if the judges have under about five rows each, or crossed categories have over 1,000 levels.
    `f` is robust to heteroskedasticity (HC0) and allows for weights and clusters. `f_classical`
    is the textbook one, which the paper reports. `f` is NaN where it would mean nothing: when a
    handful of rows or clusters decide a coefficient, their residuals are near zero. It is also
    NaN for a category with over 200 levels, or with over 20 and two-way clusters.
    """

    f: float
    f_classical: float
    df: int
    effective_f: float
    partial_r2: float
    spread: float
    table: pd.DataFrame = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        rows = {name: row.to_dict() for name, row in self.table.iterrows()}
        table = {name: {k: finite(v) for k, v in row.items()} for name, row in rows.items()}
        return {k: finite(v) for k, v in vars(self).items() if k != "table"} | {"table": table}


class LinearStage:
    """`on_x` is the regression on the covariates, and `on_both` that on the instruments too."""

    def __init__(self, setup: Setup, on_x: LeastSquares) -> None:
        self.setup, self.on_x, self.sampling, z = setup, on_x, Sampling.of(setup), setup.z
        self.on_both = (
            LeastSquares(self.columns(), setup.w) if z.factors else on_x.widened(z.dense.T)
        )
        self.df = self.on_both.rank - on_x.rank
        if self.df < 1:
            raise InputError(
                f"The covariates determine the instrument {setup.instruments.listed}, so nothing "
                "of it is left to move the treatment."
            )
        if setup.n <= self.on_both.rank:
            raise InputError(f"Too few rows: {setup.n} for {self.on_both.rank} coefficients.")
        self.treatment, self.error = on_x.residuals(setup.d), self.on_both.residuals(setup.d)
        if self.sampling.mean(self.treatment**2) < 1e-16:
            raise InputError(f"The covariates determine the treatment {setup.treatment!r}.")
        self.fitted = self.treatment - self.error

    def basis(self) -> Floats:
        """What is left of the numeric instruments, less any that the others all but determine."""
        return self.on_x.orthonormal(self.setup.z.dense.T)

    def columns(self) -> Coded:
        return self.setup.x + Coded(self.basis().T, self.setup.z.factors)

    def fit(self, values: Floats) -> Floats:
        """What the instruments add to the covariates' fit."""
        return self.on_x.residuals(values) - self.on_both.residuals(values)

    @cached_property
    def statistics(self) -> FirstStage:
        setup, mean, df = self.setup, self.sampling.mean, self.df
        explained, left = float(mean(self.fitted**2)), float(mean(self.error**2))
        error = self.error * strata_correction(setup, self.on_x, self.fitted)
        table, noise = self._slopes(error), self._noise(error)
        share = explained / (explained + left)
        spread = float(np.sqrt(np.maximum(explained - noise, 0))) * setup.per
        if left < 1e-16:  # full compliance
            return FirstStage(np.inf, np.inf, df, np.inf, share, spread, table)
        classical = explained / left * (setup.n - self.on_both.rank) / df
        barred = setup.nested_judges or (setup.z.factors and len(setup.ways) == 2)
        many = sum(each.levels for each in setup.z.factors) > MOST_ROBUST
        robust = np.nan if barred or many else self._wald(error) / df
        return FirstStage(
            robust, classical, df, explained / (noise or np.nan), share, spread, table
        )

    def _slopes(self, error: Floats) -> pd.DataFrame:
        setup, z, others = self.setup, self.setup.z.dense.T, self.on_x
        terms = [term for term, _ in setup.instruments.pairs if not term.as_codes]
        names, values = [name for term in terms for name in term.names], np.empty((0, 2))
        if names:
            if judges := setup.z.factors:
                others = LeastSquares(Coded(setup.x.dense, setup.x.factors + judges), setup.w)
            basis, sd = others.orthonormal(z), z.std(axis=1, keepdims=True).clip(1e-300)
            loadings = basis * setup.w @ ((z - z.mean(axis=1, keepdims=True)) / sd).T / setup.n
            inverse = np.linalg.pinv(loadings)
            weights = inverse @ basis / sd * setup.per
            values = np.c_[
                self.sampling.mean(weights * self.treatment), self.sampling.se(weights * error)
            ]
            values[np.diag(inverse @ loadings) < 1 - 1e-6] = np.nan
        table = pd.DataFrame(values, pd.Index(names, name="instrument"), ["estimate", "se"])
        return table.loc[[not setup.people.singled_out(column) for column in z]]

    def _noise(self, error: Floats) -> float:
        """What chance adds to the fit's mean square: tr(ΣZ'Z) / n, which divides it in F."""
        setup, on_x, on_both = self.setup, self.on_x, self.on_both
        # A judge's own cluster has no residual left, so it cannot show that judge's noise.
        rows = Sampling(setup.w, tuple(way.codes for way in setup.free_ways))
        if not setup.z.factors:
            return float(np.trace(rows.covariance(self.basis() * error)))
        leverage = on_both.leverage - on_x.leverage
        if not on_both.exact or leverage @ leverage >= MOST_LEVERAGE * leverage.sum():
            return np.nan
        sums = []
        for way in rows.one_way or [rows]:
            units = way.ways[0] if way.ways else np.arange(setup.n)
            fitted = on_both.explained(error, units) - on_x.explained(error, units)
            sums.append(float(fitted.sum() * (1 + 1 / way.df) / setup.n))
        return max(sums[0] + sums[1] - sums[2], *sums[:2]) if sums[1:] else sums[0]

    def _wald(self, error: Floats) -> float:
        setup, sampling, on_x, df = self.setup, self.sampling, self.on_x, self.df
        if (self.on_both.leverage - on_x.leverage).max() >= MOST_LEVERAGE:
            return np.nan
        basis = self.basis()
        if judges := setup.z.factors:
            columns = sparse.hstack([sparse.csc_array(basis.T), indicators(judges)], format="csc")

            def covariances(j: int) -> Floats:
                """One row of the sandwich's middle, without every dummy's residuals at once."""
                dummy = on_x.residuals(columns[:, [j]].toarray()[:, 0])
                parts = sampling.contributions(error * dummy)[setup.units]
                return on_x.residuals(error * parts) * setup.w @ columns / setup.n

            scores = self.treatment * setup.w @ columns / setup.n
            covariance = np.array([covariances(j) for j in range(len(scores))])
            covariance *= np.sqrt(1 + 1 / sampling.df)
        else:
            scores = sampling.mean(basis * self.treatment)
            covariance = sampling.covariance(basis * error)
        if np.linalg.matrix_rank(covariance, rtol=1e-10, hermitian=True) < df or sampling.df < df:
            return np.nan
        return float(scores @ np.linalg.pinv(covariance, rtol=1e-10, hermitian=True) @ scores)


def strata_correction(setup: Setup, on_x: LeastSquares, weight: Floats) -> Floats:
    """The linear estimators' leverage correction. Where it is slight they keep the usual SEs."""
    levels, none = sum(each.levels for each in setup.x.factors), np.ones(setup.n)
    if not setup.ways and levels <= FEW_STRATA * setup.n:
        return none
    sampling = Sampling.of(setup)
    correction = sampling.correction(on_x, weight)
    usual, corrected = sampling.mean(np.array([weight, weight * correction]) ** 2)
    return none if setup.ways and corrected <= SLIGHT * usual else correction


def held_out_f(g: Floats, r: Floats, setup: Setup, correction: Floats | float = 1.0) -> float:
    """The first-stage F of a fitted instrument g that no row's own treatment shaped."""
    rows = Sampling.of_strength(setup)
    slope = (rows.mean(g * r) / rows.mean(g**2).clip(1e-300))[:, None]
    se = rows.se(rows.centre(g * (r - slope * g)) * correction)
    return float(np.clip(np.median(rows.mean(g * r) / se.clip(1e-150)), 0, 1e150)) ** 2
