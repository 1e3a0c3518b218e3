"""Does the effect vary? One score test for each direction in which it might, and the smallest p.

If the effect is Δ for everyone, Y - μY(X) - Δr is uncorrelated with h(X) g for every function h.
That needs no fitted effect, and holds however the instrument's strength varies.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.inference.estimates import pool
from nbiv.inference.profile import covariate_columns
from nbiv.inference.record import HeldOut

PREDICTED = "the predicted effect"
# Two folds are each sorted by a prediction from the other, so any chance pattern that they share
# counts twice. Standard errors for independent rows count it once.
SHARED_NOISE = 2.0


def predicted_ranks(record: HeldOut) -> Floats:
    """Each row's place from 0 to 1 by δ̂, which no repeat fitted to the row's own fold."""
    w, folds = record.sampling.w, record.fits.folds
    assert folds is not None
    # A fold's mean prediction is high just when its own outcomes are low.
    centred = [
        effect - (np.bincount(fold, w * effect) / np.bincount(fold, w).clip(1e-300))[fold]
        for effect, fold in zip(record.fits.nuisances["effect"], folds, strict=True)
    ]
    ties = 1e-6 * record.pooled.se * fixed_rng("ties").random(len(w))
    return ranks(np.mean(centred, axis=0) + ties, w)


def ranks(values: Floats, w: Floats) -> Floats:
    """The share of the weight below each row's value, with half of that at it."""
    codes: Ints = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(codes, w) / w.sum()
    return (mass.cumsum() - mass / 2)[codes]


def direction_tests(record: HeldOut, predicted: Floats) -> pd.DataFrame:
    """By `along` and `shape`: the `z` and the `p_value` of each direction on its own."""
    test, rows = _ScoreTest(record), []
    for name, shape, h in _directions(record):
        z, df = test.statistic(h)
        rows.append((name, shape, z, 2 * _tail(abs(z), df)))
    z, df = test.statistic(predicted)
    z /= np.sqrt(SHARED_NOISE)
    # Only an effect that rises with its prediction is evidence.
    rows.append((PREDICTED, "trend", z, _tail(z, df)))
    return pd.DataFrame(rows, columns=["along", "shape", "z", "p_value"])


def smallest_of(p_values: Floats) -> float:
    """Šidák's p-value for the smallest of several. Correlation between them makes it cautious."""
    return float(-np.expm1(len(p_values) * np.log1p(-min(p_values.min(), 1 - 1e-16))))


def _tail(z: float, df: float) -> float:
    return float(ndtr(-z) if df == np.inf else stdtr(df, -z))


def _directions(record: HeldOut) -> Iterator[tuple[str, str, Floats]]:
    """They use ranks, so that neither a column's units nor its outliers matter."""
    w = record.sampling.w
    for name, values in covariate_columns(record.study):
        if (distinct := len(np.unique(values[w > 0]))) < 2:
            continue
        rank = ranks(values, w) - 0.5
        yield name, "trend" if distinct > 2 else "difference", rank
        if distinct > 2:
            yield name, "bend", rank**2 - rank * (w @ rank**3) / (w @ rank**2)


class _ScoreTest:
    def __init__(self, record: HeldOut) -> None:
        self.record, parts = record, record.moments
        self.g, self.r, outcome = record.regression.residuals(
            np.array([parts.weight, parts.treatment, parts.outcome])
        )
        self.residual = outcome - self.r * self._per_unit(self.g, outcome)

    def statistic(self, h: Floats) -> tuple[float, float]:
        """The z pooled over repeats, and its degrees of freedom."""
        record, sampling = self.record, self.record.sampling
        weight = record.regression.residuals(sampling.centre(h) * self.g)
        # Uncorrelated with r, it is unmoved by the error of Δ.
        weight -= self.g * self._per_unit(weight, self.r)
        weight /= np.sqrt(sampling.mean(weight**2))[:, None].clip(1e-300)
        products, correction = weight * self.residual, record.moments.correction
        ses = sampling.se(sampling.centre(products) * correction)
        mean, se = pool(sampling.mean(products), ses, record.settings.aggregate)
        return float(mean / se) if se > 0 else 0.0, sampling.effective_df(weight, correction)

    def _per_unit(self, a: Floats, b: Floats) -> Floats:
        mean = self.record.sampling.mean
        return (mean(a * b) / mean(self.g * self.r))[:, None]
