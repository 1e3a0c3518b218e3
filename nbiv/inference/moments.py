"""The parts of an instrumental-variable score, from which the checks are computed."""

from dataclasses import dataclass

from nbiv.arrays import Floats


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
