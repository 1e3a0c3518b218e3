"""Many synthetic cohorts: does confounding hide the effect, and do the intervals find it?"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import nbiv
from nbiv.simulation import Cell, Design, Replicates, estimation_cell, run
from nbiv.version import __version__
from reproduce import studies
from reproduce.lung_cancer.cohort import COVARIATES, prepare
from reproduce.lung_cancer.covariates import USUAL_COMPONENTS
from reproduce.lung_cancer.genome import LIABILITY_GAP
from reproduce.lung_cancer.synthetic import ANALYSED, ANCESTRY_RISK, EFFECT, NOTICE, write_cohort


class SyntheticCohort(Design):
    """Every draw goes through the files, the polygenic score and the exclusions."""

    name, truth = "lung-cancer", EFFECT

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        with TemporaryDirectory() as folder:
            patients = prepare(write_cohort(Path(folder), rng)).patients
        roles = {"died_in_2_years": "y", "overweight": "d", "prs": "z"}
        return patients[[*roles, *COVARIATES]].rename(columns=roles)


def simulate(cohorts: int, store: Path, n_jobs: int | None) -> Replicates:
    cell = estimation_cell(SyntheticCohort(), ANALYSED, ["crude", "rm"])
    return run(cell, cohorts, store, n_jobs=n_jobs)[cell.name]


def _with_and_without_components(seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        cohort = prepare(write_cohort(Path(folder), rng, two_ancestries=True))
    values: dict[str, float] = {}
    splits = int(rng.integers(2**32))
    for label, each in {"with": cohort, "without": replace(cohort, further=())}.items():
        fits = nbiv.estimate(each.study(), ["2sls", "rm"], repeats=1, seed=splits, n_jobs=1)
        for method, fit in fits.items():
            values |= studies.parts(f"{method} {label} components", fit)
    return values


def simulate_ancestry(cohorts: int, store: Path, n_jobs: int | None) -> Replicates:
    cell = Cell("two ancestries", _with_and_without_components, {"truth": EFFECT})
    return run(cell, cohorts, store, n_jobs=n_jobs)[cell.name]


def summarize(replicates: Replicates) -> str:
    """The results as a Markdown page."""
    title = "# Coverage on synthetic lung-cancer cohorts"
    return "\n\n".join([title, NOTICE, *_results("lung-cancer-coverage", replicates)]) + "\n"


def ancestry_page(replicates: Replicates) -> list[str]:
    design = (
        "Half the patients are of a second ancestry, with a genetic liability for BMI higher by "
        f"{LIABILITY_GAP:g} SD and a risk higher by {ANCESTRY_RISK:g}. Each cohort is analysed "
        f"with the first {USUAL_COMPONENTS} principal components of its genotypes, and without."
    )
    title = "# Coverage where ancestry confounds"
    return [title, NOTICE, design, *_results("lung-cancer-ancestry", replicates)]


def _results(command: str, replicates: Replicates) -> list[str]:
    rows = [
        f"| `{method}` | {row.replicates:.0f} | {EFFECT + row.bias:.3f} ({row.bias_error:.3f}) "
        f"| {EFFECT + row.median_bias:.3f} ({row.median_bias_error:.3f}) "
        f"| {row.sd:.3f} ({row.sd_error:.3f}) | {row.avg_se:.3f} ({row.avg_se_error:.3f}) "
        f"| {row.coverage:.1%} ({row.coverage_error:.1%}) |"
        for method, row in replicates.performance().iterrows()
    ]
    header = [
        "| Method | Cohorts | Mean estimate | Median estimate | SD | Mean SE | 95% CI coverage |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    return [
        f"From `python -m reproduce {command} --cohorts {len(replicates)}` with nbiv "
        f"{__version__}: {ANALYSED:,} patients a cohort, default learners, five folds, one repeat. "
        "Monte Carlo standard errors are in parentheses.",
        "\n".join([*header, *rows]),
        *studies.warnings([replicates]),
    ]
