"""What the cross-fitted estimators share: from held-out nuisances to scores, recentred or not."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import ByRow, Function
from nbiv.crossfit.loop import Bagged, CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.factors import Coded
from nbiv.findings import Finding
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, recentred
from nbiv.inference.record import Fits, HeldOut, Instrument
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, Scores
from nbiv.inference.strata import Adjustments
from nbiv.least_squares import LeastSquares, indicators

SHIFT = "recentring"
Values = dict[str, Floats]


class CrossFitted(ABC):
    unstable = False  # it divides by a fitted function that can come near zero

    def __init__(self, name: str, double: bool = True) -> None:
        self.name, self.double = name, double

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances:
        """The functions that one turn fits."""

    @abstractmethod
    def moments(self, study: Study, values: Values) -> Moments:
        """The parts of the score, from held-out nuisances."""

    def further_term(self, study: Study, values: Values) -> Floats | float:
        """Any part of the score beyond its `moments`."""
        return 0.0

    def weighed(self, study: Study, values: Values, regression: LeastSquares) -> Moments:
        """What the recentred equation starts from."""
        return self.moments(study, values)

    def finished(self, values: Values, sampling: Sampling) -> Values:
        """The held-out nuisances, after any step that needs all rows."""
        return values

    def plain(self, study: Study, values: Values, sampling: Sampling) -> tuple[Scores, Moments]:
        """The scores as the paper has them, and their parts."""
        parts = self.moments(study, values)
        return MeanScores(parts.score + self.further_term(study, values)), parts

    def record(
        self, study: Study, fitted: CrossFit, settings: Settings, recenter: bool | None = None
    ) -> HeldOut:
        """By default it is recentred if the `settings` say so."""
        recenter = settings.recenters(self.name) if recenter is None else recenter
        sampling = Sampling.informative(study)
        regression = recentring(study) if recenter else None
        values = self.finished(held_out_values(fitted, recenter), sampling)
        own: dict[str, Adjustments] = {}
        if regression is None:
            scores, parts = self.plain(study, values, sampling)
        else:
            raw = self.weighed(study, values, regression)
            parts, own = recentred(study, raw, fitted_instrument(values), sampling)
            scores = RecentredScores(parts, regression, self.further_term(study, values))
        effect = partial(_effect, fitted.effect, _by_stratum(study, own))
        bias = {name: float(np.median(each.bound)) for name, each in own.items()}
        instrument = Instrument(parts, parts, regression, settings.folds)
        fits = Fits(values, fitted.stacks, fitted.folds, effect, bias)
        found = list(self._findings(study, own))
        return HeldOut(study, settings, sampling, scores, instrument, fits, found)

    def _findings(self, study: Study, own: dict[str, Adjustments]) -> Iterator[Finding]:
        if self.unstable:
            message = (
                f"The method {self.name!r} divides by fitted functions that can come near zero, "
                "and is prone to wild estimates and wrong standard errors."
            )
            yield Finding("unstable-method", message, "The paper recommends 'rm'.")
        for name in (each.name for each in study.coded_x.factors):
            if not (name in own and own[name].learned):
                message = (
                    f"The levels of {name!r} are not fitted one by one. If the effect and the "
                    "instrument's strength both differ between them, the estimate favours those "
                    "where the instrument is strong, as 2SLS does."
                )
                yield Finding("pooled-strata", message, severity="note")


def _by_stratum(study: Study, own: dict[str, Adjustments]) -> dict[str, Floats]:
    """Each stratum's mean addition to the effect, shape (repeats, levels)."""
    dummies = {each.name: indicators([each]) for each in study.coded_x.factors}
    return {
        name: each.effect @ dummies[name] / dummies[name].sum(axis=0) for name, each in own.items()
    }


def _effect(fitted: Bagged, tables: dict[str, Floats], x: Coded) -> Floats:
    return fitted(x) + sum(tables[s.name][:, s.codes] for s in x.factors if s.name in tables)


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, ByRow]:
    """What recentring takes from this turn's ξ̂: the part of it that the covariates predict."""
    baseline = fits.in_all_rows(means["treatment_mean"])
    xi = fits.in_all_rows(means["propensity"]) - baseline
    left = fits.recentred(xi)
    # The two fits also disagree about the covariates' own effects, in ways that no line follows.
    gap = fits.recentred(fits.averaged_over_instrument(means["propensity"], left) - baseline)
    rows, w = fits.held_out.rows, fits.held_out.w
    share = w @ (left * gap)[rows] / (w @ gap[rows] ** 2 or 1.0)
    return {SHIFT: ByRow(xi - left + np.clip(share, 0, 1) * gap)}


def held_out_values(fitted: CrossFit, recenter: bool) -> Values:
    return {name: each for name, each in fitted.values.items() if recenter or name != SHIFT}


def fitted_instrument(values: Values) -> Floats:
    """ξ, recentred if the values are."""
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)
