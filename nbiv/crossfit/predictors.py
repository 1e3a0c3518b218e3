"""What the learners see of the instrument.

One with many levels, such as a judge, becomes its leniency, learned without the row that it is for.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import cg

from nbiv.arrays import Flags, Floats, fixed_rng
from nbiv.crossfit.covariates import Covariates, encoded
from nbiv.crossfit.functions import Sample
from nbiv.crossfit.groups import FEW_VALUES, Groups
from nbiv.data.coding import two_levels
from nbiv.factors import Factor, as_factor, level_sums, prior_weight
from nbiv.learners.external import Wrapped
from nbiv.learners.features import Features
from nbiv.learners.folds import assign_folds
from nbiv.learners.task import Model
from nbiv.least_squares import LeastSquares, indicators, operator
from nbiv.stacking.stack import Blend

INNER_FOLDS = 5
# Any leniency is a valid instrument, and a few steps get nearly all of its strength.
LENIENCY_STEPS = 12
# Wider than a leave-one-out rate's gap, and narrower than a curve worth fitting.
BLUR = 0.25  # of the instrument's standard deviation given the covariates


class Predictors:
    """A study as plain arrays, from which each fold makes its `Sample`.

    With `blur`, the first stage is trained on a blurred instrument.
    """

    def __init__(
        self,
        y: Floats,
        groups: Groups,
        covariates: Covariates,
        recentring: LeastSquares,
        blur: bool = False,
        seed: int = 0,
    ) -> None:
        setup, x = groups.setup, covariates.features.binned()
        self.z, self.x, self.informative = setup.z, setup.x, setup.informative
        self.recentring, self.encoding = recentring, partial(encoded, covariates.tables, x.layout)
        self.validation_groups = groups.for_validation if blur else None
        self._blur, self._seed = blur, seed
        zx, blurred = self._with_instrument(self.z.dense, x)
        columns = np.arange(setup.n), y, setup.d, setup.w
        levels = two_levels(y), two_levels(setup.d)
        self._data = Sample(*columns, x, zx, groups.for_folds, *levels, blurred)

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
        fine = [j for j, v in enumerate(z.T) if self._blur and as_factor(v).levels > FEW_VALUES]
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


@dataclass(frozen=True)
class Smoothed:
    """The mean of two predictions, a random step to either side. A line is left as it is."""

    model: Model
    spread: Floats  # of the step in each column

    def predict(self, features: Features) -> Floats:
        values = features.values
        step = fixed_rng("smoothing").standard_normal(values.shape) * self.spread
        return np.mean([self.model.predict(Features(values + s)) for s in (step, -step)], axis=0)


def smoothed(blend: Blend, true: Features, blurred: Features) -> Blend:
    """With any other library's first stage smoothed over the blur on which it was trained.

    A leave-one-out rate lies a little lower for a judge's treated rows than for her others. A fit
    that wiggles at that scale then reads a row's own treatment, by chance, and seems the stronger
    for it. nbiv's own trees are shrunk too far to do so.
    """
    parts = dict(blend.parts)
    for name, (weight, model) in blend.parts.items():
        if isinstance(model, Wrapped):
            parts[name] = weight, Smoothed(model, (blurred.values - true.values).std(axis=0))
    return Blend(parts)
