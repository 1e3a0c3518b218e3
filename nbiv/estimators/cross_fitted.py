"""What the cross-fitted estimators share: from held-out nuisances to a record, recentred or not."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import ByRow, Function
from nbiv.crossfit.loop import Bagged, CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.estimators.line import line_pairs, linear_instrument
from nbiv.factors import Coded
from nbiv.findings import Finding
from nbiv.inference import equation
from nbiv.inference.moments import Moments
from nbiv.inference.record import Fits, HeldOut, Instrument, RecentredScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores
from nbiv.inference.strata import Adjustments, AllStrata
from nbiv.least_squares import indicators

SHIFT = "recentring"
Values = dict[str, Floats]


@dataclass(frozen=True)
class Blend:
    """The instrument that lies the `share` of the way from the line to ξ̂, in each repeat.

    `trust` is how far τ̂, δ̂ and the strata's own slopes count.
    """

    study: Study
    line: Floats
    xi: Floats
    tau: Floats
    share: Floats
    trust: Floats

    @classmethod
    def of(cls, study: Study, values: Values, r: Floats) -> "Blend":
        on_x, xi = recentring(study), fitted_instrument(values)
        line = on_x.residuals(linear_instrument(study)[None])
        rows = Sampling.of_strength(study)
        shares = equation.shares(line, on_x.residuals(xi), on_x.residuals(r), rows)
        tau = equation.bounded_tau(xi, values["inverse_strength"], rows)
        return cls(study, line, xi, tau, *shares)

    def weight(self, power: Floats | float) -> Floats:
        """g, with τ̂ raised to this `power` as far as it is trusted."""
        on_x, rows = recentring(self.study), Sampling.informative(self.study)
        learned = equation.weighted(self.xi, self.tau ** (self.trust * power), on_x, rows)
        return (1 - self.share) * self.line + self.share * learned

    @property
    def fitted(self) -> Floats:
        """Its prediction of the treatment."""
        return (1 - self.share) * self.line + self.share * recentring(self.study).residuals(self.xi)


class CrossFitted(ABC):
    """One that is `steadied` goes over to the line as its information runs out."""

    unstable = False  # it divides by a fitted function that can come near zero

    def __init__(self, name: str, double: bool = True, steadied: bool = False) -> None:
        self.name, self.double, self.steadied = name, double, steadied

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances:
        """The functions that one turn fits."""

    @abstractmethod
    def moments(self, study: Study, values: Values) -> Moments:
        """The parts of the score, from held-out nuisances."""

    def further_term(self, study: Study, values: Values) -> Floats | float:
        """Any part of the score beyond its `moments`."""
        return 0.0

    def record(self, study: Study, fitted: CrossFit, settings: Settings) -> HeldOut:
        settings = replace(settings, repeats=len(fitted.folds))
        if settings.recenters:
            return self._recentred(study, fitted, settings)
        values = held_out_values(fitted, recenter=False)
        parts = self.moments(study, values)
        scores = MeanScores(equation.paper_score(parts) + self.further_term(study, values))
        instrument = Instrument(parts, parts, None, learned_across(settings.folds))
        fits = Fits(values, fitted.stacks, fitted.folds, fitted.effect, fitted_instrument(values))
        found = list(self._findings(study, {}))
        return HeldOut(
            study, settings, Sampling.informative(study), scores, instrument, fits, found
        )

    def _recentred(self, study: Study, fitted: CrossFit, settings: Settings) -> HeldOut:
        """The numbers are those of the steps in `equation`."""
        values, on_x, rows = fitted.values, recentring(study), Sampling.informative(study)
        raw, xi = self.moments(study, values), on_x.residuals(fitted_instrument(values))
        trust, share, learned = np.ones((len(xi), 1)), None, learned_across(settings.folds)
        limit = study.largest_effect if self.steadied else np.inf
        if self.steadied:
            # 1 to 3. Go from the line toward the learners' fits.
            y = equation.residual(study.y, values["outcome_mean"], on_x, rows)
            r = equation.residual(study.d, values["treatment_mean"], on_x, rows)
            blend = Blend.of(study, values, r)
            raw = Moments(blend.weight(1), y, r, raw.effect.clip(-limit, limit))
            # If the effect is constant any weights are right, and flatter ones are more precise.
            raw = replace(raw, weight=blend.weight((1 + equation.shrinkage(raw, on_x, rows)) / 2))
            trust, share, xi = blend.trust, blend.share, blend.fitted
            learned *= float(share.mean())
        # 4 and 5. Keep as much of δ̂'s variation as the held-out rows bear out, and solve for Δ.
        varying = trust * equation.shrinkage(raw, on_x, rows) * raw.varying(rows)
        parts = pooled = equation.solved(raw, varying, on_x, rows)
        # Let each stratum's other rows adjust its weight and effect, and solve again.
        strata = AllStrata(study, xi, parts.treatment, trust)
        weight, own = strata.adjust(parts.weight, parts.residual)
        if own:
            varying = rows.centre(varying + sum(each.effect for each in own.values()))
            parts = equation.solved(replace(parts, weight=weight), varying, on_x, rows)
        # 6. Measure the error in δ̂'s variation, for the standard error. It counts as δ̂ does.
        parts = equation.with_stretch(parts, xi, on_x, rows)
        # Δ does not depend on g's scale. With mean(gξ) = 1, J tells how well ξ̂ is calibrated.
        scale = equation.ratio(np.ones_like(xi), parts.weight * xi, rows)
        parts = replace(parts, weight=parts.weight * scale, stretch=trust * parts.stretch)

        further = self.further_term(study, values)
        other = RecentredScores(pooled, on_x, further) if strata.two_readings else None
        instrument = Instrument(parts, parts, on_x, learned, line_pairs(study, parts), other)
        effect = partial(_effect, fitted.effect, limit, _by_stratum(study, own))
        bias = {name: float(np.median(each.bound)) for name, each in own.items()}
        moved = None if share is None else float(np.median(share))
        fits = Fits(values, fitted.stacks, fitted.folds, effect, xi, bias, moved)
        scores, found = RecentredScores(parts, on_x, further), list(self._findings(study, own))
        return HeldOut(study, settings, rows, scores, instrument, fits, found)

    def _findings(self, study: Study, own: dict[str, Adjustments]) -> Iterator[Finding]:
        if self.unstable:
            message = (
                f"The method {self.name!r} divides by fitted functions that can come near zero, "
                "and is prone to wild estimates and wrong standard errors."
            )
            yield Finding("unstable-method", message, "The paper recommends 'rm'.")
        pooled = [
            s.name for s in study.coded_x.factors if not (s.name in own and own[s.name].learned)
        ]
        if pooled:
            message = (
                f"The levels of {' and '.join(map(repr, pooled))} are not fitted one by one. If "
                "the effect and the instrument's strength both differ between them, the estimate "
                "favours those where the instrument is strong, as 2SLS does."
            )
            yield Finding("pooled-strata", message, severity="note")


def learned_across(folds: int) -> float:
    """The more folds there are, the more their terms covary."""
    return max(folds / 5, 1)


def _by_stratum(study: Study, own: dict[str, Adjustments]) -> dict[str, Floats]:
    """Each stratum's mean addition to the effect, shape (repeats, levels)."""
    dummies = {each.name: indicators([each]) for each in study.coded_x.factors}
    return {
        name: each.effect @ dummies[name] / dummies[name].sum(axis=0) for name, each in own.items()
    }


def _effect(fitted: Bagged, limit: float, tables: dict[str, Floats], x: Coded) -> Floats:
    own = sum(tables[s.name][:, s.codes] for s in x.factors if s.name in tables)
    return np.clip(fitted(x) + own, -limit, limit)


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
