"""The lines that say what was analysed and how, shared by every kind of result."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbiv.checks.strength import WEAK_F
from nbiv.crossfit.libraries import describe
from nbiv.data import Study
from nbiv.data.follow_up import COMPETING
from nbiv.files.cells import tidy
from nbiv.inference.estimates import Estimate, estimates_frame, finite
from nbiv.inference.record import HeldOut
from nbiv.printing.labels import horizon_name, joined, listed, term_label
from nbiv.settings import Settings
from nbiv.text import TEXT, Fact, Style

MOST_SLOPES = 5
APART = 2  # the factor between two Fs at which both are shown

INDEPENDENT_CENSORING = (
    "Censored rows are kept. That assumes that, given the instrument, the treatment and the "
    "covariates, being censored says nothing of the time to the event."
)
AT_RANDOM = (
    "Rows that lack the outcome are kept. That assumes that it is missing at random given the "
    "instrument, the treatment and the covariates."
)
IMPUTED = "The imputation model must suit the gaps, and hold every column of the analysis."
COMPETES = {
    "risk": "The risk is the cumulative incidence: a competing event rules the event out.",
    "rmst": "The restricted mean is the horizon less the time lost to the event. A competing event "
    "rules the event out, and loses no time.",
}
DOSE = (
    "The treatment is a dose. If the response to it is not linear, the estimate is an average "
    "slope over the doses that the instrument moves people across."
)


def outcome_assumptions(study: Study) -> list[str]:
    """What this kind of outcome and treatment adds to the paper's assumptions."""
    added = [IMPUTED] if study.tables else []
    if study.follow_up is not None and study.follow_up.ended(COMPETING).any():
        added.append(COMPETES[study.scale])
    if study.response.chance is not None:
        added.append(AT_RANDOM if study.follow_up is None else INDEPENDENT_CENSORING)
    return [*added, DOSE] if study.dose else added


def outcome_counts(study: Study) -> dict[str, int]:
    """How each row's outcome stands. Empty for a plain outcome that is always recorded."""
    if (follow_up := study.follow_up) is None:
        missing = int(np.isnan(study.response.recorded).sum())
        return {"recorded": study.n - missing, "missing": missing} if missing else {}
    counts = np.bincount(follow_up.standing, minlength=4).tolist()
    kinds = zip(("events", "competing events", "censored", "still at risk"), counts, strict=True)
    return {kind: count for kind, count in kinds if count or kind != "competing events"}


def se_kinds(records: Mapping[str, HeldOut]) -> list[str]:
    """Each kind of standard error among the rows, with the freedom of its t distribution."""
    rows: dict[str, list[str]] = {}
    for label, record in records.items():
        df = record.interval_df if record.chosen_se or record.study.setup.ways else math.inf
        freedom = f", {round(df, 1):,.10g} degrees of freedom" if math.isfinite(df) else ""
        rows.setdefault(record.se_kind + freedom, []).append(label)
    if len(rows) == 1:
        return list(rows)
    return [f"{kind}: {'; '.join(labels)}" for kind, labels in rows.items()]


def line_facts(record: HeldOut, consequence: str = "") -> list[Fact]:
    """How much of the instrument is the learners' fit."""
    if (share := record.fits.share) is None:
        return []
    if reason := record.fits.unlearned:
        return [("Learned share", f"0%: this is the linear estimate. {reason}")]
    return [("Learned share", f"{share:.0%} of the instrument, the rest a line{consequence}")]


def study_facts(record: HeldOut, style: Style = TEXT) -> list[Fact]:
    study = record.study
    rows = f"{study.n:,} of {study.n_input:,}"
    if study.dropped:
        rows += f" (missing: {joined(f'{study.label(k)} {v:,}' for k, v in study.dropped.items())})"
    facts = [("Rows used", rows), ("Covariates", listed(study, study.covariates) or "none")]
    if record.instrument is not None:
        facts.append(("Instrument", listed(study, study.instrument)))
        facts += [("First stage", first_stage(record, style)), ("First-stage F", strength(record))]
    if study.tables and (study.setup.ways or outcome_counts(study)):
        facts.append(("Counts below", "those of the first completed table"))
    if counts := outcome_counts(study):
        name = "Outcomes" if study.follow_up is None else f"By {horizon_name(study)}"
        facts.append((name, ", ".join(f"{count:,} {kind}" for kind, count in counts.items())))
    if study.response.chance is not None:
        least, usual = study.response.chance.min(), np.median(study.response.chance)
        facts.append(("Chance observed", f"median {usual:.2f}, least {least:.2g}"))
    if study.weights is not None:
        facts.append(("Weights", study.label(study.weights)))
    if study.setup.ways:
        ways = (f"{way.levels:,} in {study.label(way.name)}" for way in study.setup.ways)
        facts.append(("Clusters", " and ".join(ways)))
    return facts


def slopes(record: HeldOut, style: Style) -> dict[str, str]:
    """The first stage's coefficients with their SEs, by label. There are none if they are many."""
    table, show = record.ground.stage.statistics.table.dropna(), style.show
    if len(table) > MOST_SLOPES or record.study.setup.z.factors or not record.test.df:
        return {}
    rows = table.itertuples()
    return {term_label(record.study, k): f"{show(b, se)} (SE {show(se, se)})" for k, b, se in rows}


def first_stage(record: HeldOut, style: Style) -> str:
    """Its coefficients or else a digest, and the partial R²."""
    stage = record.ground.stage.statistics
    said = [f"{slope} for {label}" for label, slope in slopes(record, style).items()]
    if not said and stage.df > 1:
        moved = f" that move the treatment with an SD of {stage.spread:.2g}"
        said = [f"{stage.df:,} instruments" + (moved if stage.spread >= 0 else "")]
    return "; ".join([*said, f"partial R² {stage.partial_r2:.2g}"])


def effective_f(record: HeldOut) -> float:
    """NaN without an instrument, or if the fit leaves the clusters no error to measure."""
    known = record.instrument and record.test.df
    return record.ground.stage.statistics.effective_f if known else math.nan


def fs_differ(record: HeldOut) -> bool:
    """Whether the effective F alone would misstate the strength that the estimate rests on."""
    low, high = np.sort([effective_f(record), record.held_out_f])
    return bool(record.test.df) and (not high <= APART * low or low < WEAK_F <= high)


def strength(record: HeldOut, form: str = "{:,.1f} {}") -> str:
    """The effective F, with the textbook's beside the textbook's interval."""
    stage = record.ground.stage.statistics
    said = [] if math.isnan(effective_f(record)) else [(effective_f(record), "effective")]
    if record.textbook or not record.test.df:
        said.append((stage.f_classical, "classical"))
    if fs_differ(record):
        used = "fitted by the learners" if record.fits.share != 0 and record.flexible else "used"
        said.append((record.held_out_f, f"held out, for the instrument as it is {used}"))
    return "; ".join(form.format(*each) for each in said)


def instrument_unit(study: Study) -> str:
    if study.setup.numeric_instrument:
        z = study.setup.instruments.dummies[:, 0]
        names = study.instrument if study.setup.people.singled_out(z) else study.z_names
        return f"unit of {term_label(study, str(names[0]))}"
    return "SD of the fitted instrument"


def records_table(records: Mapping[str, HeldOut], label: str | None = "method") -> pd.DataFrame:
    return estimates_frame({name: record.pooled for name, record in records.items()}, label)


def fitting_facts(record: HeldOut) -> list[Fact]:
    settings, estimates = record.settings, record.estimates
    splits = "given splits" if settings.splits else f"{settings.folds} folds"
    repeats = f"{settings.repeats} in each table" if record.study.tables else f"{len(estimates)}"
    if len(estimates) > 1 and settings.repeats != 1:
        repeats += f"; another seed moves the estimate by about {record.seed_noise:.2f} SE"
    learners = describe(settings.learners)
    shown = str(learners)
    if isinstance(learners, list):  # in which a pair is a name and its learner
        shown = ", ".join(each[0] if isinstance(each, list) else each for each in learners)
    facts = [("Learners", f"{shown}; {splits}; seed {settings.seed}"), ("Repeats", repeats)]
    if record.flexible and not record.recentred:
        meaning = "the instrument's actual over its fitted strength; ideally 1"
        facts[:0] = [
            ("Recentring", "off: the paper's algorithm, with the paper's interval"),
            ("Calibration J", f"{record.calibration:.3g} ({meaning})"),
        ]
    return facts if record.flexible else []


def study_dict(study: Study) -> dict[str, Any]:
    return {
        "outcome": study.outcome,
        "treatment": study.treatment,
        "instrument": list(study.instrument),
        "covariates": list(study.covariates),
        "categorical": list(study.categorical),
        "treated": None if study.treated is None else str(study.treated),
        "weights": study.weights,
        "cluster": list(study.cluster) if isinstance(study.cluster, tuple) else study.cluster,
        "counts": study.counts,
        "missing": study.missing,
        "imputation": study.imputation,
        "tables": len(study.tables) or None,
        "event": None if study.event is None else str(study.event),
        "status": study.status,
        "censored": None if study.censored is None else list(map(tidy, study.censored)),
        "entry": study.entry,
        "unit": study.unit,
        "horizon": study.follow_up and study.follow_up.horizon,
        "scale": study.follow_up and study.scale,
        "dose": bool(study.dose),
        "per": study.setup.per,
        "outcomes": outcome_counts(study),
        "dichotomize": study.setup.threshold,
        "n_input": study.n_input,
        "dropped": study.dropped,
        "notes": outcome_assumptions(study) + list(map(str, study.notes)),
    }


def settings_dict(settings: Settings) -> dict[str, Any]:
    """Those that decide the numbers."""
    names = "folds", "repeats", "aggregate", "level", "seed", "gamma", "recenter", "se"
    described = {"learners": describe(settings.learners), "given_splits": bool(settings.splits)}
    return described | {name: getattr(settings, name) for name in names}


def json_columns(frame: pd.DataFrame) -> dict[str, list[float | None]]:
    return {name: list(map(finite, values)) for name, values in frame.to_dict("list").items()}


def json_rows(frame: pd.DataFrame, found: Iterable[Estimate] = ()) -> dict[str, dict[str, Any]]:
    """With the pieces of any estimates `found` for the rows."""
    rows = {
        label: {key: finite(v) if isinstance(v, float) else v for key, v in row.items()}
        for label, row in frame.to_dict(orient="index").items()
    }
    for row, each in zip(rows.values(), found, strict=False):
        row["robust_set"] = each.to_dict()["robust_set"]
    return rows
