"""Read `cv=` in any of scikit-learn's forms."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError


def folds(cv: Any, X: Any, y: Floats, groups: Ints | None) -> int | Ints:
    """A number of folds, or each row's fold from 0."""
    n = len(y)
    if isinstance(cv, Integral):
        most, units = (n, "rows") if groups is None else (groups.max() + 1, "groups")
        if not 2 <= int(cv) <= most:
            raise InputError(
                f"cv must be from 2 to the number of {units} (n_samples={most}), not {cv}."
            )
        return int(cv)
    if hasattr(cv, "get_n_splits"):
        try:
            cv = list(cv.split(X, y, groups))
        except ValueError as error:
            raise InputError(f"cv={cv!r} cannot split these rows: {error}") from error
    elif isinstance(cv, Iterator):
        cv = list(cv)
    if isinstance(cv, list | tuple) and cv and isinstance(cv[0], list | tuple):
        cv = _from_splits(cv, n)
    labels = np.asarray(cv)
    if labels.shape != (n,) or pd.isna(labels).any() or len(np.unique(labels)) < 2:
        raise InputError(
            f"cv must be a number, a splitter, a list of (train, test) pairs, or {n} fold labels "
            "with at least two values."
        )
    return np.unique(labels, return_inverse=True)[1]


def _from_splits(splits: Any, n: int) -> Ints:
    rows, labels, tested = np.arange(n), np.zeros(n, dtype=np.intp), np.zeros(n, dtype=np.intp)
    complements = True
    try:
        for fold, (train, test) in enumerate(splits):
            train, test = rows[np.asarray(train)], rows[np.asarray(test)]
            labels[test] = fold
            tested[test] += 1
            complements &= np.array_equal(np.sort(np.r_[train, test]), rows)
    except (IndexError, ValueError) as error:
        raise InputError(f"cv must hold (train, test) positions among {n} rows: {error}") from error
    if not complements or (tested != 1).any():
        raise InputError(
            "A stack predicts each row once, from all the other folds. So the splits of cv must "
            "partition the rows, as KFold's do and ShuffleSplit's and TimeSeriesSplit's do not."
        )
    return labels
