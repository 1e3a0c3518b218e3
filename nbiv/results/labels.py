"""What printed tables and plots call columns and codes. Frames and JSON keep the columns' names."""

from collections import Counter
from collections.abc import Iterable

from nbiv.arrays import Flags
from nbiv.data import Study
from nbiv.data.coding import says_which_is_treated

ARM_NAMES = ("Untreated", "Treated")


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
    column = study.column(name).as_labels()
    return study.value_label(name, (column.levels or ())[int(column.values[rows][0])])


def arm_labels(study: Study) -> tuple[str, str]:
    """The untreated and the treated, by the treatment's value labels if it has them."""
    if study.dose:
        return ARM_NAMES
    name = study.treatment
    untreated, treated = (label_in(study, name, rows) for rows in study.arms.values())
    if not untreated or not treated or untreated == treated:
        return ARM_NAMES
    if says_which_is_treated([untreated, treated]):  # "No" and "Yes" do not say of what
        return f"{study.label(name)}: {untreated}", f"{study.label(name)}: {treated}"
    return untreated, treated
