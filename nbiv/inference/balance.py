"""The association of other columns with an instrument g, on the scale of the effect.

It is mean(g e) / J, for a column's residual e on the covariates: the effect that the treatment
would seem to have on that column. Its null does not involve J, so J is held fixed, and the tests
keep their level with a weak instrument.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.estimates import ChiSquareTest, wald_p_value
from nbiv.inference.robust import inflation
from nbiv.inference.sampling import Sampling
from nbiv.learners.least_squares import LeastSquares


@dataclass(frozen=True)
class Association:
    """`parts` are the units' contributions to the error of `estimate`."""

    estimate: float
    parts: Floats
    df: float

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.parts))

    @classmethod
    def of(
        cls,
        g: Floats,
        treatment: Floats,
        column: Floats,
        regression: LeastSquares,
        clusters: np.ndarray | None,
        folds: int | None = None,
    ) -> "Association":
        """In the rows that `regression` weights. If g was learned, `folds` says across how many."""
        sampling = Sampling(regression.w, clusters)
        e, r = regression.residuals(np.array([column, treatment]))
        correction, strength = sampling.correction(regression, g), sampling.mean(g * r)
        parts = sampling.contributions(sampling.centre(g * e) * correction) / strength
        if folds is not None:
            parts *= np.sqrt(inflation(strength / sampling.se(sampling.centre(g * r)), folds))
        df = sampling.effective_df(g[None], correction)
        return cls(float(sampling.mean(g * e) / strength), parts, df)


def joint_test(found: list[Association]) -> ChiSquareTest:
    """That all the associations are 0."""
    if not found:
        return _untestable("every column is a covariate")
    t = np.array([each.estimate / each.se for each in found])
    directions = np.array([each.parts / each.se for each in found])
    correlation = directions @ directions.T
    rank, df = int(np.linalg.matrix_rank(correlation, 1e-8)), min(each.df for each in found)
    if df <= rank:
        return _untestable(f"the clusters are too few for {len(found)} columns")
    statistic = float(t @ np.linalg.pinv(correlation, 1e-8, hermitian=True) @ t)
    p = wald_p_value(statistic, rank, df)
    return ChiSquareTest(statistic, rank, p, f"chi2({rank}) = {statistic:.2f}, p = {p:.3g}")


def _untestable(reason: str) -> ChiSquareTest:
    return ChiSquareTest(np.nan, 0, np.nan, f"none, as {reason}")
