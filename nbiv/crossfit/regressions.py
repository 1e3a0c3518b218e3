"""The stacks fitted in one turn of cross-fitting, each fitted once however many methods use it."""

import zlib
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.libraries import DEFAULTS
from nbiv.crossfit.predictors import Predictors, smoothed
from nbiv.crossfit.splits import Split, Turn
from nbiv.errors import InputError
from nbiv.learners.presets import Library
from nbiv.learners.task import Task
from nbiv.stacking.serving import serving
from nbiv.stacking.stack import Entry, fit_stack, target_variance

POINTS = 3  # one or two leave trees' errors in the mean, and more gain nothing
ROWS_AT_ONCE = 3_000  # which stay in the processor's cache


@dataclass(frozen=True)
class Regression:
    function: Function
    entries: list[Entry]
    rows: Ints
    out_of_fold: Floats


class Regressions:
    """Fits on the samples of one turn.

    `first` is for the preliminary regressions and `second` for the composite ones. Under
    standard cross-fitting they are the same sample.

    A regression's name is its nuisance, then optionally a colon and a variant. Methods that use
    one name share one fit, so a name must determine its target. It also fixes the seed, which
    keeps each method's result the same whatever others run beside it.
    """

    def __init__(
        self,
        predictors: Predictors,
        split: Split,
        turn: Turn,
        libraries: dict[str, Library],
        seed: int,
    ) -> None:
        data = predictors.for_fold(split.fold == turn.fold, [seed, turn.repeat, turn.fold])
        first, second, held_out = turn.rows(split, predictors.informative)
        self.first = data.take(first)
        self.second = self.first if turn.half is None else data.take(second)
        self.held_out = data.take(held_out)
        self.fitted: dict[str, Regression] = {}
        self.used: list[str] = []
        self._averages: dict[Function, Floats] = {}
        self._predictors, self._data = predictors, data
        self._libraries, self._guarded = libraries, libraries["propensity"].guarded
        self._stand_ins = DEFAULTS  # for a weighted regression whose learners take no weights
        self._seed = [seed, turn.repeat, turn.fold, 2 if turn.half is None else turn.half]

    def with_libraries(self, libraries: dict[str, Library]) -> "Regressions":
        """The same samples and seeds, and so validation folds, with nothing fitted yet."""
        other = copy(self)
        other.fitted, other.used, other._libraries = {}, [], libraries
        other._stand_ins = {}  # or a learner would be credited with the default's fit
        return other

    def in_all_rows(self, function: Function) -> Floats:
        """A regression's values in all rows: out of fold in those that it was fitted on."""
        regression = next(each for each in self.fitted.values() if each.function is function)
        values = np.zeros(len(self._predictors.informative))
        for sample in (self.first, self.second, self.held_out):
            own = sample.rows is regression.rows
            values[sample.rows] = regression.out_of_fold if own else function(sample)
        return values

    def averaged_over_instrument(self, function: Function, order: Floats) -> Floats:
        """A function's mean over Z given X, in all rows, if Z is its fit on X plus any residual.

        The residuals are represented by their means in each third of their best fit to `order`.
        """
        if function in self._averages:  # another method has asked already
            return self._averages[function]
        zx, w = self._data.zx, self._predictors.recentring.w
        left, root = self.recentred(zx.values[:, : zx.instruments].T).T, np.sqrt(w)
        rows = np.argsort(left @ np.linalg.lstsq(left * root[:, None], order * root, 1e-8)[0])
        passed = np.r_[0, np.cumsum(w[rows])] / w.sum() * POINTS
        typical = np.array([np.diff(passed.clip(k, k + 1)) for k in range(POINTS)]) @ left[rows]
        expected, means = zx.values[:, : zx.instruments] - left, np.empty(len(w))
        for block in np.array_split(np.arange(len(w)), 1 + len(w) // ROWS_AT_ONCE):
            z = np.concatenate(expected[block] + typical[:, None])
            table = self._data.x.take(np.tile(block, POINTS)).with_instrument(z, zx.layout)
            means[block] = function.predict(table).reshape(POINTS, -1).mean(axis=0)
        return self._averages.setdefault(function, means)

    def recentred(self, values: Floats) -> Floats:
        """Values in all rows, less their regression on the covariates."""
        if not np.isfinite(values).all():
            return np.full(values.shape, np.nan)
        return self._predictors.recentring.residuals(values)

    def mean(
        self,
        name: str,
        sample: Sample,
        target: Floats,
        levels: tuple[float, float] | None = None,
        uses_instrument: bool = False,
    ) -> Function:
        """E[target | X], or given (Z, X). A target with two `levels` is fitted as binomial."""
        return self._fit(name, sample, None, target, levels, uses_instrument)

    def ratio(
        self,
        name: str,
        sample: Sample,
        numerator: Floats | float,
        denominator: Floats,
        uses_instrument: bool = False,
    ) -> Function:
        """E[numerator | X] / E[denominator | X], for a denominator that is never negative.

        This is the regression of numerator / denominator with the denominator as its weight.
        """
        if not denominator.any() and self._guarded:
            denominator = np.ones(len(denominator))  # ξ̂ is 0, so the line will take its place
        if not denominator.any():
            raise InputError(
                "The first-stage models found no effect of the instrument on the treatment, so "
                f"{name} cannot be fitted. Check the instrument, or use other learners."
            )
        return self._fit(name, sample, denominator, numerator, None, uses_instrument)

    def _fit(
        self,
        name: str,
        sample: Sample,
        weight: Floats | None,
        product: Floats | float,
        levels: tuple[float, float] | None,
        uses_instrument: bool,
    ) -> Function:
        if name not in self.used:
            self.used.append(name)
        if name in self.fitted:
            return self.fitted[name].function

        nuisance = name.partition(":")[0]
        w = sample.w if weight is None else sample.w * weight
        wy = sample.w * product
        if not np.isfinite(w @ wy):
            raise InputError(
                f"The model {nuisance} cannot be fitted: it divides by a value that was fitted "
                "as 0. Use 'rm'."
            )
        library, passed = serving(self._libraries[nuisance], w, self._stand_ins.get(nuisance))
        # Learners see no units, so not even one with absolute thresholds can depend on them.
        if levels is None:
            shift, scale = 0.0, float(np.std(wy - w * wy.sum() / w.sum()) / w.mean()) or 1.0
            wy = wy / scale
        else:
            shift, scale = levels[0], levels[1] - levels[0]
            wy = w * (product == levels[1])

        rng = np.random.default_rng([*self._seed, zlib.crc32(name.encode())])
        features, groups = sample.zx if uses_instrument else sample.x, sample.clusters
        if library.guarded:
            ties = self._predictors.validation_groups
            features = features if sample.blurred is None else sample.blurred
            groups = groups if ties is None else ties[sample.rows]
        folds = library.folds_for(len(w))
        task = Task(features, w, wy, levels is not None, folds, rng, groups)
        task.positive = bool(library.positive and wy.min() >= 0 and wy.any())
        if levels is None:
            task.use_distant_origin()  # or the result would depend on the outcome's zero
        # A ratio's target may have no finite variance, so its risks are changes from the mean's.
        stack = fit_stack(task, library, target_variance(task) if weight is None else 0.0)

        model = stack.model
        if features is sample.blurred:
            model = smoothed(model, sample.zx, features)
        function = Function(model.predict, uses_instrument, shift, scale)
        entries = [replace(entry, cv_risk=entry.cv_risk * scale**2) for entry in stack.entries]
        out_of_fold = shift + scale * stack.out_of_fold
        self.fitted[name] = Regression(function, [*entries, *passed], sample.rows, out_of_fold)
        return function
