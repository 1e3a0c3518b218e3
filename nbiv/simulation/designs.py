"""The built-in designs: the paper's two, and three that vary one part of them."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, softmax

from nbiv.arrays import Floats
from nbiv.errors import InputError, check_level, unknown
from nbiv.simulation.structural import ALPHA, IOTA, THETA, ZETA, Structural


class Interaction(Structural):
    """The paper's second design: the instrument's strength varies with X4, and is 0 at -3."""

    name = "interaction"

    def treatment_probability(self, z: Floats, x: Floats, u: Floats) -> Floats:
        return expit(-0.9 + (1.5 + 0.5 * x[:, 3]) * z + x @ IOTA + 2 * u)


class Categorical(Structural):
    """An instrument with the labels 0 to 3, whose order says little about the treatment."""

    name = "categorical"
    categorical = ("z",)
    levels = np.arange(4)
    shifts = np.array([-1.5, 1.5, 0.75, -1.0])

    def level_probabilities(self, x: Floats) -> Floats:
        return softmax(0.2 * np.outer(x @ ZETA, self.levels), axis=1)

    def instrument_mean(self, x: Floats) -> Floats:
        return self.level_probabilities(x) @ self.levels

    def draw_instrument(self, x: Floats, rng: np.random.Generator) -> np.ndarray:
        cuts = self.level_probabilities(x).cumsum(axis=1)[:, :-1]
        return (rng.random((len(x), 1)) >= cuts).sum(axis=1)

    def instrument_nodes(self, x: Floats) -> Iterator[tuple[Floats, Floats]]:
        for level, chance in zip(self.levels, self.level_probabilities(x).T, strict=True):
            yield np.full(len(x), float(level)), chance

    def treatment_probability(self, z: Floats, x: Floats, u: Floats) -> Floats:
        if not np.isin(z, self.levels).all():
            raise InputError("In the categorical design z must be 0, 1, 2 or 3.")
        return expit(-1 + self.shifts[z.astype(np.intp)] + x @ IOTA + 2 * u)


class Homoskedastic(Structural):
    """A case of the supplement's example, in which `rm` attains the efficiency bound.

    Y(d) is normal given X and U, which gives its distribution by quadrature.
    """

    name = "homoskedastic"
    noise = (0.5, 0.5)  # the standard deviations of Y(0) and Y(1) given X and U

    def baseline(self, x: Floats, u: Floats) -> Floats:
        return 0.5 * x @ THETA + 2 * (u - 0.5)

    def draw_outcome(self, mean: Floats, d: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return mean + np.take(self.noise, d) * rng.standard_normal(len(mean))

    def cdf(self, d: int, y: float) -> float:
        """P(Y(d) ≤ y)."""
        means, weights = self.potential_means(d)
        return float(weights @ ndtr((y - means) / self.noise[int(d)]))

    def quantile(self, d: int, q: float) -> float:
        """The q-th quantile of Y(d)."""
        means, _ = self.potential_means(d)
        # A mixture's quantile lies between those of its components.
        ends = means + self.noise[int(d)] * ndtri(check_level(q, "q"))
        return float(brentq(lambda y: self.cdf(d, y) - q, ends.min(), ends.max()))


class Additive(Homoskedastic):
    """U adds to the treatment probability, so the distributions of Y(0) and Y(1) are identified.

    The effect depends on U, and treatment widens the outcome as well as shifting it.
    """

    name = "additive"
    noise = (0.5, 0.75)

    def treatment_probability(self, z: Floats, x: Floats, u: Floats) -> Floats:
        return 0.02 + 0.66 * expit(2.5 * z + x @ IOTA) + 0.3 * u

    def effect(self, x: Floats, u: Floats) -> Floats:
        return 0.5 + 0.5 * x @ ALPHA + 0.5 * u


DESIGNS: dict[str, type[Structural]] = {
    kind.name: kind for kind in (Structural, Interaction, Categorical, Homoskedastic, Additive)
}


def design(name: str) -> Structural:
    """A built-in design: no-interaction, interaction, categorical, homoskedastic or additive.

    The first two are the paper's. In "categorical" the instrument has four labels whose order means
    little. "homoskedastic" has a continuous outcome, and there `rm` is efficient. In "additive" the
    counterfactual distributions are identified too. Beside the members of `Design`, each has
    `nuisances(frame)` and `mean(d)`, and the last two have `cdf(d, y)` and `quantile(d, q)`. These
    true values come from quadrature.
    """
    if name not in DESIGNS:
        raise unknown("design", name, DESIGNS)
    return DESIGNS[name]()
