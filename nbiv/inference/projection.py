"""The coefficients of the effect on some terms, such as groups' indicators, pooled over repeats."""

from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.inference.estimates import (
    ChiSquareTest,
    Estimate,
    Interval,
    chi_square,
    p_value_of,
    pool,
    wald_p_value,
)
from nbiv.inference.first_stage import held_out_f
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import Ratios, RobustTest, combined, ratio_errors


class Projection:
    """`terms` has shape (k, n)."""

    def __init__(self, record: HeldOut, terms: Floats) -> None:
        self.record, self.terms, sampling = record, terms, record.sampling
        # Each coefficient is a mean with these weights on the rows' scores.
        self._shares = np.linalg.inv(terms * sampling.w @ terms.T) @ terms
        fits = enumerate(record.equation.project(terms, sampling))
        found = [
            (b, sampling.covariance(errors), *self._ratios(k, errors)) for k, (b, errors) in fits
        ]
        estimates, covariances, strengths, errors = map(np.array, zip(*found, strict=True))
        g, correction = record.moments.weight, record.moments.correction
        dfs = (sampling.robust_df(g * shares, correction) for shares in self._shares)
        self._each = [
            Ratios(estimates[:, [j]], strengths[:, j], errors[:, j], df, record.learned)
            for j, df in enumerate(dfs)
        ]
        ses = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        self.coefficients, se = pool(estimates, ses, record.settings.aggregate)
        # Medians of matrices need not be positive definite. Pool the correlations instead.
        correlation = (covariances / ses[:, :, None] / ses[:, None, :]).mean(axis=0)
        self.covariance = correlation * np.outer(se, se)
        self._widening = np.zeros(len(terms))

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
        more = (factor - 1) * apart @ self.covariance @ apart.T
        self.covariance, self._widening = self.covariance + more, np.diag(more)

    def strength(self) -> list[float]:
        """The first-stage F in the rows that each coefficient rests on."""
        parts, study = self.record.moments, self.record.study
        weights = (parts.weight * each**2 for each in self._shares)
        return [held_out_f(g, parts.treatment, study, parts.correction) for g in weights]

    def estimates(self, combinations: Floats) -> list[Estimate]:
        """Each combination's interval comes from those of its coefficients."""
        record, level, tests = self.record, self.record.settings.level, self._tests()
        sds, found = np.sqrt(np.diag(self.covariance)), []
        correlation = self.covariance / np.outer(sds, sds)
        for each in combinations:
            value, se = each @ self.coefficients, np.sqrt(each @ self.covariance @ each)
            if record.textbook:
                found.append(Estimate.wald(value, se, level, self._df(each @ self._shares)))
            elif np.count_nonzero(each) == 1:
                found.append(tests[each.argmax()].result(value, se, level))
            else:
                interval = partial(_interval, tests, each, correlation)
                found.append(
                    Estimate(float(value), float(se), interval(level), p_value_of(interval))
                )
        return found

    def _tests(self) -> list[RobustTest]:
        rows = self._each, self.coefficients, self.record.gaps(self.terms), self._widening
        tests = []
        for ratios, centre, gap, more in zip(*rows, strict=True):
            test = ratios.test(centre=centre, gap=gap)
            tests.append(replace(test, covariance=test.covariance + np.diag([more, 0])))
        return tests

    def _ratios(self, repeat: int, influence: Floats) -> tuple[Floats, Floats]:
        """Each coefficient divides by the instrument's strength in the rows that it rests on."""
        parts, rows = self.record.moments.repeat(repeat), self.record.sampling
        found = [
            ratio_errors(errors[None], replace(parts, weight=parts.weight * shares**2), rows)
            for errors, shares in zip(influence, self._shares, strict=True)
        ]
        strengths, covariances = map(np.array, zip(*found, strict=True))
        return strengths, covariances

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


def _interval(
    tests: list[RobustTest], weights: Floats, correlation: Floats, level: float
) -> Interval:
    return combined(
        [each.result(each.estimate, np.nan, level) for each in tests], weights, correlation
    )
