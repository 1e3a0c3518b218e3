"""The parts of an instrumental-variable score, from which the checks are computed."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.sampling import Sampling


@dataclass(frozen=True)
class Moments:
    """Held-out values, each of shape (repeats, n).

    Attributes
    ----------
    weight
        g(Z, X): ξτ in the paper's score, and by default that of `equation.py`.
    outcome, treatment
        Y - μY(X) and r = D - μD(X).
    effect
        δ(X). By default it is the estimate plus the share of δ̂'s variation that was kept.
    correction
        The leverage correction, by which to multiply g × a residual in a variance.
    spread_error
        Influence values of the relative error in how much δ̂ varies, or 0 if δ̂ counts as known.
    """

    weight: Floats
    outcome: Floats
    treatment: Floats
    effect: Floats
    correction: Floats | float = 1.0
    spread_error: Floats | float = 0.0

    @property
    def residual(self) -> Floats:
        """𝓔, whose mean given (Z, X) is zero under the model."""
        return self.outcome - self.effect * self.treatment

    @property
    def slope(self) -> Floats:
        """g·r, whose mean is J."""
        return self.weight * self.treatment

    def repeat(self, k: int) -> "Moments":
        """One repeat's, each of shape (n,)."""
        shape = self.weight.shape
        return Moments(**{name: np.broadcast_to(v, shape)[k] for name, v in vars(self).items()})

    def varying(self, sampling: Sampling) -> Floats:
        """δ less its mean. The first subtraction makes it exactly 0 if δ is constant."""
        return sampling.centre(self.effect - self.effect[..., :1])

    def unit_weight(self, sampling: Sampling) -> Floats:
        """g with a root mean square of 1 in every repeat, so that no wild one drowns the others."""
        return self.weight / np.sqrt(sampling.mean(self.weight**2))[:, None]

    def averaged(self, sampling: Sampling) -> tuple[Floats, Floats, Floats]:
        """g, r and 𝓔 as means over the repeats, which are held out as each repeat's values are."""
        return self.unit_weight(sampling).mean(0), self.treatment.mean(0), self.residual.mean(0)
