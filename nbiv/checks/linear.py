"""How does the estimate compare with the linear one?"""

import math

from nbiv.checks.strength import MATERIAL, WEAK_F, first_stage_f
from nbiv.estimators.steps import CONTROLS, INSTRUMENT, WEIGHTS, change, changes
from nbiv.findings import Finding
from nbiv.inference.first_stage import MANY_INSTRUMENTS, first_stage, held_out_f
from nbiv.inference.record import HeldOut
from nbiv.text import number

CAUSES = {
    CONTROLS: "adjusting for the covariates flexibly, where 2SLS takes their effects to be linear",
    INSTRUMENT: "using the instrument as the learners fit it, where 2SLS uses a linear first stage",
    WEIGHTS: "giving everyone the same weight, where 2SLS favours those whom the instrument moves "
    "most",
}
DRIFT = (
    "But if each stratum's rows follow one another in time, chance drift can make such a gap: give "
    "both the stratum and the time in cluster=."
)
LOST = 2  # times


def against_linear(found: dict[str, HeldOut]) -> list[Finding]:
    """Of the steps from 2SLS."""
    return lost_instrument(found) or gap(found)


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
    by_strata = step == WEIGHTS and bool(found[WEIGHTS].fits.strata_bias)
    return [Finding("gap-from-2sls", message, DRIFT * by_strata, whole.estimate, "note")]


def lost_instrument(found: dict[str, HeldOut]) -> list[Finding]:
    """Whether the learners found far less of the instrument than a line does."""
    record, linear = found[WEIGHTS], found["2sls"]
    study, stage, fitted = record.study, first_stage(record.study), found[INSTRUMENT]
    f = first_stage_f(linear)
    # With the same controls, so that a line's strength is not just the covariates' curves.
    plain = fitted.regression.residuals(linear.moments.weight)
    line = held_out_f(plain * fitted.moments.treatment, study, fitted.moments.correction)
    if not (f >= WEAK_F > record.held_out_f and line > LOST * record.held_out_f):
        return []
    if fitted.held_out_f > LOST * WEAK_F:  # ξ̂ has found it, and the fault lies with the weights
        return []
    share = (1 - 1 / record.settings.folds) / (1 if record.fits.stacks[0].half is None else 2)
    seen = f"{share * study.informative.sum():,.0f} rows"
    if study.fold_way:
        seen += f" in {share * study.fold_way.levels:,.0f} clusters"
    message = (
        f"Splitting the rows has lost the instrument: the linear first stage has an F of {f:.1f}, "
        f"but nbiv's flexible one has {record.held_out_f:.1f} in new rows. Each model sees about "
        f"{seen}, too few to learn how the instrument acts, and for whom."
    )
    method = "ujive" if stage.df >= MANY_INSTRUMENTS else "2sls"
    advice = (
        f"Prefer the linear estimate here (the method {method!r}): it uses all the rows for a "
        "simpler first stage."
    )
    return [Finding("lost-instrument", message, advice, record.held_out_f)]
