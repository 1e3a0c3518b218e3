"""Does the instrument move the treatment enough?"""

import numpy as np
from scipy.special import chdtrc

from nbiv.findings import Finding
from nbiv.inference.first_stage import MANY_INSTRUMENTS, first_stage
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import RobustSet
from nbiv.text import number

WEAK_F = 10
MATERIAL = 0.5  # of a standard error


def first_stage_f(record: HeldOut) -> float:
    """The F that judges the instrument. Of many instruments, only the held-out one does."""
    stage = first_stage(record.study)
    many = stage.df >= MANY_INSTRUMENTS
    return record.held_out_f if many else float(np.fmin(stage.f, stage.f_classical))


def weak_instrument(record: HeldOut, robust: RobustSet | None) -> list[Finding]:
    """One finding, however the weakness shows. `robust` is the set that the result offers."""
    stage, f = first_stage(record.study), first_stage_f(record)
    kind = "held-out" if stage.df >= MANY_INSTRUMENTS else "first-stage"
    sentences, advice = [], ""
    if f < WEAK_F:
        sentences.append(
            f"The instrument is weak: its {kind} F is {f:.1f}, "
            f"below {WEAK_F}. The estimate and its interval may mislead."
        )
    if robust is None:
        pass
    elif not robust.bounded:
        sentences.append(
            "The data do not determine the effect: they cannot rule out that the instrument "
            "leaves the treatment unmoved, so the robust set is unbounded."
        )
    elif chdtrc(stage.df, stage.df * stage.f_classical) > 1 - robust.level:
        sentences.append(
            "The robust set is bounded although a linear first stage finds nothing. That is right "
            "if the instrument acts non-linearly, but learners that fit the covariates badly have "
            "the same effect."
        )
        advice = "Look at the first-stage curve before you rely on it."
    elif not robust.intervals:
        sentences.append(
            "The data reject every effect that a binary outcome allows, which speaks against the "
            "instrument's validity."
        )
    else:
        advice = "Report the robust set."
    return [Finding("weak-instrument", " ".join(sentences), advice, f)] if sentences else []


def may_overfit(record: HeldOut) -> bool:
    """Whether a first stage of many columns saw each row's own treatment, as that of 2SLS does."""
    many = first_stage(record.study).df >= MANY_INSTRUMENTS
    return many and record.moments is not record.in_sample


def many_instruments(record: HeldOut) -> list[Finding]:
    """For a record that `may_overfit`."""
    parts, mean, fit = record.moments, record.sampling.mean, record.pooled
    jackknife = (mean(parts.weight * parts.outcome) / mean(parts.slope)).item()
    if abs(jackknife - fit.estimate) <= MATERIAL * fit.se:
        return []
    message = (
        "With so many instruments 2SLS is biased toward the confounded estimate: leaving each row "
        f"out of its own first stage gives about {number(jackknife)}."
    )
    return [Finding("many-instruments", message, "Use 'ujive'.", jackknife)]
