"""The checks behind a result's warnings. Each returns a list of sentences, usually empty."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.inference.first_stage import FirstStage
from nbiv.inference.robust import RobustSet
from nbiv.inference.sampling import Sampling
from nbiv.stacking.stack import Entry

WEAK_F = 10
EXTREME_TAU = 10  # times 1 / mean(ξ²)
CALIBRATED = (0.75, 1.33)
IDLE = 0.5
WEAK_TAU, WEAK_SHARE = 3, 0.05
FEW_EVENTS = 10
FEW_CLUSTERS = 40
DOMINANT_SHARE = 0.25
STEADIER = " The method 'calibrated' is steadier here."


def largest_effect(study: Study) -> float:
    levels = study.outcome_levels
    return np.inf if levels is None else levels[1] - levels[0]


def strength(stage: FirstStage, robust: RobustSet | None = None) -> list[str]:
    found = []
    f = np.fmin(stage.f, stage.f_classical)
    if f < WEAK_F:
        found.append(
            f"The instrument is weak: its first-stage F is {f:.1f}, below {WEAK_F}. The estimate "
            "and its interval may mislead." + (" Report the robust set." if robust else "")
        )
    if robust is not None and not robust.bounded:
        found.append(
            "The data do not determine the effect: they cannot rule out that the instrument "
            "leaves the treatment unmoved, so the robust set is unbounded."
        )
    elif robust is not None and chdtrc(stage.df, stage.df * f) > 0.05:
        found.append(
            "The robust set is bounded although a linear first stage finds nothing. That is right "
            "if the instrument acts non-linearly, but learners that fit the covariates badly have "
            "the same effect. Look at the first-stage curve before you rely on it."
        )
    elif robust is not None and not robust.intervals:
        found.append(
            "The data reject every effect that a binary outcome allows, which speaks against the "
            "instrument's validity."
        )
    return found


def stability(
    nuisances: dict[str, Floats], calibration: float | None, w: Floats, advice: str = STEADIER
) -> list[str]:
    found = []
    if "inverse_strength" in nuisances:
        tau = nuisances["inverse_strength"]
        relative = _relative_tau(nuisances, w)
        if (tau < 0).any():
            found.append(
                f"The fitted inverse strength (tau) is negative in {_share(tau < 0)} of rows, "
                "though it is one over a variance. Those rows pull the wrong way."
            )
        if (extreme := np.abs(relative) > EXTREME_TAU).any():
            found.append(
                f"The fitted inverse strength (tau) is extreme in {_share(extreme)} of rows, up to "
                f"{np.abs(relative).max():,.0f} times its typical size: the instrument barely "
                f"moves the treatment there."
            )
    if calibration is not None and calibration < IDLE:
        found.append(
            f"The calibration J is {calibration:.3g} and should be 1: the fitted instrument hardly "
            "predicts the treatment in held-out rows. The interval may mean nothing."
        )
    elif calibration is not None and not CALIBRATED[0] <= calibration <= CALIBRATED[1]:
        found.append(
            f"The calibration J is {calibration:.3g}, far from 1, so the standard error is off by "
            f"about that factor.{advice}"
        )
    return found


def weak_stratum(nuisances: dict[str, Floats], products: Floats, sampling: Sampling) -> list[str]:
    """Whether the rows with the least fitted strength have a weak instrument. `products` is g·r."""
    if "inverse_strength" not in nuisances:
        return []
    weakest = (_relative_tau(nuisances, sampling.w) > WEAK_TAU).astype(float)
    products = weakest * products
    weak = sampling.mean(products) < WEAK_F**0.5 * sampling.se(sampling.centre(products))
    if np.median(weak * sampling.mean(weakest)) < WEAK_SHARE:
        return []
    return [
        f"The instrument is weak in about {weakest.mean():.0%} of rows, whose effect is therefore "
        "largely borrowed from the others. If it differs there, both the interval and the robust "
        "set can miss. Consider a population in which the instrument is strong."
    ]


def unstable_method(method: str, unstable: bool) -> list[str]:
    if not unstable:
        return []
    return [
        f"The method {method!r} divides by fitted functions that can come near zero, and is prone "
        "to wild estimates and wrong standard errors. The paper recommends 'rm'."
    ]


def scarce_events(study: Study, rows: np.ndarray | bool = True, where: str = "") -> list[str]:
    """Whether a binary outcome is too rare, or too common, in an arm for a normal interval."""
    for level in study.outcome_levels or ():
        for d, arm in enumerate(("untreated", "treated")):
            count = int(np.sum(rows & (study.d == d) & (study.y == level)))
            if count < FEW_EVENTS:
                return [
                    f"Only {count} of the {arm} rows{where} have {study.outcome} = {level:g}, too "
                    "few for a reliable interval."
                ]
    return []


def plausibility(estimate: float, study: Study) -> list[str]:
    limit = largest_effect(study)
    if abs(estimate) <= limit:
        return []
    return [f"The estimate is outside [{-limit:g}, {limit:g}], which a binary outcome cannot give."]


def concentration(scores: Floats, sampling: Sampling) -> list[str]:
    """Whether too few independent units carry the variance for a normal interval."""
    squares = sampling.contributions(sampling.centre(scores)) ** 2
    unit = "row" if sampling.clusters is None else "cluster"
    if sampling.clusters is not None and squares.shape[1] < FEW_CLUSTERS:
        return [f"There are only {squares.shape[1]} clusters, so the interval may be too short."]
    share = np.median(squares.max(axis=1) / np.maximum(squares.sum(axis=1), 1e-300))
    if share < DOMINANT_SHARE:
        return []
    return [f"One {unit} carries {share:.0%} of the variance, so the interval is not reliable."]


def dropped_learners(stacks: Iterable[list[Entry]]) -> list[str]:
    dropped = [entry for entries in stacks for entry in entries if np.isnan(entry.cv_risk)]
    reasons = {entry.learner: entry.note.removeprefix("dropped: ") for entry in dropped}
    return [
        f"The learner {name!r} failed and was left out of {count} of the stacks ({reasons[name]})."
        for name, count in Counter(entry.learner for entry in dropped).items()
    ]


def _relative_tau(nuisances: dict[str, Floats], w: Floats) -> Floats:
    xi = nuisances["propensity"] - nuisances["treatment_mean"]
    return nuisances["inverse_strength"] * np.average(xi**2, axis=1, weights=w, keepdims=True)


def _share(flags: np.ndarray) -> str:
    return f"{100 * flags.mean():.3g}%"
