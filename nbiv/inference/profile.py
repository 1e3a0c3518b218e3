"""Whom an instrument's estimate listens to: the covariates' means under the weights that it gives.

An estimate with one effect for everyone averages the effect δ(X) with the weights E[g r | X].
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.strata import MOST_DUMMIES
from nbiv.inference.sampling import Sampling
from nbiv.privacy import People


def profile(study: Study, g: Floats, treatment: Floats) -> pd.DataFrame:
    """By covariate or level: its plain and weighted means, their difference's SE, and its SD."""
    sampling = Sampling.informative(study)
    weight, rows = g * treatment / sampling.mean(g * treatment), {}
    for name, values in covariate_columns(study):
        mean, centred = sampling.mean(values), sampling.centre(values)
        gap = sampling.mean(weight * centred)
        se = sampling.se(weight * (centred - gap) - centred)
        rows[name] = mean, mean + gap, se, np.sqrt(sampling.mean(centred**2))
    columns = ["sample", "2sls", "se_difference", "sd"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="covariate"), columns, dtype=float)


def group_means(study: Study, members: Floats, names: list[str]) -> pd.DataFrame:
    """By covariate or level that varies: its mean in each group, and its `sd` in all rows."""
    sampling, rows = Sampling.informative(study), {}
    for name, values in covariate_columns(study):
        if np.ptp(values[sampling.w > 0]):
            means = sampling.mean(members * values) / sampling.mean(members)
            rows[name] = *means, np.sqrt(sampling.mean(sampling.centre(values) ** 2))
    return pd.DataFrame(
        rows.values(), pd.Index(rows, name="covariate"), [*names, "sd"], dtype=float
    )


def covariate_columns(study: Study) -> Iterator[tuple[str, Floats]]:
    """Each numeric covariate and each level's indicator, unless it singles people out."""
    return (pair for pair in _columns(study) if not People.of(study).singled_out(pair[1]))


def _columns(study: Study) -> Iterator[tuple[str, Floats]]:
    """Strata are too many to list."""
    for column in study.columns("covariate"):
        if column.levels is None:
            yield column.name, column.values
        elif len(column.levels) <= MOST_DUMMIES:
            for k, level in list(enumerate(column.levels))[len(column.levels) == 2 :]:
                yield f"{column.name}[{level}]", (column.values == k).astype(float)
