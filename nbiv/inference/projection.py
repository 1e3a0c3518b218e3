"""The coefficients of the effect on some terms, such as groups' indicators, pooled over repeats."""

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.inference.estimates import (
    COLUMNS,
    ChiSquareTest,
    Estimate,
    chi_square,
    pool,
    wald_p_value,
)
from nbiv.inference.first_stage import held_out_f
from nbiv.inference.record import HeldOut


class Projection:
    """`terms` has shape (k, n)."""

    def __init__(self, record: HeldOut, terms: Floats) -> None:
        self.record, self.terms, sampling = record, terms, record.sampling
        fits = record.equation.project(terms, sampling)
        pairs = [(fitted, sampling.covariance(influence)) for fitted, influence in fits]
        estimates, covariances = (np.array(column) for column in zip(*pairs, strict=True))
        ses = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        self.coefficients, se = pool(estimates, ses, record.settings.aggregate)
        # Medians of matrices need not be positive definite. Pool the correlations instead.
        correlation = (covariances / ses[:, :, None] / ses[:, None, :]).mean(axis=0)
        self.covariance = correlation * np.outer(se, se)
        # Each coefficient is a mean with these weights on the rows' scores.
        self._shares = np.linalg.inv(terms * sampling.w @ terms.T) @ terms

    @property
    def average(self) -> float:
        return float(self.record.sampling.mean(self.terms) @ self.coefficients)

    def reconcile(self, overall: float) -> bool:
        """Make the effects average to `overall`, unless that is over a standard error away."""
        means = self.record.sampling.mean(self.terms)
        gap, pull = overall - self.average, self.covariance @ means
        if near := bool(gap**2 <= means @ pull):
            # As in constrained least squares, the least certain coefficients move the most.
            self.coefficients = self.coefficients + gap * pull / (means @ pull)
        return near

    def widen_contrasts(self, factor: float) -> None:
        """Multiply the variance of differences between groups, and leave that of their average."""
        apart = np.eye(len(self.terms)) - self.record.sampling.mean(self.terms)
        self.covariance = self.covariance + (factor - 1) * apart @ self.covariance @ apart.T

    def df(self, combinations: Floats) -> Floats:
        return np.array([self._df(each @ self._shares) for each in combinations])

    def strength(self, combinations: Floats) -> Floats:
        """The held-out first-stage F in the rows that each combination rests on."""
        parts, study = self.record.moments, self.record.study
        slope = parts.slope
        shares = (each @ self._shares for each in combinations)
        return np.array([held_out_f(slope * each, study, parts.correction) for each in shares])

    def table(self, names: list[str], combinations: Floats) -> pd.DataFrame:
        rows = []
        for each, df in zip(combinations, self.df(combinations), strict=True):
            value, se = each @ self.coefficients, np.sqrt(each @ self.covariance @ each)
            rows.append(Estimate.wald(value, se, self.record.settings.level, df).row(df))
        return pd.DataFrame(rows, index=names, columns=COLUMNS)

    def test(self, contrasts: Floats, null: str) -> ChiSquareTest:
        df, count = len(contrasts), len(self.terms)
        if self.record.sampling.df < df:
            raise InputError(f"There are too few clusters to compare {count} groups or terms.")
        tested = contrasts @ self._shares
        tested = np.linalg.norm(tested / np.linalg.norm(tested, axis=1, keepdims=True), axis=0)
        differences = contrasts @ self.coefficients
        covariance = contrasts @ self.covariance @ contrasts.T
        statistic = float(differences @ np.linalg.solve(covariance, differences))
        p = wald_p_value(statistic, df, max(self._df(tested), df))
        return chi_square(statistic, df, p, f"Test of {null}: {{}}.")

    def _df(self, shares: Floats) -> float:
        parts = self.record.moments
        return self.record.sampling.effective_df(parts.weight * shares, parts.correction)
