"""The coefficients of the effect on some terms, such as groups' indicators, pooled over repeats."""

from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import (
    ChiSquareTest,
    Estimate,
    chi_square,
    pool,
    untestable,
    wald_p_value,
)
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import Ratios, ratio_errors
from nbiv.text import number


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
        self._tests = [
            Ratios(estimates[:, [j]], strengths[:, j], errors[:, j], df, record.learned).test()
            for j, df in enumerate(dfs)
        ]
        ses = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        self.coefficients, se = pool(estimates, ses, record.settings.aggregate)
        # Medians of matrices need not be positive definite. Pool the correlations instead.
        correlation = (covariances / ses[:, :, None] / ses[:, None, :]).mean(axis=0)
        self.covariance = correlation * np.outer(se, se)
        self._widening = np.zeros(len(terms))

    def reconcile(self) -> list[Finding]:
        """Make the effects average to the overall one, or warn that it is over an SE away."""
        means, overall = self.record.sampling.mean(self.terms), self.record.pooled.estimate
        average, pull = float(means @ self.coefficients), self.covariance @ means
        if not (overall - average) ** 2 <= means @ pull:
            return [disagreement(average, overall)]
        # As in constrained least squares, the least certain coefficients move the most.
        self.coefficients = self.coefficients + (overall - average) * pull / (means @ pull)
        return []

    def widen_contrasts(self, factor: float) -> None:
        """Multiply the variance of differences between groups, and leave that of their average."""
        apart = np.eye(len(self.terms)) - self.record.sampling.mean(self.terms)
        more = (factor - 1) * apart @ self.covariance @ apart.T
        self.covariance, self._widening = self.covariance + more, np.diag(more)

    def estimates(self, combinations: Floats) -> list[Estimate]:
        """A combination of several is as uncertain in its divisor as the weakest of them."""
        level, found = self.record.settings.level, []
        gaps = combinations @ self.record.gaps(self.terms)
        for each, gap in zip(combinations, gaps, strict=True):
            value, se = each @ self.coefficients, np.sqrt(each @ self.covariance @ each)
            used = [self._tests[j] for j in np.flatnonzero(each)]
            test = max(used, key=lambda test: test.covariance[1, 1])
            covariance = test.covariance + np.diag([each**2 @ self._widening, 0])
            if len(used) > 1:
                covariance = np.diag([se**2, covariance[1, 1]])
            test = replace(test, estimate=value, covariance=covariance, gap=gap)
            test = replace(test, strength=used[0].strength)  # the same one's in every imputation
            wald = Estimate.wald(value, se, level, self._df(each @ self._shares))
            found.append(wald if self.record.textbook else test.result(value, se, level))
        return found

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
        if not all(each.confidence_set(self.record.settings.level).bounded for each in self._tests):
            return untestable(f"No test of {null}: the instrument is too weak for some of them.")
        tested = contrasts @ self._shares
        tested = np.linalg.norm(tested / np.linalg.norm(tested, axis=1, keepdims=True), axis=0)
        differences = contrasts @ self.coefficients
        covariance = contrasts @ self.covariance @ contrasts.T
        statistic = float(differences @ np.linalg.solve(covariance, differences))
        p = wald_p_value(statistic, df, freedom := max(self._df(tested), df))
        found = chi_square(statistic, df, p, f"Test of {null}: {{}}.")
        return replace(found, parts=(differences, covariance, freedom))

    def _df(self, shares: Floats) -> float:
        parts = self.record.moments
        return self.record.sampling.effective_df(parts.weight * shares, parts.correction)


def disagreement(average: float, overall: float) -> Finding:
    message = (
        f"These effects average {number(average)}, but the overall estimate is "
        f"{number(overall)}. The instrument may be too weak for some of them. Or its strength "
        "varies in a way that the fit missed, and the overall estimate favours the rows where it "
        "is strong: make sure that the columns are covariates."
    )
    return Finding("groups-disagree", message, figure=average)
