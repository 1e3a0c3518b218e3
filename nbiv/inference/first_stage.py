"""The linear regression of the treatment on the instruments, given the covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nbiv.arrays import Floats
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares, indicators

MOST_LEVERAGE = 0.19  # that of a level with five rows is 0.2
MOST_ROBUST = 200  # levels of an instrument: the robust F costs a pass over the rows for each
MANY_INSTRUMENTS = 5
SLIGHT = 1.05  # a factor on a clustered variance
FEW_STRATA = 0.01  # for each row; they then shorten a standard error by under 0.5%


@dataclass(frozen=True)
class FirstStage:
    """The F statistic for the instruments given the covariates.

    `f` is robust to heteroskedasticity (HC0) and allows for weights and clusters. `f_classical`
    is the textbook one, which the paper reports. `f` is NaN where it would mean nothing: when a
    handful of rows or clusters decide a coefficient, their residuals are near zero. It is also
    NaN for a category with over 200 levels, or with over 20 and two-way clusters.
    """

    f: float
    f_classical: float
    df: int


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
        if mean(self.error**2) < 1e-16:
            return FirstStage(np.inf, np.inf, df)  # full compliance
        classical = mean(self.fitted**2) / mean(self.error**2) * (setup.n - self.on_both.rank)
        barred = setup.nested_judges or (setup.z.factors and len(setup.ways) == 2)
        many = sum(each.levels for each in setup.z.factors) > MOST_ROBUST
        robust = np.nan if barred or many else self._wald()
        return FirstStage(float(robust / df), float(classical / df), df)

    def _wald(self) -> float:
        setup, sampling, on_x, df = self.setup, self.sampling, self.on_x, self.df
        if (self.on_both.leverage - on_x.leverage).max() >= MOST_LEVERAGE:
            return np.nan
        basis, error = self.basis(), self.error * strata_correction(setup, on_x, self.fitted)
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
