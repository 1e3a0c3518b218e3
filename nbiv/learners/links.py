"""The link functions. Each is canonical, so a fit's score is the design times its residuals."""

from enum import Enum

import numpy as np
from scipy.special import logit

from nbiv.arrays import Floats

EDGE = 1e-9  # keeps the margin of a constant target finite


class Link(Enum):
    IDENTITY = "identity"
    LOGIT = "logit"
    LOG = "log"

    def mean(self, margin: Floats) -> Floats:
        if self is Link.IDENTITY:
            return margin
        if self is Link.LOG:
            return np.exp(margin)
        with np.errstate(over="ignore"):  # NumPy's exp is vectorized, and SciPy's expit is not
            return 1 / (1 + np.exp(-margin))

    def margin(self, mean: Floats) -> Floats:
        if self is Link.IDENTITY:
            return mean
        return logit(mean.clip(EDGE, 1 - EDGE)) if self is Link.LOGIT else np.log(mean.clip(EDGE))

    def slope(self, mean: Floats) -> Floats:
        """Of the mean in the margin, which is a row's weight in Newton's method."""
        if self is Link.IDENTITY:
            return np.ones_like(mean)
        return mean * (1 - mean) if self is Link.LOGIT else mean
