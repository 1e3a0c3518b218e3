"""Reading the clinical table: from the labels that registries use to the paper's variables."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from nbiv.data.cells import fold
from nbiv.genetics.headers import RoleTable

# The unit is part of the header, so that months can never pass for years.
_PER_YEAR = {"follow_up_years": 1, "follow_up_months": 12, "follow_up_days": 365.25}
ALIASES = {
    "id": ("id", "IID", "patient_id"),
    "age": ("age", "age_at_diagnosis"),
    "sex": ("sex", "gender"),
    "smoking": ("smoking", "smoking_status"),
    "stage": ("stage", "stage_at_diagnosis"),
    "bmi": ("bmi", "bmi_at_diagnosis"),
    "vital_status": ("vital_status",),
} | {role: (role,) for role in _PER_YEAR}

_UNKNOWN = ("unknown", "missing", "not reported", "not available", "?")
_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male"}
_SMOKING = {"never": "never", "non": "never", "former": "former", "ex": "former"}
_SMOKING |= {"current": "current", "ever": "ever"}
_DEAD = dict.fromkeys(("dead", "deceased", "died", "1"), 1.0)
_DEAD |= dict.fromkeys(("alive", "living", "censored", "0"), 0.0)
_STAGES = {"i": "I", "ii": "II", "iii": "III", "iv": "IV"}
_STAGES |= {str(number): stage for number, stage in enumerate(_STAGES.values(), start=1)}


def stage_of(label: str) -> str | None:
    """I to IV from labels such as `IIIA`, `3b`, `IA2` or `Stage IV`; None for anything else."""
    found = re.fullmatch(r"(?:stage)? ?(iv|i{1,3}|[1-4])(?:[ -]?[abc][1-3]?)?", fold(label))
    return _STAGES[found[1]] if found else None


def _smoking_of(label: str) -> str | None:
    return _SMOKING.get(re.sub(r"[ _-]?smoke[rd]$", "", label))


def read_clinical(
    path: Path, columns: Mapping[str, str] | None = None, **reading: str | None
) -> pd.DataFrame:
    """`id`, `age`, `sex`, `smoking`, `stage`, `bmi`, `years` of follow-up and `dead`."""
    file = RoleTable(path, ALIASES, columns, reading=reading)
    follow_up = file.choose(*_PER_YEAR)
    per_year = _PER_YEAR[follow_up]
    ids = file.text("id")
    file.refuse("id", ids.duplicated() & ids.notna(), "must not repeat IDs")
    return pd.DataFrame(
        {
            "id": ids,
            "age": file.numbers("age", 0, 120),
            "sex": _decode(file, "sex", _SEXES.get, "female or male"),
            "smoking": _decode(file, "smoking", _smoking_of, "never, former, current or ever"),
            "stage": _decode(file, "stage", stage_of, "a stage from I to IV, such as IIIA or 3b"),
            "bmi": file.numbers("bmi", 8, 90),
            "years": file.numbers(follow_up, 0, 70 * per_year) / per_year,
            "dead": _decode(file, "vital_status", _DEAD.get, "dead (1) or alive (0)").astype(float),
        }
    )


def _decode(
    file: RoleTable, role: str, meaning: Callable[[str], object], expected: str
) -> pd.Series:
    labels = file.text(role).map(fold, na_action="ignore")
    labels = labels.mask(labels.isin(_UNKNOWN))
    decoded = labels.map(meaning, na_action="ignore")
    file.refuse(role, labels.notna() & decoded.isna(), f"must be {expected}")
    return decoded
