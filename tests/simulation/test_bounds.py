"""With the true nuisances, each score has the paper's truth as its mean and its bound as its SD.

The population is laid out as a weighted table, so there is no Monte Carlo error.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from nbiv.estimators.cross_fitted import local_weight
from nbiv.estimators.eff import efficient_weight
from nbiv.inference.equation import paper_score
from nbiv.inference.moments import Moments
from nbiv.simulation import design
from nbiv.simulation.structural import grid

SOURCE = design("no-interaction")


def moments(y, d, weight, true):
    return Moments(weight, y - true["outcome_mean"], d - true["treatment_mean"], true["effect"])


class Population:
    """Arrays with a row for each value of X, and a column for each value of Z."""

    def __init__(self, quantile=0.5):
        x, x_mass = grid(SOURCE.covariates)
        x, self.x_mass = x[x_mass > 1e-11], x_mass[x_mass > 1e-11]
        centre = SOURCE.instrument_mean(x)
        self.cut = brentq(lambda c: self.x_mass @ norm.cdf(c - centre) - quantile, -5, 5)
        # Nodes on either side of the cut, because quadrature cannot cross a jump.
        points, weights = np.polynomial.legendre.leggauss(24)
        self.z = self.cut + 4 * np.append(points - 1, points + 1) * np.ones((len(x), 1))
        self.z_mass = 4 * np.tile(weights, 2) * norm.pdf(self.z - centre[:, None])

        x, z = np.repeat(x, self.z.shape[1], axis=0), self.z.ravel()
        frame = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(z=z)
        true = SOURCE.nuisances(frame)
        self.true = {name: true[name].to_numpy().reshape(self.z.shape) for name in true}
        self.chances = dict.fromkeys([(0, 0), (0, 1), (1, 0), (1, 1)], 0)  # of (Y, D) given Z, X
        for u, mass in zip(SOURCE.confounder.points, SOURCE.confounder.weights, strict=True):
            treated = SOURCE.treatment_probability(z, x, u)
            for y, d in self.chances:
                risk = SOURCE.baseline(x, u) + d * SOURCE.effect(x, u)
                chance = (treated if d else 1 - treated) * (risk if y else 1 - risk)
                self.chances[y, d] += mass * chance.reshape(self.z.shape)

    def given_x(self, values):
        return (self.z_mass * values).sum(axis=1, keepdims=True)

    def given_z_and_x(self, function):
        return sum(chance * function(y, d) for (y, d), chance in self.chances.items())

    def assert_bound(self, weight, bound, digits):
        def moment(power):
            terms = self.given_z_and_x(
                lambda y, d: paper_score(moments(y, d, weight, self.true)) ** power
            )
            return self.x_mass @ self.given_x(terms).ravel()

        assert moment(1) == pytest.approx(0.20352, abs=5e-6)
        assert round(np.sqrt(moment(2) - moment(1) ** 2), digits) == bound

    def weight_for(self, gamma):
        """The local weight when D is projected on γ, which is how `fixed` gets its score."""
        centred = gamma - self.given_x(gamma)
        xi = centred * self.given_x(centred * self.true["propensity"]) / self.given_x(centred**2)
        projected = {
            "propensity": self.true["treatment_mean"] + xi,
            "inverse_strength": 1 / self.given_x(xi**2),
        }
        return local_weight(self.true | projected)


@pytest.fixture(scope="module")
def population():
    return Population()


def test_the_efficient_score(population):
    true = population.true
    precision = 1 / population.given_z_and_x(lambda y, d: moments(y, d, 0, true).residual ** 2)
    kappas = {
        f"kappa{power + 1}": population.given_x(true["propensity"] ** power * precision)
        for power in range(3)
    }
    weight = efficient_weight(true | kappas | {"inverse_variance": precision})
    population.assert_bound(weight, 1.923, digits=3)


def test_the_locally_efficient_score(population):
    population.assert_bound(local_weight(population.true), 1.928, digits=3)


def test_the_instrument_itself_as_gamma(population):
    population.assert_bound(population.weight_for(population.z), 2.019, digits=3)


@pytest.mark.parametrize(("quantile", "bound"), [(0.2, 2.90), (0.5, 2.34), (0.8, 3.54)])
def test_a_dichotomized_instrument(quantile, bound):
    population = Population(quantile)
    population.assert_bound(population.weight_for(population.z >= population.cut), bound, digits=2)
