"""What titles, tables and plots call columns and codes. Frames and JSON keep the columns' names."""

import re
from collections import Counter
from collections.abc import Iterable

from nbiv.arrays import Flags
from nbiv.data import Study
from nbiv.data.follow_up import FAILED
from nbiv.files.cells import says_which_is_treated, tidy, to_number
from nbiv.files.table import select

ARM_NAMES = ("Untreated", "Treated")
# "5 years" and "5year" in a name tell of a study, not of a unit.
_UNIT = re.compile(r"(?<![a-z\d])(?<!\d[ _-])(hours|days|weeks|months|years)(?![a-z])")
# A label's closing brackets may also hold "baseline" or "self-reported", which count nothing.
_MEASURE = re.compile(
    r"(.+) \(([mµμnpkcd]?(?:g|m|l|L|mol)|mmHg|kcal|IU|SD|[\w%]+/[\w/²^. ]+"
    r"|(?:hour|day|week|month|year|point|dollar|euro|pound|drink|cigarette)s)\)"
)


def column_labels(study: Study, names: Iterable[str]) -> dict[str, str]:
    """By name. Columns that share a label keep their names."""
    labels = {name: study.label(name) for name in names}
    if study.follow_up is not None and study.outcome in labels:
        labels[study.outcome] = time_label(study)
    uses = Counter(labels.values())
    return {name: label if uses[label] == 1 else str(name) for name, label in labels.items()}


def time_label(study: Study) -> str:
    """A time to an event, with its unit. The label of a date would not describe it."""
    label = study.label(study.outcome) if study.entry is None else "Follow-up"
    return f"{label} ({study.unit})" if study.unit and study.unit not in label.lower() else label


def level_label(study: Study, name: str, code: str) -> str:
    return study.value_label(name, code) or code


def label_in(study: Study, name: str, rows: Flags) -> str | None:
    """The label of the value that these rows share, which the study may have coded anew."""
    column = study.table.column(name).as_labels()
    return study.value_label(name, (column.levels or ())[int(column.values[rows][0])])


def arm_labels(study: Study) -> tuple[str, str]:
    """The untreated and the treated, by the treatment's value labels if it has them."""
    if study.dose:
        return ARM_NAMES
    name = study.treatment
    untreated, treated = (label_in(study, name, rows) for rows in study.setup.arms.values())
    if not untreated or not treated or untreated == treated:
        return ARM_NAMES
    if says_which_is_treated([untreated, treated]):  # "No" and "Yes" do not say of what
        return f"{study.label(name)}: {untreated}", f"{study.label(name)}: {treated}"
    return untreated, treated


def term_label(study: Study, term: str) -> str:
    """Of a column, or of one level of it, named as in `stage[2]`."""
    for name in map(str, (*study.covariates, *study.instrument)):
        if term.startswith(f"{name}[") and term.endswith("]"):
            return f"{study.label(name)}[{level_label(study, name, term[len(name) + 1 : -1])}]"
    return study.label(term)


def step_label(study: Study, step: str) -> str:
    """Of a reason for which rows were left out."""
    return {f"Missing {k}": f"Missing {study.label(k)}" for k in study.dropped}.get(step, step)


def listed(study: Study, names: Iterable[str], last: str = "") -> str:
    """`last` is a word for before the last one, as in a sentence."""
    labels = list(map(study.label, names))
    return f"{joined(labels[:-1])} {last} {labels[-1]}" if last and labels[1:] else joined(labels)


def joined(items: Iterable[str]) -> str:
    """Semicolons part labels that have commas of their own."""
    items = list(items)
    return ("; " if any(", " in item for item in items) else ", ").join(items)


def treatment_name(study: Study) -> str:
    label = study.label(study.treatment)
    if study.dose:
        return dose_step(study, label)
    untreated, treated = (
        _words_in(study, study.treatment, rows) for rows in study.setup.arms.values()
    )
    if not (untreated and treated) or says_which_is_treated([untreated, treated]):
        return label
    return f"{label} ({treated} against {untreated})"


def dose_step(study: Study, label: str) -> str:
    """Such as "20 more nmol/L of Vitamin D", in any unit that ends the treatment's `label`."""
    found = _MEASURE.fullmatch(label)
    name, unit = found.groups() if found else (label, "units")
    if study.per != 1:
        return f"{study.per:,.10g} more {unit} of {name}"
    return f"one more {re.sub(r'^([a-z]+)s(?=/|$)', lambda plural: plural[1], unit)} of {name}"


def outcome_name(study: Study) -> str:
    if study.follow_up is None:
        return event_name(study)
    if study.scale == "risk":
        return f"the risk of {event_name(study)} by {horizon_name(study)}"
    return f"{time_name(study)} up to {horizon_name(study)}"


def event_name(study: Study) -> str:
    """The outcome, or the event that ends follow-up, in the best words that the data offer."""
    event = None if study.event is None else tidy(study.event)
    if study.follow_up is None:
        label = study.label(study.outcome)
        return label if event is None else f"{label} = {level_label(study, study.outcome, event)}"
    status, failed = str(study.status), study.follow_up.ending == FAILED
    label, words = study.label(status), _words_in(study, status, failed)
    if words and not says_which_is_treated(["no", words]):
        return f'the event "{words}"'
    if event not in (None, "1", words):
        return f"the event ({label} = {event})"
    return f"the event ({status})" if label == status else label


def time_name(study: Study) -> str:
    return f"the mean time free of {event_name(study)}"


def horizon_name(study: Study) -> str:
    """In the study's unit, or in the one that the time's own name or label gives."""
    label = study.label(study.outcome)
    named = set(_UNIT.findall(f"{study.outcome}, {label}".lower()))
    unit = study.unit or (named.pop() if len(named) == 1 else None)
    if unit is None:
        return f"time {study.horizon:g} (in the unit of {label})"
    return f"{study.horizon:g} {unit.removesuffix('s') if study.horizon == 1 else unit}"


def _words_in(study: Study, name: str, rows: Flags) -> str | None:
    """The label or the text of the value that these rows share. None for a bare number."""
    value = tidy(select(study.frame, name).iloc[int(rows.argmax())])
    words = level_label(study, name, value)
    return words if to_number(words) is None else None
