"""`Fit.instrument_weights`: which steps of the instrument the estimate rests on."""

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.inference.record import HeldOut

MOST_CUTS = 99


def instrument_weights(record: HeldOut) -> pd.Series:
    """E[g·1(Z >= z)] by z, which is ω(z, X) p(z | X) averaged over X."""
    study, sampling, g = record.study, record.sampling, record.moments.weight.mean(axis=0)
    if len(study.instrument) > 1:
        raise InputError("Weights on the instrument's values need a single instrument.")
    if study.setup.z.factors or study.z.shape[1] > 1:
        labels = study.labels(study.instrument[0]).cat.remove_unused_categories()
        values, codes = np.array(labels.cat.categories), labels.cat.codes.to_numpy()
    else:
        values, codes = np.unique(study.z[:, 0], return_inverse=True)
    below = np.cumsum(np.bincount(codes, sampling.w * sampling.centre(g))) / study.n
    cuts = np.unique(np.linspace(1, len(values) - 1, MOST_CUTS).round().astype(int))
    steps = pd.Index(values[cuts], name=study.instrument[0])
    return pd.Series(-below[cuts - 1], steps, name="weight")
