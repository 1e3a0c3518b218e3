"""What the learners see of a category with many levels: a few numbers for each level.

A stratum becomes its mean of the instrument, which needs no treatment or outcome and so exists
for a stratum that no fit has seen. A stratum large enough to show them also gets its own
intercepts and slopes in the two stages of 2SLS. An instrument, such as a judge, becomes its
leniency. What depends on the treatment or outcome is learned without the row that it is for.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import cg

from nbiv.arrays import Flags, Floats
from nbiv.crossfit.functions import Sample
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.splits import LARGE_STRATUM, unsplit_units
from nbiv.data import Study
from nbiv.data.strata import Coded, Factor
from nbiv.learners.features import Features, Layout
from nbiv.learners.folds import assign_folds
from nbiv.learners.least_squares import LeastSquares, indicators, operator

MOST_MEANS = 10  # instrument columns; the stratum means of more would bury the covariates
INNER_FOLDS = 5
# Any leniency is a valid instrument, and a few steps get nearly all of its strength.
LENIENCY_STEPS = 12


@dataclass(frozen=True)
class Encoding:
    """From coded covariates to the learners' features. Each table has a row for each level."""

    tables: tuple[Floats, ...]
    layout: Layout

    def __call__(self, x: Coded) -> Features:
        return Features(_look_up(x, self.tables), self.layout)


def _look_up(x: Coded, tables: tuple[Floats, ...]) -> Floats:
    found = [table[each.codes] for table, each in zip(tables, x.factors, strict=True)]
    return np.hstack([x.dense, *found]) if found else x.dense


def covariate_table(study: Study) -> Floats:
    """The covariates, without anything that is learned from the treatment."""
    strata = study.coded_x.factors
    return _look_up(study.coded_x, tuple(_instrument_means(study, each) for each in strata))


class Predictors:
    """A study as plain arrays, from which each fold makes its `Sample`."""

    def __init__(self, study: Study) -> None:
        units = unsplit_units(study)
        self.z, self.x, self.informative = study.coded_z, study.coded_x, study.informative
        self._means = tuple(_instrument_means(study, stratum) for stratum in self.x.factors)
        self._large = [
            study.n >= LARGE_STRATUM * stratum.levels and not stratum.nested_in(units)
            for stratum in self.x.factors
        ]
        self._learned = bool(self.z.factors) or any(self._large)
        self.recentring = recentring(study)
        x = _look_up(self.x, self._means)
        self._data = Sample(
            np.arange(study.n),
            study.y,
            study.d,
            study.w,
            *_features(self.z.dense, x),
            units,
            study.outcome_levels,
            study.treatment_levels,
            study.largest_effect,
        )

    @property
    def size(self) -> int:
        return len(self.informative) * (self._data.zx.values.shape[1] + self._learned)

    def for_fold(self, held_out: Flags, seed: list[int]) -> tuple[Sample, Encoding]:
        """All rows, with nothing in their features learned from the `held_out` ones."""
        data = self._data
        if not self._learned:
            return data, Encoding(self._means, data.x.layout)
        training = ~held_out & self.informative
        units = None if data.clusters is None else data.clusters[training]
        # A training row's features come from the other inner folds; part 0 is all other rows.
        part = np.zeros(len(training), dtype=np.intp)
        rng = np.random.default_rng(seed)
        part[training] = 1 + assign_folds(training.sum(), INNER_FOLDS, rng, groups=units)
        sources = [training & (part != k) for k in range(part.max() + 1)]
        rows, w = np.arange(len(part)), data.w * training / np.mean(data.w * training)

        z = self.z.dense
        if self.z.factors:
            fitted = _leniencies(self.z.factors, LeastSquares(self.x, w), data.d, sources)
            z = np.column_stack([z, self.recentring.residuals(fitted)[part, rows]])

        tables, columns = list(self._means), [self.x.dense]
        stages = self._linear_stages(z, w) if any(self._large) else None
        for j, stratum in enumerate(self.x.factors):
            columns.append(tables[j][stratum.codes])
            if stages is not None and self._large[j]:
                found = np.array([_departures(stratum, *stages, w * rows) for rows in sources])
                columns.append(found[part, stratum.codes])
                tables[j] = np.hstack([tables[j], found[0]])
        x, zx = _features(z, np.hstack(columns))
        return replace(data, x=x, zx=zx), Encoding(tuple(tables), x.layout)

    def _linear_stages(self, z: Floats, w: Floats) -> tuple[Floats, Floats]:
        """2SLS in the rows with weight: the fitted instrument, and the errors of both stages."""
        y, d, root = self._data.y, self._data.d, np.sqrt(w)
        instruments = self.recentring.residuals(z.T)
        y, d = LeastSquares(Coded(self.x.dense), w).residuals(np.array([y, d]))
        within = LeastSquares(self.x, w).residuals(instruments)
        slopes = np.linalg.lstsq((within * root).T, np.transpose([y * root, d * root]))[0].T
        reduced, fitted = slopes @ within
        effect = w @ (reduced * fitted) / (w @ fitted**2 or 1.0)
        index = slopes[1] @ instruments
        return index, np.array([d - index, y - effect * d])


def _features(z: Floats, x: Floats) -> tuple[Features, Features]:
    return Features(x).binned(), Features(np.hstack([z, x]), instruments=z.shape[1]).binned()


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


def level_sums(factor: Factor, values: Floats) -> Floats:
    return np.bincount(factor.codes, values).astype(float)


def prior_weight(sums: Floats, sizes: Floats, noise: float) -> float:
    """The noise over the variance of the levels' effects, by the method of moments."""
    seen = sizes > 0
    excess = np.sum(sums[seen] ** 2 / sizes[seen]) - noise * seen.sum()
    # No estimate is taken below its own standard error.
    return noise * sizes.sum() / max(excess, noise * np.sqrt(2 * seen.sum()), 1e-300)


def _departures(stratum: Factor, index: Floats, errors: Floats, w: Floats) -> Floats:
    """Each level's shrunken intercept and slope on `index`, for each of `errors`."""
    found = []
    for error in errors:
        for term in (np.ones(len(w)), index):
            sums, sizes = level_sums(stratum, w * term * error), level_sums(stratum, w * term**2)
            sizes = sizes + prior_weight(sums, sizes, w @ error**2 / w.sum())
            found.append(sums / np.where(sizes > 0, sizes, np.inf))
            error = error - term * found[-1][stratum.codes]
    return np.transpose(found)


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
