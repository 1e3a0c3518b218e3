"""The association of other columns with an instrument g, on the scale of the effect.

It is mean(g e) / J, for a column's residual e on the covariates: the effect that the treatment
would seem to have on that column. Its null does not involve J, so the tests keep their level with a
weak instrument. The interval is Fieller's, which agrees with them.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.inference.estimates import (
    ChiSquareTest,
    Estimate,
    chi_square,
    untestable,
    wald_p_value,
)
from nbiv.inference.robust import RobustTest, inflation
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares


@dataclass(frozen=True)
class Association:
    """`parts` are the units' contributions to the errors of mean(g e) and of J, both over J."""

    estimate: float
    parts: Floats
    df: float

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.parts[0] - self.estimate * self.parts[1]))

    @property
    def null_se(self) -> float:
        return float(np.linalg.norm(self.parts[0]))

    def result(self, level: float) -> Estimate:
        errors = np.array([self.parts[0] - self.estimate * self.parts[1], self.parts[1]])
        test = RobustTest(self.estimate, errors @ errors.T, self.df)
        return test.result(self.estimate, self.se, level)

    @classmethod
    def of(
        cls,
        g: Floats,
        treatment: Floats,
        column: Floats,
        regression: LeastSquares,
        study: Study,
        learned: float = 0.0,
    ) -> "Association":
        """In the rows that `regression` weights. `learned` is that of `inflation`."""
        sampling = Sampling.of(study, regression.w)
        e, r = regression.residuals(np.array([column, treatment]))
        correction, strength = sampling.correction(regression, g), sampling.mean(g * r)
        errors = np.array([e, r]) - g * sampling.mean(g * [e, r])[:, None] / sampling.mean(g**2)
        parts = sampling.contributions(g * errors * correction) / strength
        t = float(np.sign(strength)) / max(float(np.linalg.norm(parts[1])), 1e-100)
        parts *= np.sqrt(inflation(t, learned))
        df = sampling.robust_df(g[None], correction)
        return cls(float(sampling.mean(g * e) / strength), parts, df)


def joint_test(found: list[Association]) -> ChiSquareTest:
    """That all the associations are 0."""
    if not found:
        return untestable("none, as every column is a covariate")
    t = np.array([each.estimate / each.null_se for each in found])
    directions = np.array([each.parts[0] / each.null_se for each in found])
    correlation = directions @ directions.T
    rank, df = int(np.linalg.matrix_rank(correlation, 1e-8)), min(each.df for each in found)
    if df <= rank:
        return untestable(f"none, as the clusters are too few for {len(found)} columns")
    statistic = float(t @ np.linalg.pinv(correlation, 1e-8, hermitian=True) @ t)
    return chi_square(statistic, rank, wald_p_value(statistic, rank, df))
