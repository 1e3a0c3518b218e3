"""A synthetic cohort with the paper's margins and a known effect that confounding hides.

An unrecorded state, wasting, lowers BMI and raises the risk of death. Genes act on BMI alone,
BMI acts on death only by crossing 25, and crossing it adds EFFECT to every patient's risk. So
the paper's assumptions hold, and the average effect is EFFECT exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.special import ndtr
from scipy.stats import norm, truncnorm

from nbiv.arrays import Floats
from nbiv.extras import require
from nbiv.files.output import write_csv, write_whole
from reproduce.lung_cancer.cohort import Cohort, Files, prepare
from reproduce.lung_cancer.genome import Genome, draw_genome

EFFECT = 0.15
ID_PREFIX = "SYNTHETIC-"
NOTICE = (
    "SYNTHETIC DATA. Every patient and genotype is simulated, and the true risk difference is "
    f"{EFFECT}. These are not the paper's results."
)

# The paper's counts, which every cohort has exactly.
ANALYSED, FAILED_QC, NO_SMOKING_STATUS, LOST = 1282, 48, 18, 47
SEXES = {"Female": 640, "Male": 642}
STAGES = {1: 488, 2: 128, 3: 315, 4: 351}
SMOKING = {"Never": 118, "Former": 698, "Current": 466}  # the paper gives the first only
# The paper's figures, which hold on average.
OVERWEIGHT, OBESE, MORTALITY, CRUDE, FIRST_STAGE_F = 0.506, 0.164, 0.360, -0.050, 30.0

# Choices of ours. BMI's liability has residual SD 1.
WASTED, WASTING_LOSS = 1 / 3, 1.7
SCORE_CORRELATION = 0.90  # of the clumped score with BMI's genetic part, as measured

_STAGE_LABELS = {
    1: ("IA", "IB", "I", "1a", "1b"),
    2: ("IIA", "IIB", "II", "2a", "2b"),
    3: ("IIIA", "IIIB", "III", "3a", "3b"),
    4: ("IV", "IVA", "Stage IV", "4"),
}
_AGE = truncnorm((23 - 66) / 10.5, (95 - 66) / 10.5, 66, 10.5)


@dataclass(frozen=True)
class Constants:
    """The five constants that the paper's five figures determine."""

    level: float  # BMI = 25 exp(scale * (level + genes * G - WASTING_LOSS * wasted + noise))
    genes: float
    scale: float
    base_risk: float  # risk = base_risk + wasting_risk * wasted + EFFECT * overweight + ...
    wasting_risk: float


@cache
def solve_constants() -> Constants:
    share, loss = np.array([1 - WASTED, WASTED]), np.array([0, WASTING_LOSS])
    variance = OVERWEIGHT * (1 - OVERWEIGHT)

    def gaps(unknowns: Floats) -> list[float]:
        level, genes, scale = unknowns
        sd = np.hypot(1, genes)
        covariance = SCORE_CORRELATION * genes / sd * (share @ norm.pdf((level - loss) / sd))
        explained = covariance**2 / variance
        return [
            share @ ndtr((level - loss) / sd) - OVERWEIGHT,
            share @ ndtr((level - loss - np.log(30 / 25) / scale) / sd) - OBESE,
            1 + ANALYSED * explained / (1 - explained) - FIRST_STAGE_F,
        ]

    level, genes, scale = fsolve(gaps, [0.5, 0.3, 0.15])
    overweight_if_wasted = ndtr((level - WASTING_LOSS) / np.hypot(1, genes))
    wasting_gap = WASTED * (overweight_if_wasted - OVERWEIGHT) / variance
    wasting_risk = (CRUDE - EFFECT) / wasting_gap
    from_covariates = _covariate_risk(
        late=(STAGES[3] + STAGES[4]) / ANALYSED,
        male=SEXES["Male"] / ANALYSED,
        smoker=1 - SMOKING["Never"] / ANALYSED,
        age=_AGE.mean(),
    )
    base_risk = MORTALITY - EFFECT * OVERWEIGHT - wasting_risk * WASTED - from_covariates
    return Constants(level, genes, scale, float(base_risk), wasting_risk)


def _covariate_risk(late: Any, male: Any, smoker: Any, age: Any) -> Any:
    """Linear, so that it takes the patients' values or their means."""
    return 0.16 * late + 0.02 * male + 0.02 * smoker + 0.005 * (age - 66) / 10


def draw_patients(liability: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """The clinical table, with two columns that no file shows: `failed_qc` and the true `risk`.

    Exclusions fall at random, so they bias nothing.
    """
    n, constants = len(liability), solve_constants()
    order = rng.permutation(n)
    analysed, failed, unasked, lost = np.split(
        order, np.cumsum([ANALYSED, FAILED_QC, NO_SMOKING_STATUS])
    )

    def exactly(counts: Mapping[Any, int]) -> np.ndarray:
        labels = np.repeat(list(counts), list(counts.values()))
        drawn = rng.choice(labels, n)
        drawn[analysed] = rng.permutation(labels)
        return drawn

    sex, stage, smoking = exactly(SEXES), exactly(STAGES), exactly(SMOKING)
    age = _AGE.ppf(rng.random(n)).round()
    wasted = rng.random(n) < WASTED
    weight = constants.level + constants.genes * liability - WASTING_LOSS * wasted
    bmi = (25 * np.exp(constants.scale * (weight + rng.standard_normal(n)))).round(2)
    risk = (
        constants.base_risk
        + constants.wasting_risk * wasted
        + EFFECT * (bmi >= 25)
        + _covariate_risk(stage > 2, sex == "Male", smoking != "Never", age)
    )

    early_death = rng.binomial(1, risk) == 1
    death = np.where(early_death, rng.uniform(0.05, 2, n), 2.01 + rng.exponential(6, n))
    last_seen = rng.uniform(4, 12, n)
    last_seen[lost] = rng.uniform(0.2, 0.95, LOST) * np.minimum(death[lost], 2)
    return pd.DataFrame(
        {
            "id": [f"{ID_PREFIX}{number:04}" for number in range(1, n + 1)],
            "age": age.astype(int),
            "sex": sex,
            "smoking": np.where(np.isin(np.arange(n), unasked), "", smoking),
            "stage": [_STAGE_LABELS[s][rng.integers(len(_STAGE_LABELS[s]))] for s in stage],
            "bmi": bmi,
            "follow_up_years": np.minimum(death, last_seen).round(2),
            "vital_status": np.where(death <= last_seen, "Dead", "Alive"),
            "failed_qc": np.isin(np.arange(n), failed),
            "risk": risk,
        }
    )


def write_cohort(folder: Path, rng: np.random.Generator) -> Files:
    """Draw a cohort, and write it as the files that a real one would come in."""
    genome = draw_genome(ANALYSED + FAILED_QC + NO_SMOKING_STATUS + LOST, rng)
    patients = draw_patients(genome.liability, rng)
    clinical, bfile, weights, remove = (
        folder / f"synthetic-{name}"
        for name in ("clinical.csv", "genotypes", "bmi-gwas.txt", "failed-qc.txt")
    )
    smoking = {
        folder / f"synthetic-smoking-{trait}.txt": gwas
        for trait, gwas in genome.smoking_gwas.items()
    }
    _write_plink(bfile, genome, patients)
    write_csv(patients.drop(columns=["failed_qc", "risk"]), clinical)
    write_whole(remove, "".join(f"0 {iid}\n" for iid in patients["id"][patients["failed_qc"]]))
    for path, gwas in {weights: genome.bmi_gwas, **smoking}.items():
        write_whole(path, gwas.to_csv(sep="\t", index=False))
    return Files(clinical, bfile, weights, exclude=list(smoking), remove=remove)


def _write_plink(bfile: Path, genome: Genome, patients: pd.DataFrame) -> None:
    renamed = genome.variants.rename(columns={"id": "sid", "position": "bp_position"})
    properties = renamed.to_dict("list") | {
        "iid": patients["id"].tolist(),
        "sex": np.where(patients["sex"] == "Male", 1, 2),
    }
    writer = require("bed_reader", "genetics")
    with TemporaryDirectory() as scratch:
        writer.to_bed(Path(scratch, "draft.bed"), genome.calls, properties)
        for draft in Path(scratch).iterdir():
            write_whole(f"{bfile}{draft.suffix}", draft.read_bytes())


def typical_cohort(folder: Path, seed: int) -> Cohort:
    """Write and prepare the first cohort drawn whose first-stage F is within 10% of the paper's.

    F varies by about 11 from one draw to the next. No outcome enters the choice.
    """
    rng = np.random.default_rng(seed).spawn(1)[0]  # not the stream that the splits use
    while True:
        cohort = prepare(write_cohort(folder, rng))
        if abs(cohort.first_stage().f_classical / FIRST_STAGE_F - 1) <= 0.1:
            return cohort
