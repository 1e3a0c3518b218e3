"""Read `cv=` in any of scikit-learn's forms."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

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
    pairs = isinstance(cv, list | tuple) and cv and isinstance(cv[0], list | tuple)
    if pairs or isinstance(cv, Iterator) or hasattr(cv, "get_n_splits"):
        cv = _from_splits(check_cv(cv).split(X, y, groups), n)
    labels = np.asarray(cv)
    if labels.shape != (n,) or pd.isna(labels).any() or len(np.unique(labels)) < 2:
        raise InputError(
            f"cv must be a number, a splitter, a list of (train, test) pairs, or {n} fold labels "
            "with at least two values."
        )
    return np.unique(labels, return_inverse=True)[1]


def _from_splits(splits: Iterator[tuple[Ints, Ints]], n: int) -> Ints:
    rows, labels = np.arange(n), np.zeros(n, dtype=np.intp)
    try:
        pairs = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in splits]
    except (IndexError, ValueError) as error:
        raise InputError(f"cv gives no (train, test) positions among {n} rows: {error}") from error
    tests = [test for _, test in pairs]
    for fold, test in enumerate(tests):
        labels[test] = fold
    if not all(np.array_equal(np.sort(np.hstack(parts)), rows) for parts in [*pairs, tests]):
        raise InputError(
            "A stack predicts each row once, from all the other folds. So the splits of cv must "
            "partition the rows, as KFold's do and ShuffleSplit's and TimeSeriesSplit's do not."
        )
    return labels
