"""The parts of an instrumental-variable score, from which the checks are computed."""

from dataclasses import dataclass, replace

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.inference.sampling import Sampling


@dataclass(frozen=True)
class Moments:
    """Held-out values, each of shape (repeats, n).

    Attributes
    ----------
    weight
        g(Z, X): ξτ for the locally efficient score.
    outcome, treatment
        Y - μY(X) and r = D - μD(X).
    effect
        δ(X).
    correction
        The leverage correction, by which to multiply g × a residual in a variance.
    """

    weight: Floats
    outcome: Floats
    treatment: Floats
    effect: Floats
    correction: Floats | float = 1.0

    @property
    def residual(self) -> Floats:
        """𝓔, whose mean given (Z, X) is zero under the model."""
        return self.outcome - self.effect * self.treatment

    @property
    def slope(self) -> Floats:
        """g·r, whose mean is J."""
        return self.weight * self.treatment

    @property
    def score(self) -> Floats:
        return self.weight * self.residual + self.effect

    def standardized(self, folds: Ints, w: Floats) -> "Moments":
        """The same, with one scale of g and one level of δ across the folds of a repeat.

        With a weak instrument these two differ wildly between folds. A statistic that estimates
        them afresh loses nothing by evening them out, and sheds that noise.
        """
        size = np.sqrt(fold_means(self.weight**2, folds, w))
        level = fold_means(self.effect, folds, w)
        return replace(
            self,
            weight=self.weight / size * np.average(size, axis=1, weights=w, keepdims=True),
            effect=self.effect - level + np.average(level, axis=1, weights=w, keepdims=True),
        )

    def shrunk(self, kept: Floats, sampling: Sampling) -> "Moments":
        """The same, with only the share `kept` of δ's departures from its mean."""
        return replace(self, effect=self.effect - (1 - kept) * sampling.centre(self.effect))


def fold_means(values: Floats, folds: Ints, w: Floats) -> Floats:
    """For each repeat and row, the weighted mean of `values` in that row's fold."""
    w = w + 1e-100  # a fold may hold only rows with no weight
    pairs = zip(values, folds, strict=True)
    return np.array([(np.bincount(k, w * row) / np.bincount(k, w))[k] for row, k in pairs])
