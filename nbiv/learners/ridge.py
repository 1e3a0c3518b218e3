"""Ridge penalties, fixed or chosen by marginal likelihood."""

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel

UNTUNED = -1
WIDE = 100  # columns. Tuning costs their cube, so past this the fit to all rows tunes for the folds


class Ridge:
    """A ridge penalty in which the columns of one term share a strength.

    Parameters
    ----------
    terms : array of shape (p,)
        Each column's term, 0, 1, ..., or `UNTUNED`. Column 0 is the intercept.
    least : float
        The penalty that every other column bears whatever the tuning finds.
    """

    def __init__(self, fits: int, terms: Ints, least: float) -> None:
        self.terms = np.unique(terms, return_inverse=True)[1] - 1  # with no number skipped
        self.least = np.r_[0.0, np.full(len(terms) - 1, least)]
        self.tuned = np.tile(np.where(terms == UNTUNED, 0.0, 1.0), (fits, 1))
        self.freedom = np.ones(fits)
        self.tuning_steps = 3 if terms.max() != UNTUNED else 0

    def tune(self, gram: Floats, score: Floats, noise: Floats, rows: Floats) -> Floats:
        dispersion = noise * rows / np.maximum(rows - self.freedom, 1)
        own = slice(-1 if len(self.terms) > WIDE else 0, None)
        self.freedom[:] = _update(
            gram[own], score[own], dispersion[own], self.terms, self.least, self.tuned[own]
        )
        self.tuned[:] = self.tuned[own]
        return self.solve(gram, score)

    def solve(self, gram: Floats, score: Floats) -> Floats:
        penalty = (self.least + self.tuned)[:, None, :] * np.eye(len(self.terms))
        return np.linalg.solve(gram + penalty, score[..., None])[..., 0]


@kernel
def _update(
    gram: Floats, score: Floats, dispersion: Floats, terms: Ints, least: Floats, tuned: Floats
) -> Floats:
    """Move `tuned` toward the REML optimum, and return each fit's degrees of freedom.

    This is the Fellner-Schall fixed point: strength = dispersion × the term's degrees of
    freedom / its sum of squared coefficients.
    """
    fits, p = score.shape
    total = np.zeros(fits)
    for fit in range(fits):
        for _ in range(2):
            system = gram[fit].copy()
            for j in range(p):
                system[j, j] += least[j] + tuned[fit, j]
            inverse = np.linalg.inv(system)
            freedom, size = np.zeros(p), np.zeros(p)
            total[fit] = 0.0
            for j in range(p):
                share = 1 - (least[j] + tuned[fit, j]) * inverse[j, j]
                total[fit] += share
                if terms[j] != UNTUNED:
                    coefficient = 0.0
                    for k in range(p):
                        coefficient += inverse[j, k] * score[fit, k]
                    freedom[terms[j]] += share
                    size[terms[j]] += coefficient**2
            weight = gram[fit, 0, 0]
            for j in range(p):
                if terms[j] != UNTUNED:
                    evidence = dispersion[fit] * max(freedom[terms[j]], 1e-12)
                    strength = evidence / size[terms[j]] if size[terms[j]] > 0 else np.inf
                    tuned[fit, j] = min(max(strength - least[j], 1e-9 * weight), 1e4 * weight)
    return total
