"""The checks behind a result's warnings. Each returns a list of sentences, usually empty.

A check speaks when its fault could move the estimate or its standard error by an amount that
matters. docs/inference.md lists the thresholds.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Protocol

import numpy as np
from scipy.special import chdtrc

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.estimators.cross_fitted import Values, fitted_instrument
from nbiv.inference.first_stage import MANY_INSTRUMENTS, FirstStage
from nbiv.inference.moments import Moments
from nbiv.inference.robust import RobustSet
from nbiv.inference.sampling import Sampling
from nbiv.stacking.stack import Entry
from nbiv.text import number

WEAK_F = 10
MATERIAL = 0.5  # of a standard error
EXTREME_TAU, WEAK_TAU = 10, 3  # times 1 / mean(ξ²)
ERRATIC_SHARE = 0.5  # of the sum of squared weights
CALIBRATED = (0.75, 2.0)
IDLE = 0.5
BORROWED = 0.15  # of the rows
FEW_EVENTS = 5
FEW_CLUSTERS = 20
DOMINANT_SHARE = 0.5


class Result(Protocol):
    @property
    def estimate(self) -> float: ...
    @property
    def se(self) -> float: ...


def strength(stage: FirstStage, held_out_f: float, robust: RobustSet | None = None) -> list[str]:
    """One message for a weak instrument, however it shows."""
    many = stage.df >= MANY_INSTRUMENTS
    f = held_out_f if many else np.fmin(stage.f, stage.f_classical)
    kind = "held-out" if many else "first-stage"
    unbounded = robust is not None and not robust.bounded
    sentences = []
    if f < WEAK_F:
        sentences.append(
            f"The instrument is weak: its {kind} F is {f:.1f}, below {WEAK_F}. The estimate and "
            "its interval may mislead."
        )
    if unbounded:
        sentences.append(
            "The data do not determine the effect: they cannot rule out that the instrument "
            "leaves the treatment unmoved, so the robust set is unbounded."
        )
    elif robust is not None and chdtrc(stage.df, stage.df * stage.f_classical) > 0.05:
        sentences.append(
            "The robust set is bounded although a linear first stage finds nothing. That is right "
            "if the instrument acts non-linearly, but learners that fit the covariates badly have "
            "the same effect. Look at the first-stage curve before you rely on it."
        )
    elif robust is not None and not robust.intervals:
        sentences.append(
            "The data reject every effect that a binary outcome allows, which speaks against the "
            "instrument's validity."
        )
    elif robust is not None and sentences:
        sentences.append("Report the robust set.")
    return [" ".join(sentences)] if sentences else []


def own_treatment_bias(fit: Result, parts: Moments, sampling: Sampling) -> list[str]:
    """For 2SLS, whose `parts` have the jackknifed instrument."""
    jackknife = (sampling.mean(parts.weight * parts.outcome) / sampling.mean(parts.slope)).item()
    if abs(jackknife - fit.estimate) <= MATERIAL * fit.se:
        return []
    return [
        "With so many instruments 2SLS is biased toward the confounded estimate: leaving each row "
        f"out of its own first stage gives about {number(jackknife)}. Use 'ujive'."
    ]


def recentring(fit: Result, recentred: Result, what: str = "estimate") -> list[str]:
    if abs(fit.estimate - recentred.estimate) <= MATERIAL * fit.se:
        return []
    return [
        f"Recentring would move the {what} to {number(recentred.estimate)} (SE "
        f"{number(recentred.se)}): the fitted instrument still depends on the covariates, or its "
        "scale is off. Use recenter=True."
    ]


def stability(
    nuisances: Values,
    calibration: float,
    sampling: Sampling,
    pair: tuple[Result, Result] | None = None,
) -> list[str]:
    """One message for whatever is wrong with τ̂ and J. `pair` is RM and `calibrated`."""
    if calibration < CALIBRATED[0] or calibration > CALIBRATED[1]:
        harm = "The standard error is off by about the factor J."
        if calibration < IDLE:
            harm = "The interval may mean nothing."
    elif pair and _far_apart(*pair):
        harm = "The estimate or its standard error is far from the steadier one."
    elif _erratic_share(nuisances, sampling) > ERRATIC_SHARE:
        harm = "Those rows decide the estimate."
    else:
        return []

    causes = []
    if "inverse_strength" in nuisances:
        tau = _relative_tau(nuisances, sampling.w)[:, sampling.w > 0]
        if (tau < 0).any():
            causes.append(f"the fitted inverse strength (tau) is negative in {_rows(tau < 0)}")
        if (extreme := np.abs(tau) > EXTREME_TAU).any():
            causes.append(
                f"tau is extreme in {_rows(extreme)}, up to {np.abs(tau).max():,.0f} times its "
                "typical size, where the instrument is fitted as barely moving the treatment"
            )
    if not CALIBRATED[0] <= calibration <= CALIBRATED[1]:
        causes.append(f"the calibration J is {calibration:.3g} and should be 1")
    cause = "; ".join(causes) or "the fitted effect varies with the covariates largely by noise"
    return [f"The fitted nuisances are unsteady: {cause}. {harm} Prefer the method 'calibrated'."]


def weak_stratum(nuisances: Values, products: Floats, sampling: Sampling) -> list[str]:
    """Whether the rows of least fitted strength count for too little. `products` is g·r."""
    if "inverse_strength" not in nuisances:
        return []
    weakest = (_relative_tau(nuisances, sampling.w) > WEAK_TAU).astype(float)
    own = weakest * products
    weak = sampling.mean(own) < WEAK_F**0.5 * sampling.se(sampling.centre(own))
    borrowed = sampling.mean(weakest) - sampling.mean(own) / sampling.mean(products)
    if np.median(weak * borrowed) < BORROWED:
        return []
    return [
        f"The instrument is weak in about {sampling.mean(weakest).mean():.0%} of rows, whose "
        "effect is therefore largely borrowed from the others. If it differs there, both the "
        "interval and the robust set can miss. Consider a population in which the instrument is "
        "strong."
    ]


def weighted_average(unlearned: dict[str, float], se: float) -> list[str]:
    """`unlearned` bounds the bias that each kind of stratum can leave."""
    return [
        f"The effect and the instrument's strength both differ between the strata of {name!r}, "
        "which are too small to show by how much. The estimate is therefore partly a weighted "
        "average, which favours the strata where the instrument is strong, as 2SLS does. It may "
        f"be up to {number(bound)} from the plain average. Add covariates that describe the strata."
        for name, bound in unlearned.items()
        if bound > se
    ]


def unstable_method(method: str) -> list[str]:
    return [
        f"The method {method!r} divides by fitted functions that can come near zero, and is prone "
        "to wild estimates and wrong standard errors. The paper recommends 'rm'."
    ]


def scarce_events(study: Study, rows: np.ndarray | bool = True, where: str = "") -> list[str]:
    """Whether a binary outcome is too rare, or too common, in an arm for a normal interval."""
    for level in study.recorded_levels or ():
        for label, members in study.arms.items():
            count = int(np.sum(rows & members & (study.recorded == level)))
            if count < FEW_EVENTS:
                what = f"have {study.outcome} = {level:g}"
                if study.follow_up is not None and study.scale == "risk":
                    what = "are seen to " + ("have the event" if level else "escape the event")
                return [
                    f"Only {count} of the {label}{where} {what}, too few for a reliable interval."
                ]
    return []


def plausibility(estimate: float, study: Study) -> list[str]:
    limit = study.largest_effect
    if abs(estimate) <= limit:
        return []
    return [f"The estimate is outside [{-limit:g}, {limit:g}], which a binary outcome cannot give."]


def few_clusters(sampling: Sampling) -> list[str]:
    if sampling.df + 1 >= FEW_CLUSTERS:
        return []
    return [f"There are only {sampling.df + 1} clusters, so the interval may be too short."]


def concentration(scores: Floats, sampling: Sampling) -> list[str]:
    """Whether one unit carries so much of the variance that it moves the estimate by 0.7 SE."""
    squares = sampling.contributions(sampling.centre(scores)) ** 2
    share = np.median(squares.max(axis=1) / np.maximum(squares.sum(axis=1), 1e-300))
    if share < DOMINANT_SHARE:
        return []
    unit = "row" if sampling.clusters is None else "cluster"
    return [f"One {unit} carries {share:.0%} of the variance, so the interval is not reliable."]


def dropped_learners(stacks: Iterable[list[Entry]]) -> list[str]:
    dropped = [entry for entries in stacks for entry in entries if np.isnan(entry.cv_risk)]
    reasons = {entry.learner: entry.note.removeprefix("dropped: ") for entry in dropped}
    return [
        f"The learner {name!r} failed and was left out of {count} of the stacks ({reasons[name]})."
        for name, count in Counter(entry.learner for entry in dropped).items()
    ]


def _far_apart(fit: Result, calibrated: Result) -> bool:
    # RM's own noise parts the two by up to a standard error, and its interval allows for that.
    gap = abs(fit.estimate - calibrated.estimate)
    return gap > 2 * MATERIAL * fit.se or not CALIBRATED[0] < fit.se / calibrated.se < CALIBRATED[1]


def _erratic_share(nuisances: Values, sampling: Sampling) -> float:
    if "inverse_strength" not in nuisances:
        return 0.0
    tau = _relative_tau(nuisances, sampling.w)
    squares = (tau * fitted_instrument(nuisances)) ** 2
    erratic = (tau < 0) | (tau > EXTREME_TAU)
    return float(np.median(sampling.mean(squares * erratic) / sampling.mean(squares)))


def _relative_tau(nuisances: Values, w: Floats) -> Floats:
    xi = fitted_instrument(nuisances)
    return nuisances["inverse_strength"] * np.average(xi**2, axis=1, weights=w, keepdims=True)


def _rows(flags: np.ndarray) -> str:
    return f"{100 * flags.mean():.3g}% of rows"
