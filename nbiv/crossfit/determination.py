"""Do the covariates determine the instrument, as a cut-off in age does?

A linear first stage can then look strong. But nothing of the instrument is left given X, and any
estimate reflects only how the fits miss the covariates' own effects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gammaln
from threadpoolctl import threadpool_limits

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.data.setup import Setup
from nbiv.factors import Coded, Factor
from nbiv.learners.boosting import Boosting
from nbiv.learners.features import Features
from nbiv.learners.gam import GAM
from nbiv.learners.layout import MOST_BINS, ColumnLayout
from nbiv.learners.presets import DEFAULT, Library
from nbiv.learners.task import Task
from nbiv.least_squares import LeastSquares
from nbiv.stacking.stack import fit_stack

# Shares of the instrument's variance that held-out prediction leaves. Learners never reach 0.
DETERMINED, DOUBTFUL = 0.03, 0.1
NON_LINEAR = 0.25  # of what the linear fit leaves
STRONG_F = 30
BEYOND_CHANCE = 30  # minus the log of a probability
MOST_ROWS = 4_000
_GAM, _FOREST = cast(GAM, DEFAULT.members["gam"]), DEFAULT.members["forest"]
_TREES = Boosting(_GAM, least=3, rate=0.5, bar=5)  # only a plain sign of steps is worth its time
LEARNERS = Library({"gam": _GAM, "forest": _FOREST, "xgboost": _TREES}, 3)
WIDE = 40  # columns; the learners cost their cube
WORTH_A_SEARCH = 0.5  # of what the linear fit leaves, when a few columns stand for all
KEPT = 10  # columns for their curves, and as many for their products
BINS = 32


@dataclass(frozen=True)
class Determination:
    evidence: str
    complete: bool


def determination(setup: Setup, on_x: LeastSquares, features: Features) -> Determination | None:
    """None unless the covariates predict the strongest of the instrument's columns."""
    if not setup.x.dense.shape[1]:
        return None
    for strata in setup.x.factors:
        if _cut_within(strata, setup):
            return Determination(f"it cuts one of them in each stratum of {strata.name!r}", True)
    treatment = on_x.residuals(setup.d)
    columns = sorted(_columns(setup, treatment), key=lambda z: -_strength(on_x, z, treatment))
    shares, idle = [], []
    for left, moves in _predictions(setup, on_x, features, columns):
        shares.append(left)
        idle.append(left < DETERMINED and not moves)
    if not shares:
        return None
    whose = "its" if len(columns) == 1 else "its strongest column's"
    evidence = f"they predict {1 - shares[0]:.1%} of {whose} variance in held-out rows"
    return Determination(evidence, sum(idle) == len(columns))


def _columns(setup: Setup, treatment: Floats) -> list[Floats]:
    """The instrument as numbers. A category with many levels stands as its levels' means of D."""
    means = [
        (np.bincount(each.codes, treatment) / np.bincount(each.codes))[each.codes]
        for each in setup.z.factors
    ]
    return [*setup.z.dense.T, *means]


def _strength(on_x: LeastSquares, column: Floats, treatment: Floats) -> float:
    left = on_x.residuals(column)
    return float((left @ treatment) ** 2 / (left @ left or 1.0))


def _predictions(
    setup: Setup, on_x: LeastSquares, covariates: Features, columns: list[Floats]
) -> Iterator[tuple[float, bool]]:
    """Up to the first column that is clearly free: the share left, and whether that moves D."""
    rng = fixed_rng("identification")
    rows = rng.permutation(setup.n)[:MOST_ROWS]
    table = covariates.values[rows]
    features = cache(partial(_finely_binned, table))
    clusters, w = setup.units[rows] if setup.ways else None, np.ones(len(rows))
    for column in columns:
        target = column[rows]
        if np.ptp(target) == 0:
            return
        binary = len(np.unique(target)) == 2
        scale = np.ptp(target) if binary else target.std()
        target = (target - target.min()) / scale
        residual = on_x.residuals(column / scale)
        linear = residual.var()
        if table.shape[1] > WIDE:
            few = _finely_binned(narrowed(table, target - residual[rows], residual[rows]))
            left = _errors(few, target, binary, fixed_rng("narrowing"), clusters)
            if np.mean(left**2) > WORTH_A_SEARCH * linear:
                return
        left = _errors(features(), target, binary, rng, clusters)
        if np.mean(left**2) > min(DOUBTFUL * target.var(), NON_LINEAR * linear):
            return
        # What is left of a two-valued one lies at the cut, and always moves the treatment.
        fitted = LeastSquares(Coded(np.column_stack([table, target - left])), w)
        products = fitted.residuals(left) * fitted.residuals(setup.d[rows])
        moves = not binary and products.sum() ** 2 > STRONG_F * np.sum(products**2)
        yield float(np.mean(left**2) / target.var()), bool(moves)


def _finely_binned(table: Floats) -> Features:
    return Features(table, ColumnLayout(table, MOST_BINS))  # a threshold must be found exactly


def _errors(
    features: Features, target: Floats, binary: bool, rng: np.random.Generator, groups: Ints | None
) -> Floats:
    task = Task(features, np.ones(len(target)), target, binary, LEARNERS.folds, rng, groups)
    with threadpool_limits(1):
        return target - fit_stack(task, LEARNERS).out_of_fold


def _cut_within(strata: Factor, setup: Setup) -> bool:
    """Whether a two-valued instrument cuts one covariate, at each stratum's own threshold."""
    z = setup.z.dense
    if setup.z.factors or z.shape[1] > 1 or len(np.unique(z)) > 2:
        return False
    high = z[:, 0] == z.max()
    ones, sizes = np.bincount(strata.codes, high), np.bincount(strata.codes)
    orders = gammaln(sizes + 1) - gammaln(ones + 1) - gammaln(sizes - ones + 1)
    if orders.sum() < BEYOND_CHANCE:
        return False
    x = pd.DataFrame(setup.x.dense)
    low_side, high_side = (
        x.where(pd.Series(rows), axis=0).groupby(strata.codes) for rows in (~high, high)
    )
    # A comparison is false for a stratum that lacks one side.
    overlaps = low_side.max() >= high_side.min(), high_side.max() >= low_side.min()
    return any(not each.any().all() for each in overlaps)


def narrowed(table: Floats, line: Floats, residual: Floats) -> Floats:
    """The columns whose curves and products best predict what the linear fit `line` leaves.

    Beside them stand `line` and a sum of squares and products, for what many columns do together.
    All is chosen in the same rows, and so flatters the prediction.
    """
    x = ((table - table.mean(axis=0)) / (table.std(axis=0) + 1e-300)).astype(np.float32)
    unit = ((residual - residual.mean()) / (residual.std() or 1.0)).astype(np.float32)

    bins = np.array_split(unit[np.argsort(x.T)], BINS, axis=1)
    curves = sum(each.sum(axis=1) ** 2 for each in bins)

    squares = x**2
    sums, sizes = (x.T * unit) @ x, np.maximum(squares.T @ squares, 1)
    products, same = sums**2 / sizes, np.eye(x.shape[1], dtype=bool)
    beyond_chance = products > 2 * np.log(products.size)
    quadratic = np.sum(x @ (sums / sizes * (beyond_chance | same)) * x, axis=1)

    best = [np.argsort(score)[-KEPT:] for score in (curves, products.max(axis=1))]
    return np.column_stack([table[:, np.union1d(*best)], line, quadratic])
