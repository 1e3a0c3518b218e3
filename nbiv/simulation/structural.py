"""The paper's first design, as structural equations from which quadrature gets every true value."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import expit, roots_hermitenorm, roots_legendre

from nbiv.arrays import Floats
from nbiv.errors import InputError, check_arm
from nbiv.estimators.odds_product import untreated_risk
from nbiv.simulation.base import Design

COVARIATES = ["x1", "x2", "x3", "x4"]
# The paper's coefficients on them.
ALPHA = np.array([0.2, 0.4, -0.5, 0.5])
ZETA = np.array([-1.0, 0.5, 0.5, 0.1])
IOTA = np.array([-0.5, 0.5, -0.5, -0.4])
THETA = np.array([-1.0, 0.5, -0.5, -0.5])


@dataclass(frozen=True)
class Law:
    """`draw` gives n independent values. The `points`, whose `weights` sum to 1, integrate it."""

    draw: Callable[[np.random.Generator, int], np.ndarray]
    points: Floats
    weights: Floats


def bernoulli(p: float) -> Law:
    points, weights = np.array([0.0, 1.0]), np.array([1 - p, p])
    return Law(lambda rng, n: (rng.random(n) < p).astype(np.int64), points, weights)


_points, _weights = roots_hermitenorm(64)
NORMAL = Law(np.random.Generator.standard_normal, _points, _weights / _weights.sum())
_points, _weights = roots_legendre(10)
UNIFORM = Law(np.random.Generator.random, (_points + 1) / 2, _weights / 2)


def grid(laws: Sequence[Law]) -> tuple[Floats, Floats]:
    """Points (m, len(laws)) and weights (m,) for independent variables taken together."""
    points, weights = [law.points for law in laws], [law.weights for law in laws]
    columns = [axis.ravel() for axis in np.meshgrid(*points, indexing="ij")]
    return np.column_stack(columns), reduce(np.multiply.outer, weights).ravel()


class Structural(Design):
    """Independent covariates X and confounder U, then Z given X, D given Z, X, U, and Y.

    The other built-in designs replace some of these equations. In them `x` has shape (n, 4), and
    `z`, `d` and `u` have shape (n,).
    """

    name = "no-interaction"
    covariates = (bernoulli(0.5), bernoulli(0.9), bernoulli(0.4), NORMAL)
    confounder = UNIFORM

    def instrument_mean(self, x: Floats) -> Floats:
        """E[Z | X]. Z is normal about it with variance 1, unless the next two are replaced."""
        return x @ ZETA

    def draw_instrument(self, x: Floats, rng: np.random.Generator) -> np.ndarray:
        return self.instrument_mean(x) + rng.standard_normal(len(x))

    def instrument_nodes(self, x: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Values of Z for each row, with their probabilities given X."""
        mean = self.instrument_mean(x)
        for point, weight in zip(NORMAL.points, NORMAL.weights, strict=True):
            yield mean + point, np.full(len(x), weight)

    def treatment_probability(self, z: Floats, x: Floats, u: Floats) -> Floats:
        """P(D = 1 | Z, X, U)."""
        return expit(-0.75 + 1.5 * z + x @ IOTA + 2 * u)

    def baseline(self, x: Floats, u: Floats) -> Floats:
        """E[Y(0) | X, U]."""
        return untreated_risk(self.effect(x, u), 0.1 + x @ THETA + 0.5 * u)

    def effect(self, x: Floats, u: Floats) -> Floats:
        """E[Y(1) - Y(0) | X, U]."""
        return np.tanh(x @ ALPHA)

    def draw_outcome(self, mean: Floats, d: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Y, given `mean` = E[Y | D, X, U]."""
        return (rng.random(len(mean)) < mean).astype(np.int64)

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        columns = [law.draw(rng, n) for law in self.covariates]
        x = np.column_stack(columns).astype(float)
        u = self.confounder.draw(rng, n)
        z = self.draw_instrument(x, rng)
        d = (rng.random(n) < self.treatment_probability(z, x, u)).astype(np.int64)
        y = self.draw_outcome(self.baseline(x, u) + d * self.effect(x, u), d, rng)
        covariates = dict(zip(COVARIATES, columns, strict=True))
        return pd.DataFrame({"y": y, "d": d, "z": z, **covariates})

    @property
    def truth(self) -> float:
        x, u, weights = self._population
        return float(weights @ self.effect(x, u))

    def mean(self, d: int) -> float:
        """E[Y(d)]."""
        means, weights = self.potential_means(d)
        return float(weights @ means)

    def nuisances(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The true nuisance functions at each row of a sample."""
        if absent := [name for name in ["z", *COVARIATES] if name not in frame]:
            raise InputError(f"The true nuisances need the columns {', '.join(absent)}.")
        x = frame[COVARIATES].to_numpy(float)
        points, weights = self.confounder.points, self.confounder.weights
        us = [np.full(len(x), point) for point in points]

        def treated(z: Floats) -> Floats:  # one row for each value of U, as below
            return np.array([self.treatment_probability(z, x, u) for u in us])

        baselines = np.array([self.baseline(x, u) for u in us])
        effects = np.array([self.effect(x, u) for u in us])
        uptake = np.zeros_like(effects)  # P(D = 1 | X, U)
        propensities, chances = [], []
        for z, chance in self.instrument_nodes(x):
            probabilities = treated(z)
            uptake += chance * probabilities
            propensities.append(weights @ probabilities)
            chances.append(chance)
        treatment_mean = weights @ uptake
        strength = (np.array(chances) * (np.array(propensities) - treatment_mean) ** 2).sum(axis=0)
        with np.errstate(divide="ignore"):  # τ is infinite where the instrument does nothing
            inverse_strength = 1 / strength
        columns = {
            "propensity": weights @ treated(frame["z"].to_numpy(float)),
            "treatment_mean": treatment_mean,
            "outcome_mean": weights @ (baselines + uptake * effects),
            "inverse_strength": inverse_strength,
            "effect": weights @ effects,
        }
        return pd.DataFrame(columns, index=frame.index)

    def potential_means(self, d: int) -> tuple[Floats, Floats]:
        """E[Y(d) | X, U] over the population, with its weights."""
        x, u, weights = self._population
        return self.baseline(x, u) + check_arm(d) * self.effect(x, u), weights

    @property
    def _population(self) -> tuple[Floats, Floats, Floats]:
        points, weights = grid([*self.covariates, self.confounder])
        return points[:, :-1], points[:, -1], weights
