"""The sample splits of cross-fitting."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbiv.arrays import Flags, Ints
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.learners.folds import assign_folds

# The fewest rows of each arm, and clusters, on which a stack can be both fitted and validated.
FEWEST = 5
FEWEST_CLUSTERS = 3


class NothingToLearn(InputError):
    """The learners cannot be fitted to this study, though a linear method can."""


class Split:
    """One repeat's division of the rows that the study uses, `study.frame`.

    Parameters
    ----------
    fold : array of shape (n,)
        Each row's fold, under any labels.
    half : array of shape (n,), optional
        Two labels that halve the rows outside each fold. Double cross-fitting needs it.
    """

    def __init__(self, fold: ArrayLike, half: ArrayLike | None = None) -> None:
        self.fold = _codes(fold, "fold")
        self.half = None if half is None else _codes(half, "half")
        if self.fold.max() < 1:
            raise InputError("A split needs at least two folds.")
        if self.half is not None and (self.half.max() != 1 or len(self.half) != len(self.fold)):
            raise InputError("A split's half must have exactly two labels and the length of fold.")


def _codes(labels: ArrayLike, name: str) -> Ints:
    values = np.asarray(labels)
    if values.ndim != 1 or not values.size or pd.isna(values).any():
        raise InputError(f"A split's {name} must be one label for each row, with none missing.")
    return np.unique(values, return_inverse=True)[1]


class Turn(NamedTuple):
    """One pass of a cross-fitting loop. Under standard cross-fitting `half` is None."""

    repeat: int
    fold: int
    half: int | None

    def rows(self, split: Split, usable: Flags) -> tuple[Ints, Ints, Ints]:
        """The rows for the preliminary regressions, for the composite ones, and held out."""
        held_out = split.fold == self.fold
        training = usable & ~held_out
        first = second = training
        if self.half is not None:
            first = training & (split.half == self.half)
            second = training & ~first
        return np.flatnonzero(first), np.flatnonzero(second), np.flatnonzero(held_out)


def turns(splits: Sequence[Split], double: bool, done: int = 0) -> Iterator[Turn]:
    for repeat, split in enumerate(splits[done:], done):
        if double and split.half is None:
            raise InputError("Double cross-fitting needs `half` in every split.")
        for fold in range(split.fold.max() + 1):
            for half in (0, 1) if double else (None,):
                yield Turn(repeat, fold, half)


def random_splits(
    setup: Setup, groups: Ints | None, folds: int, repeats: int, seed: int
) -> list[Split]:
    """Splits that spread the treated evenly and keep `groups` whole. They ignore the outcome."""
    clusters = setup.fold_clusters
    units, kind = (setup.n, "rows") if clusters is None else (clusters.max() + 1, "clusters")
    if units < 2 * folds:
        raise NothingToLearn(
            f"{folds} folds need at least {2 * folds} {kind}, but there are {units}."
        )
    if groups is not None and groups.max() + 1 < folds:
        groups = clusters  # with more folds than strata, the strata must be divided
    splits = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        cell = assign_folds(setup.n, 2 * folds, rng, setup.higher, groups)
        fold = cell % folds
        splits.append(Split(fold, (cell // folds + fold) % 2))
    return splits


def check_given(setup: Setup, splits: Sequence[Split]) -> list[Split]:
    if not (isinstance(splits, Sequence) and splits and all(isinstance(s, Split) for s in splits)):
        raise InputError("splits must be a list of nbiv.Split, one for each repeat.")
    for split in splits:
        if len(split.fold) != setup.n:
            raise InputError(
                f"A split has {len(split.fold):,} labels but the study uses {setup.n:,} rows. "
                "Give labels for the rows of study.frame."
            )
        for labels in (split.fold, split.half):
            if setup.free_ways and labels is not None:
                way = setup.free_ways[0]
                if torn := pd.Series(labels).groupby(way.codes).nunique().gt(1).sum():
                    raise InputError(
                        f"A split divides {torn} of the clusters in {way.name!r}. "
                        "Each must lie in one fold and one half."
                    )
        for judges in setup.z.factors:
            if judges.nested_in(split.fold):
                raise InputError(
                    f"A split holds out whole levels of the instrument {judges.name!r}, so their "
                    "effects on the treatment cannot be learned. Spread each over the folds."
                )
    return list(splits)


def check_enough(setup: Setup, splits: Sequence[Split], double: bool, done: int) -> None:
    """Refuse a training set that is too thin to fit."""
    names = ("higher-dose", "lower-dose") if setup.dose else ("treated", "untreated")
    for turn in turns(splits, double, done):
        rows = turn.rows(splits[turn.repeat], setup.informative)[0]
        counts = [
            (f"{name} rows", side[rows].sum(), FEWEST, side.sum())
            for name, side in zip(names, (setup.higher, ~setup.higher), strict=True)
        ]
        if (units := setup.fold_clusters) is not None:
            counts.append(
                ("clusters", len(np.unique(units[rows])), FEWEST_CLUSTERS, units.max() + 1)
            )
        for kind, count, fewest, total in counts:
            if count < fewest:
                raise NothingToLearn(
                    f"Too few {kind} for the folds: of {total} (treatment {setup.treatment!r}), "
                    f"one training set gets {count}, and each needs at least {fewest}."
                )
