"""The lines that say what was analysed and how, shared by every kind of result."""

import math
from typing import Any

from nbiv.analyses.settings import Settings
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.inference.first_stage import MANY_INSTRUMENTS, FirstStage
from nbiv.inference.robust import RobustSet
from nbiv.text import number, percent

Fact = tuple[str, str]


def effect_title(study: Study) -> str:
    return f"Average effect of {study.treatment} on {study.outcome}"


def robust_fact(found: RobustSet) -> Fact:
    remark = (
        "allows for a weak instrument" if found.bounded else "the data do not determine the effect"
    )
    return f"{percent(found.level)} robust set", f"{found}: {remark}"


def study_facts(
    study: Study, stage: FirstStage | None, held_out_f: float | None = None
) -> list[Fact]:
    rows = f"{study.n:,} of {study.n_input:,}"
    if study.dropped:
        rows += " (missing: " + ", ".join(f"{k} {v:,}" for k, v in study.dropped.items()) + ")"
    facts = [("Rows used", rows), ("Covariates", ", ".join(map(str, study.covariates)) or "none")]
    if stage is not None:
        facts.append(("Instrument", ", ".join(map(str, study.instrument))))
        kinds = [f"{stage.f_classical:,.1f} classical"]
        if not math.isnan(stage.f):
            kinds.append(f"{stage.f:,.1f} robust")
        elif not study.coded_z.factors:
            units = "rows" if study.clusters is None else "rows or clusters"
            kinds.append(f"too few {units} for a robust one")
        if held_out_f is not None and stage.df >= MANY_INSTRUMENTS:
            kinds.append(f"{held_out_f:,.1f} held out for the {stage.df:,} instruments combined")
        facts.append(("First-stage F", ", ".join(kinds)))
    if study.weights is not None:
        facts.append(("Weights", str(study.weights)))
    if study.clusters is not None:
        facts.append(("Clusters", f"{study.clusters.max() + 1:,} in {study.cluster}"))
    return facts


def recentring_facts(methods: list[str], of: int = 1) -> list[Fact]:
    """For the `methods` that are recentred, among `of` in a table."""
    where = f" for {'; '.join(methods)}" if of > 1 else ""
    text = f"on{where}: the fitted instrument is orthogonal to the covariates"
    return [("Recentring", text)] if methods else []


def fitting_facts(settings: Settings, estimates: Floats | None = None) -> list[Fact]:
    splits = "given splits" if settings.given_splits else f"{settings.folds} folds"
    repeats = f"{settings.repeats}"
    if settings.repeats > 1:
        if estimates is not None:
            repeats += (
                f", with estimates from {number(estimates.min())} to {number(estimates.max())}"
            )
        repeats += f"; {settings.aggregate} SE"
    learners = settings.learners
    shown = ", ".join(map(str, learners)) if isinstance(learners, list) else str(learners)
    return [("Learners", f"{shown}; {splits}; seed {settings.seed}"), ("Repeats", repeats)]


def study_dict(study: Study) -> dict[str, Any]:
    return {
        "outcome": study.outcome,
        "treatment": study.treatment,
        "instrument": list(study.instrument),
        "covariates": list(study.covariates),
        "categorical": list(study.categorical),
        "treated": None if study.treated is None else str(study.treated),
        "weights": study.weights,
        "cluster": study.cluster,
        "dichotomize": study.threshold,
        "n_input": study.n_input,
        "dropped": study.dropped,
        "notes": study.notes,
    }
