"""How does the estimate compare with the linear one?"""

import math

from nbiv.advice import Option, Words
from nbiv.checks.strength import MATERIAL, WEAK_F
from nbiv.estimators.steps import CONTROLS, INSTRUMENT, WEIGHTS, change, changes, steps
from nbiv.findings import Finding
from nbiv.inference.record import HeldOut
from nbiv.text import interval, number, unrounded

CAUSES = {
    CONTROLS: "adjusting for the covariates flexibly, where 2SLS takes their effects to be linear",
    INSTRUMENT: "using the instrument as the learners fit it, where 2SLS uses a linear first stage",
    WEIGHTS: "giving everyone the same weight, where 2SLS favours those whom the instrument moves "
    "most",
}
DISAGREE = 3.0  # standard errors of the difference
LINEAR_SHARE = 0.1  # of the held-out F


def non_linear(record: HeldOut, line: HeldOut | None) -> list[Finding]:
    """Whether the estimate rests on the instrument's curve, where a line finds next to nothing."""
    f = line.held_out_f if line else 0.0
    if f >= LINEAR_SHARE * record.held_out_f or not record.test.confidence_set(0.95).bounded:
        return []
    ends = interval(line.pooled, unrounded) if line else "unbounded"
    message = (
        f"Nearly all of the instrument's strength is non-linear: F is {record.held_out_f:,.1f}, "
        f"against {f:.1f} for a straight line, whose interval is {ends}. The estimate is right "
        "if the instrument truly acts along a curve, or differently by the covariates. It is wrong "
        "if the instrument and a covariate together give the treatment away, as age and years of "
        "experience give away schooling."
    )
    advice = "Look at the first stage, and adjust for nothing that the treatment affects."
    return [Finding("non-linear-strength", message, advice, f)]


def against_linear(record: HeldOut) -> list[Finding]:
    """The audit, and any gap from 2SLS. With one column, the default's line is that of 2SLS."""
    found, ground = steps(record), record.ground
    own = found if ground.stage.df == 1 else steps(record, ground.line)
    return audit(own) + gap(found)


def audit(found: dict[str, HeldOut]) -> list[Finding]:
    """Does ξ̂ give the line's effect? One that holds the confounder does not."""
    straight, fitted = found[CONTROLS], found[INSTRUMENT].pooled
    moved = change(straight, found[INSTRUMENT])
    # Two instruments that are nearly the same can differ surely, and by nothing that matters.
    if straight.held_out_f < WEAK_F or abs(moved.estimate) <= max(DISAGREE * moved.se, fitted.se):
        return []
    message = (
        f"The flexible first stage gives an effect of {number(fitted.estimate)}, but a plain, "
        f"linear one gives {number(straight.pooled.estimate)} with the same adjustment. "
        "They differ by more than chance. The instrument may be invalid at some values, or the "
        "effect may vary in a way that was not fitted. Or the learners have learned each row's own "
        "treatment: from a leave-one-out instrument, from groups, or from repeated rows."
    )
    advice = Words(
        "Declare any groups in ", Option("cluster"), ", and report both while they disagree."
    )
    return [Finding("audit", message, advice, moved.estimate / moved.se)]


def gap(found: dict[str, HeldOut]) -> list[Finding]:
    """The step that made the gap to 2SLS, if that is beyond its noise and matters."""
    linear, fit = found["2sls"].pooled, found[WEIGHTS].pooled
    whole = change(found["2sls"], found[WEIGHTS])
    if math.prod(whole.ci) <= 0 or abs(whole.estimate) <= MATERIAL * fit.se:
        return []
    moves = changes(found)
    # A step that is clearly not noise goes before a larger one that may be.
    toward = {name: each for name, each in moves.items() if each.estimate * whole.estimate > 0}
    step = max(toward, key=lambda k: (math.prod(toward[k].ci) > 0, abs(toward[k].estimate)))
    message = (
        f"The estimate differs from that of 2SLS ({number(linear.estimate)}) by "
        f"{number(whole.estimate)}, and a change of {number(moves[step].estimate)} comes from "
        f"{CAUSES[step]}."
    )
    return [Finding("gap-from-2sls", message, figure=whole.estimate, severity="note")]
