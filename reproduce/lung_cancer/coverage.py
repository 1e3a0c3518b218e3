"""Many synthetic cohorts: does confounding hide the effect, and do the intervals find it?"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from nbiv.simulation import Design, Replicates, estimation_cell, run
from nbiv.version import __version__
from reproduce.lung_cancer.cohort import COVARIATES, prepare
from reproduce.lung_cancer.synthetic import ANALYSED, EFFECT, NOTICE, write_cohort


class SyntheticCohort(Design):
    """Every draw goes through the files, the polygenic score and the exclusions."""

    name, truth = "lung-cancer", EFFECT

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        with TemporaryDirectory() as folder:
            patients = prepare(write_cohort(Path(folder), rng)).patients
        roles = {"died_in_2_years": "y", "overweight": "d", "prs": "z"}
        return patients[[*roles, *COVARIATES]].rename(columns=roles)


def simulate(cohorts: int, store: Path, n_jobs: int | None) -> Replicates:
    cell = estimation_cell(SyntheticCohort(), ANALYSED, ["crude", "rm", "calibrated"])
    return run(cell, cohorts, store, n_jobs=n_jobs)[cell.name]


def summarize(replicates: Replicates) -> str:
    """The results as a Markdown page."""
    rows = [
        f"| `{method}` | {row.replicates:.0f} | {EFFECT + row.bias:.3f} ({row.bias_error:.3f}) "
        f"| {EFFECT + row.median_bias:.3f} ({row.median_bias_error:.3f}) "
        f"| {row.sd:.3f} ({row.sd_error:.3f}) | {row.avg_se:.3f} ({row.avg_se_error:.3f}) "
        f"| {row.coverage:.1%} ({row.coverage_error:.1%}) |"
        for method, row in replicates.performance().iterrows()
    ]
    lines = [
        "# Coverage on synthetic lung-cancer cohorts",
        "",
        NOTICE,
        "",
        f"From `python -m reproduce lung-cancer-coverage --cohorts {len(replicates)}` with nbiv "
        f"{__version__}: {ANALYSED:,} patients a cohort, default learners, five folds, one repeat. "
        "Monte Carlo standard errors are in parentheses.",
        "",
        "| Method | Cohorts | Mean estimate | Median estimate | SD | Mean SE | 95% CI coverage |",
        "|---|--:|--:|--:|--:|--:|--:|",
        *rows,
        *(f"\nWarning: {warning}" for warning in replicates.warnings),
    ]
    return "\n".join(lines) + "\n"
