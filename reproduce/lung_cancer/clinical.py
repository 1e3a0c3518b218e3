"""Reading the clinical table: from the labels that registries use to the paper's variables."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from scipy.stats import fisher_exact, mannwhitneyu

from nbiv import InputError
from nbiv.files.cells import fold, listing
from nbiv.genetics.headers import RoleTable

# The unit is part of the header, so that months can never pass for years.
_PER_YEAR = {"years": 1, "months": 12, "days": 365.25}
ALIASES = {
    "id": ("id", "IID", "patient_id"),
    "age": ("age", "age_at_diagnosis"),
    "sex": ("sex", "gender"),
    "smoking": ("smoking", "smoking_status"),
    "stage": ("stage", "stage_at_diagnosis"),
    "bmi": ("bmi", "bmi_at_diagnosis"),
    "vital_status": ("vital_status", "OS_STATUS"),
    "follow_up_years": ("follow_up_years",),
    "follow_up_months": ("follow_up_months", "OS_MONTHS"),
    "follow_up_days": ("follow_up_days", "days_to_last_follow_up"),
} | {f"death_{unit}": (f"death_{unit}", f"{unit}_to_death") for unit in _PER_YEAR}

_UNKNOWN = ("unknown", "missing", "not reported", "not available", "?")
_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male"}
_SMOKING = {"never": "never", "non": "never", "former": "former", "ex": "former"}
_SMOKING |= {"current": "current", "ever": "ever"}
_DEAD = dict.fromkeys(("dead", "deceased", "died"), 1.0)
_DEAD |= dict.fromkeys(("alive", "living", "censored"), 0.0)
_STAGES = {"i": "I", "ii": "II", "iii": "III", "iv": "IV"}
_STAGES |= {str(number): stage for number, stage in enumerate(_STAGES.values(), start=1)}
_UNLIKELY = 0.01  # the P below which a pattern in the table is warned of


class Clinical(NamedTuple):
    table: pd.DataFrame  # id, age, sex, smoking, stage, bmi, years (to death or last contact), dead
    notes: list[str]
    warnings: list[str]


def stage_of(label: str) -> str | None:
    """I to IV from labels such as `IIIA`, `3b`, `IA2` or `Stage IV`; None for anything else."""
    found = re.fullmatch(r"(?:stage)? ?(iv|i{1,3}|[1-4])(?:[ -]?[abc][1-3]?)?", fold(label))
    return _STAGES[found[1]] if found else None


def _smoking_of(label: str) -> str | None:
    return _SMOKING.get(re.sub(r"[ _-]?smoke[rd]$", "", label))


def read_clinical(
    path: Path,
    columns: Mapping[str, str] | None = None,
    event: str | None = None,
    **reading: str | None,
) -> Clinical:
    """`event` is the vital status that means dead, where the statuses are codes."""
    file = RoleTable(path, ALIASES, columns, reading=reading)
    ids = file.text("id")
    file.refuse("id", ids.duplicated() & ids.notna(), "must not repeat IDs")
    status = _labels(file, "vital_status")
    dead = _deaths(file, status, event)
    table = pd.DataFrame(
        {
            "id": ids,
            "age": file.numbers("age", 0, 120),
            "sex": _decode(file, "sex", _SEXES.get, "female or male"),
            "smoking": _decode(file, "smoking", _smoking_of, "never, former, current or ever"),
            "stage": _decode(file, "stage", stage_of, "a stage from I to IV, such as IIIA or 3b"),
            "bmi": file.numbers("bmi", 8, 90),
            "years": _years(file, dead),
            "dead": dead,
        }
    )
    coding = "; ".join(
        f"{label} = {'dead' if died else 'alive'} ({len(rows):,})"
        for (died, label), rows in status.groupby([dead, status])
    )
    note, warnings = f"Vital status: {coding}.", _gaps_by_status(table)
    if event is None and status.isin(["0", "1"]).any():
        note += " If 0 means dead in this table, give --event 0."
        warnings += _dead_outlive_the_living(table)
    return Clinical(table, [*file.notes, note], warnings)


def _deaths(file: RoleTable, status: pd.Series, event: str | None) -> pd.Series:
    """A word says what it means, as in `1:DECEASED`. Of two codes, `event` or else 1 is death."""
    words = {label: re.sub(r"^\d+ ?[:=-] ?", "", label) for label in status.dropna().unique()}
    meaning = {label: _DEAD[word] for label, word in words.items() if word in _DEAD}
    if event is None:
        meaning |= {"1": 1.0, "0": 0.0}
        rule = "must be dead (1) or alive (0), unless --event names the value that means dead"
    else:
        named = [s for s in words if fold(event) in (s, words[s], s.partition(":")[0])]
        if not named or any(meaning.get(label) == 0 for label in named):
            raise InputError(
                f"--event names the vital status that means dead, which cannot be {event!r}: "
                f"{file.path} has {listing(words)}."
            )
        meaning |= dict.fromkeys(named, 1.0)
        others = words.keys() - meaning.keys()
        if len(others) == 1 and 0 not in meaning.values():
            meaning[others.pop()] = 0.0
        rule = f"must have one value for alive beside {event!r}"
    dead = status.map(meaning).astype(float)
    file.refuse("vital_status", status.notna() & dead.isna(), rule)
    return dead


def _years(file: RoleTable, dead: pd.Series) -> pd.Series:
    """Beside a time to death, follow-up ends at the last contact, which may be long before."""

    def read(kind: str) -> tuple[str, pd.Series]:
        role = file.choose(*(f"{kind}_{unit}" for unit in _PER_YEAR))
        per_year = _PER_YEAR[role.rpartition("_")[2]]
        return role, file.numbers(role, 0, 70 * per_year) / per_year

    _, follow_up = read("follow_up")
    if not any(f"death_{unit}" in file for unit in _PER_YEAR):
        return follow_up
    role, to_death = read("death")
    file.refuse(role, to_death.notna() & (dead == 0), "must be empty for the living (see --event)")
    return to_death.where(dead == 1, follow_up)


def _gaps_by_status(table: pd.DataFrame) -> list[str]:
    counts = pd.crosstab(table["dead"], table["years"].isna())
    if counts.shape != (2, 2) or fisher_exact(counts).pvalue > _UNLIKELY:
        return []
    (alive, dead), (all_alive, all_dead) = counts[True], counts.sum(axis=1)
    return [
        f"The gaps in follow-up time follow vital status: {dead:,} of the {all_dead:,} dead have "
        f"no time, and {alive:,} of the {all_alive:,} living. Excluding them biases mortality. If "
        "the time to death has a column of its own, name it with --column death_months=NAME (or "
        "death_days, death_years)."
    ]


def _dead_outlive_the_living(table: pd.DataFrame) -> list[str]:
    alive, dead = (table["years"][table["dead"] == code].dropna() for code in (0, 1))
    if alive.empty or dead.empty or mannwhitneyu(dead, alive, alternative="greater")[1] > _UNLIKELY:
        return []
    return [
        f"The patients read as dead were followed longer than the living (medians of "
        f"{dead.median():.1f} and {alive.median():.1f} years). If 0 means dead, give --event 0."
    ]


def _labels(file: RoleTable, role: str) -> pd.Series:
    labels = file.text(role).map(fold, na_action="ignore")
    return labels.mask(labels.isin(_UNKNOWN))


def _decode(
    file: RoleTable, role: str, meaning: Callable[[str], object], expected: str
) -> pd.Series:
    labels = _labels(file, role)
    decoded = labels.map(meaning, na_action="ignore")
    file.refuse(role, labels.notna() & decoded.isna(), f"must be {expected}")
    return decoded
