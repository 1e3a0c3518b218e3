"""What the learners see of the instrument and the covariates.

A stratum becomes its size and its mean of the instrument, which need no treatment or outcome and
so exist for a stratum that no fit has seen. An instrument with many levels, such as a judge,
becomes its leniency, learned without the row that it is for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import cg

from nbiv.arrays import Flags, Floats
from nbiv.crossfit.covariates import dense_features
from nbiv.crossfit.functions import Sample
from nbiv.crossfit.groups import fold_groups, validation_groups
from nbiv.crossfit.levels import level_sums, prior_weight
from nbiv.crossfit.recentring import recentring
from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.data.ties import FEW_VALUES
from nbiv.factors import Coded, Factor, as_factor
from nbiv.learners.features import Features
from nbiv.learners.folds import assign_folds
from nbiv.learners.layout import ColumnLayout
from nbiv.least_squares import LeastSquares, indicators, operator

MOST_MEANS = 10  # instrument columns; the stratum means of more would bury the covariates
INNER_FOLDS = 5
# Any leniency is a valid instrument, and a few steps get nearly all of its strength.
LENIENCY_STEPS = 12
BLUR = 0.25  # of the instrument's standard deviation given the covariates


@dataclass(frozen=True)
class Encoding:
    """From coded covariates to the learners' features. Each table has a row for each level."""

    tables: tuple[Floats, ...]
    layout: ColumnLayout

    def __call__(self, x: Coded) -> Features:
        return Features(_look_up(x, self.tables), self.layout)


def _look_up(x: Coded, tables: tuple[Floats, ...]) -> Floats:
    found = [table[each.codes] for table, each in zip(tables, x.factors, strict=True)]
    return np.hstack([x.dense, *found]) if found else x.dense


@once_a_study
def covariate_features(study: Study) -> Features:
    """The covariates as the learners see them."""
    if not study.coded_x.factors:
        return dense_features(study)
    return Features(_look_up(study.coded_x, _stratum_features(study)))


class Predictors:
    """A study as plain arrays, from which each fold makes its `Sample`.

    With `blur`, the first stage is trained on a blurred instrument.
    """

    def __init__(self, study: Study, blur: bool = False, seed: int = 0) -> None:
        self.z, self.x, self.informative = study.coded_z, study.coded_x, study.informative
        self.recentring = recentring(study)
        self.validation_groups = validation_groups(study) if blur else None
        self._blur, self._seed = blur, seed
        x = covariate_features(study).binned()
        self.encoding = Encoding(_stratum_features(study), x.layout)
        zx, blurred = self._with_instrument(self.z.dense, x)
        limits = study.outcome_levels, study.treatment_levels, study.largest_effect
        columns = np.arange(study.n), study.y, study.d, study.w
        self._data = Sample(*columns, x, zx, fold_groups(study), *limits, blurred)

    @property
    def size(self) -> int:
        return len(self.informative) * (self._data.zx.values.shape[1] + bool(self.z.factors))

    def for_fold(self, held_out: Flags, seed: list[int]) -> Sample:
        """All rows, with nothing in their features learned from the `held_out` ones."""
        data = self._data
        if not self.z.factors:
            return data
        training = ~held_out & self.informative
        units = None if data.clusters is None else data.clusters[training]
        # A training row's leniency comes from the other inner folds; part 0 is all other rows.
        part = np.zeros(len(training), dtype=np.intp)
        rng = np.random.default_rng(seed)
        part[training] = 1 + assign_folds(training.sum(), INNER_FOLDS, rng, groups=units)
        sources = [training & (part != k) for k in range(part.max() + 1)]
        w = data.w * training / np.mean(data.w * training)
        fitted = _leniencies(self.z.factors, LeastSquares(self.x, w), data.d, sources)
        leniency = self.recentring.residuals(fitted)[part, data.rows]
        zx, blurred = self._with_instrument(np.column_stack([self.z.dense, leniency]), data.x)
        return replace(data, zx=zx, blurred=blurred)

    def _with_instrument(self, z: Floats, x: Features) -> tuple[Features, Features | None]:
        """(Z, X), and any blurred copy. Knots and bins follow the copy, so none marks Z's gaps."""
        fine = [
            j
            for j, column in enumerate(z.T)
            if self._blur and as_factor(column).levels > FEW_VALUES
        ]
        seen = z.copy()
        if fine:
            seen[:, fine] += self._noise(z[:, fine].T).T
        layout = x.layout.preceded_by(seen)
        return x.with_instrument(z, layout), x.with_instrument(seen, layout) if fine else None

    def _noise(self, z: Floats) -> Floats:
        """What hides the fine detail of Z, in which a leave-one-out mean keeps a row's own D.

        The noisy residual is shrunk to the best prediction of the true one, so slopes keep their
        size.
        """
        left = self.recentring.residuals(z) * self.informative
        spread = np.sqrt(left**2 @ self.recentring.w / len(self.informative))[:, None]
        draws = np.random.default_rng([self._seed, *left.shape]).standard_normal(left.shape)
        # Signed as the first row is, so that reversing the instrument's scale changes nothing.
        noise = BLUR * spread * draws * np.where(z[:, :1] < z.mean(axis=1, keepdims=True), -1, 1)
        return (left + noise) / (1 + BLUR**2) - left


@once_a_study
def _stratum_features(study: Study) -> tuple[Floats, ...]:
    tables = []
    for stratum in study.coded_x.factors:
        means, sizes = _instrument_means(study, stratum), np.log(np.bincount(stratum.codes))
        tables.append(np.column_stack([means, sizes]) if np.ptp(sizes) else means)
    return tuple(tables)


def _instrument_means(study: Study, stratum: Factor) -> Floats:
    """Each level's mean of the instrument columns, less what the covariates explain within it."""
    z, x = study.coded_z.dense, study.coded_x.dense
    if not 0 < z.shape[1] <= MOST_MEANS:
        return np.empty((stratum.levels, 0))
    within = LeastSquares(Coded(x[:, :0], (stratum,)), study.w)
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    root = np.sqrt(study.w)
    design = within.residuals((x / spread).T) * root
    design[np.mean(design**2, axis=1) < 1e-10] = 0  # constant within the strata
    left = z - x / spread @ np.linalg.lstsq(design.T, z * root[:, None], rcond=1e-8)[0]
    sums = indicators([stratum]).T @ (left * study.w[:, None])
    return sums / np.bincount(stratum.codes, study.w)[:, None]


def _leniencies(
    judges: tuple[Factor, ...], regression: LeastSquares, d: Floats, sources: list[Flags]
) -> Floats:
    """For each of `sources`, the ridge fit of D on the judges given the covariates."""
    w, dummies, treatment = regression.w, indicators(judges), regression.residuals(d)
    noise = w @ treatment**2 / w.sum()
    priors = [
        prior_weight(level_sums(each, w * treatment), level_sums(each, w), noise) for each in judges
    ]
    ridge = np.repeat(priors, [each.levels for each in judges])

    def fit(source: Flags) -> Floats:
        def score(values: Floats) -> Floats:
            return (w * regression.residuals(source * values)) @ dummies

        gram = operator(len(ridge), lambda b: score(regression.residuals(dummies @ b)) + ridge * b)
        diagonal = (w * source) @ dummies + ridge
        scaling = operator(len(ridge), lambda b: b / diagonal)
        return dummies @ cg(gram, score(treatment), rtol=1e-3, maxiter=LENIENCY_STEPS, M=scaling)[0]

    return np.array([fit(source) for source in sources])
