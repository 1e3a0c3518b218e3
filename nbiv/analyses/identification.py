"""Whether the covariates determine the instrument, as a cut-off in age does.

A linear first stage can then look strong. But nothing of the instrument is left given X, and any
estimate reflects only how the fits miss the covariates' own effects.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln
from threadpoolctl import threadpool_limits

from nbiv.arrays import fixed_rng
from nbiv.crossfit.predictors import Predictors
from nbiv.crossfit.recentring import linear_regression
from nbiv.data import Study
from nbiv.data.cells import listing
from nbiv.data.strata import Factor
from nbiv.data.study import once_a_study
from nbiv.errors import InputError
from nbiv.learners.boosting import Boosting
from nbiv.learners.features import Features
from nbiv.learners.presets import DEFAULT, Library
from nbiv.stacking.stack import fit_stack, make_task

# Shares of the instrument's variance that held-out prediction leaves. Learners never reach 0.
DETERMINED, DOUBTFUL = 0.03, 0.1
NON_LINEAR = 0.25  # of what the linear fit leaves
BEYOND_CHANCE = 30  # minus the log of a probability
MOST_ROWS = 4_000
LEARNERS = Library({"gam": DEFAULT.members["gam"], "xgboost": Boosting(least=3, rate=0.5)}, 3)


def refuse_determined(study: Study) -> None:
    if unexplained(study) < DETERMINED:
        raise InputError(
            f"The covariates determine the instrument {listing(study.instrument)}, though not "
            f"linearly: {_prediction(study)}. Nothing of it is left to move the treatment. If it "
            "was assigned to groups that the covariates identify, name those in cluster=."
        )


def nearly_determined(study: Study) -> list[str]:
    if unexplained(study) >= DOUBTFUL:
        return []
    return [
        f"The covariates all but determine the instrument: {_prediction(study)}. The estimate "
        "rests on the form that is fitted to the covariates' own effects."
    ]


def _prediction(study: Study) -> str:
    return f"they predict {1 - unexplained(study):.1%} of its variance in held-out rows"


@once_a_study
def unexplained(study: Study) -> float:
    """The greatest such share over the instrument's columns, or 1 once one is clearly free."""
    x, z = study.coded_x.dense, study.coded_z.dense
    if study.coded_z.factors or not x.shape[1]:
        return 1.0
    if any(_cut_within(strata, study) for strata in study.coded_x.factors):
        return 0.0
    x, rng = Predictors(study).covariates.values, fixed_rng("identification")
    rows = rng.permutation(study.n)[:MOST_ROWS]
    features, w = Features(x[rows]), np.ones(len(rows))
    clusters = None if study.clusters is None else study.clusters[rows]
    greatest = 0.0
    for column in z.T:
        target = column[rows]
        if np.ptp(target) == 0:
            return 1.0
        binary = len(np.unique(target)) == 2
        scale = np.ptp(target) if binary else target.std()
        target = (target - target.min()) / scale
        task = make_task(features, w, target, binary, LEARNERS.folds, rng, clusters)
        with threadpool_limits(1):
            left = np.mean((target - fit_stack(task, LEARNERS).out_of_fold) ** 2)
        linear = linear_regression(study).residuals(column / scale).var()
        if left > min(DOUBTFUL * target.var(), NON_LINEAR * linear):
            return 1.0
        greatest = max(greatest, float(left / target.var()))
    return greatest


def _cut_within(strata: Factor, study: Study) -> bool:
    """Whether a two-valued instrument cuts one covariate, at each stratum's own threshold."""
    z = study.coded_z.dense
    if z.shape[1] > 1 or len(np.unique(z)) > 2:
        return False
    high = z[:, 0] == z.max()
    ones, sizes = np.bincount(strata.codes, high), np.bincount(strata.codes)
    orders = gammaln(sizes + 1) - gammaln(ones + 1) - gammaln(sizes - ones + 1)
    if orders.sum() < BEYOND_CHANCE:
        return False
    x = pd.DataFrame(study.coded_x.dense)
    low_side, high_side = (
        x.where(pd.Series(rows), axis=0).groupby(strata.codes) for rows in (~high, high)
    )
    # A comparison is false for a stratum that lacks one side.
    overlaps = low_side.max() >= high_side.min(), high_side.max() >= low_side.min()
    return any(not each.any().all() for each in overlaps)
