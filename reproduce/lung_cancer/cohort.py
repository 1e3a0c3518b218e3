"""From raw files to the analysed cohort, counting the patients excluded at each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nbiv import FirstStage, InputError, Study, estimate
from nbiv.data import join_by_id
from nbiv.genetics import PolygenicScore, polygenic_score, read_score
from nbiv.genetics.people import has_withdrawn, on_list, read_removal_list, spelled_as
from reproduce.lung_cancer.clinical import read_clinical
from reproduce.lung_cancer.components import read_components

COVARIATES = ("age", "sex", "smoking", "stage_group")
_LOST = "Lost to follow-up within two years"


@dataclass(frozen=True)
class Files:
    """The inputs. A finished `score` stands in for `bfile`, `weights` and `exclude`."""

    clinical: Path
    bfile: Path | None = None  # the genotypes, in any format
    weights: Path | None = None
    exclude: Sequence[Path] = ()
    remove: Path | None = None
    score: Path | None = None
    score_column: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # of the clinical table, by role
    reading: Mapping[str, str | None] = field(default_factory=dict)  # its options for nbiv.read
    event: str | None = None  # its vital status that means dead
    genotyping: Mapping[str, Any] = field(default_factory=dict)  # format, sample and min_info
    pcs: Path | None = None
    n_pcs: int | None = None


@dataclass(frozen=True)
class Cohort:
    patients: pd.DataFrame
    followed: pd.DataFrame  # with those lost to follow-up, whose `died_in_2_years` is missing
    exclusions: dict[str, int]  # in order; a patient counts under the first that applies
    score: PolygenicScore | None  # None if it was made elsewhere
    notes: list[str]  # on the clinical table, as are the warnings
    warnings: list[str]
    components: tuple[str, ...]  # covariates that the paper does not have

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*COVARIATES, *self.components)

    def study(self) -> Study:
        return Study(
            self.patients,
            outcome="died_in_2_years",
            treatment="overweight",
            instrument="prs",
            covariates=self.covariates,
            missing="error",
        )

    def first_stage(self) -> FirstStage:
        stage = estimate(self.study(), "2sls", se="hc0").first_stage
        assert stage is not None
        return stage

    def per_unit_of_bmi(self) -> Study:
        return Study(self.patients, "died_in_2_years", "bmi", "prs", self.covariates, dose=True)

    def with_those_lost(self) -> Study:
        frame = self.followed
        return Study(frame, "years", "overweight", "prs", self.covariates, status="dead", horizon=2)


def prepare(files: Files) -> Cohort:
    table, notes, warnings = read_clinical(
        files.clinical, files.columns, files.event, **files.reading
    )
    components: tuple[str, ...] = ()
    if files.pcs:  # before the score, which takes longer
        pcs, note = read_components(files.pcs, table["id"], files.n_pcs)
        table, components = join_by_id(table, pcs, "id", "IID").frame, tuple(pcs.columns[1:])
        notes.append(note)
    elif files.n_pcs:
        raise InputError("--n-pcs counts the components in --pcs. Give that too.")
    score, scores = _scores(files, table["id"])
    table = join_by_id(table, scores[["IID", "prs"]], "id", "IID").frame
    failed_qc, withdrawn = _failed_qc(table["id"], files.remove), has_withdrawn(table["id"])
    reasons = {"Withdrawn (a negative ID)": withdrawn} if withdrawn.any() else {}
    reasons |= {
        "No BMI, stage or vital status": _lacks(table, "bmi", "stage", "dead"),
        "Dead, with no time of death": _lacks(table, "years") & (table["dead"] == 1),
        "Alive, with no follow-up time": _lacks(table, "years"),
        "Not genotyped": _lacks(table, "prs") & ~failed_qc,
        "Failed genotype QC": failed_qc,
        "No smoking status": _lacks(table, "smoking"),
        _LOST: (table["dead"] == 0) & (table["years"] < 2),
        "No age or sex": _lacks(table, "age", "sex"),
    }
    if components:
        reasons["No principal component"] = _lacks(table, *components)
    kept = pd.Series(True, index=table.index)
    exclusions = {}
    for reason, applies in reasons.items():
        exclusions[reason] = int((kept & applies).sum())
        kept &= ~applies
    if not kept.any():
        counts = "; ".join(f"{reason}: {count:,}" for reason, count in exclusions.items() if count)
        raise InputError(" ".join([f"Every patient is excluded. {counts}.", *notes, *warnings]))

    lost = reasons.pop(_LOST)
    patients = _coded(table[kept])
    if patients["died_in_2_years"].nunique() == 1:
        who = "Every" if patients["died_in_2_years"].all() else "No"
        cause = f"{who} patient analysed died within two years, so there is nothing to compare."
        raise InputError(" ".join([cause, *notes, *warnings]))
    eligible = ~pd.DataFrame(reasons).any(axis=1)
    followed = _coded(table[eligible])
    followed["died_in_2_years"] = followed["died_in_2_years"].mask(lost[eligible].to_numpy())
    return Cohort(patients, followed, exclusions, score, notes, warnings, components)


def _coded(patients: pd.DataFrame) -> pd.DataFrame:
    return patients.assign(
        prs=(patients["prs"] - patients["prs"].mean()) / patients["prs"].std(),
        overweight=(patients["bmi"] >= 25).astype(int),
        obese=(patients["bmi"] >= 30).astype(int),
        died_in_2_years=((patients["dead"] == 1) & (patients["years"] <= 2)).astype(int),
        stage_group=np.where(patients["stage"].isin(["I", "II"]), "I-II", "III-IV"),
    ).reset_index(drop=True)


def _failed_qc(ids: pd.Series, remove: Path | None) -> pd.Series:
    if remove is None:
        return pd.Series(False, index=ids.index)
    return on_list(pd.DataFrame({"FID": None, "IID": ids}), read_removal_list(remove))


def _lacks(table: pd.DataFrame, *columns: str) -> pd.Series:
    return table[list(columns)].isna().any(axis=1)


def _scores(files: Files, ids: pd.Series) -> tuple[PolygenicScore | None, pd.DataFrame]:
    if files.score and not any(
        [files.bfile, files.weights, files.exclude, *files.genotyping.values()]
    ):
        return None, read_score(files.score, files.score_column, ids=ids)
    if files.score or not (files.bfile and files.weights):
        raise InputError("With --clinical, give either genotypes and --weights, or --score alone.")
    options = {"exclude": files.exclude, "remove": files.remove, **files.genotyping}
    score = polygenic_score(files.bfile, files.weights, **options)
    return score, score.scores.assign(IID=spelled_as(ids, score.scores["IID"], score.scores["FID"]))
