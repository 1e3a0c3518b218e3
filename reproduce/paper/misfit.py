"""`python -m reproduce misfit`: Algorithm 1 with learners that fit the treatment badly."""

from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from typer import Option

import nbiv
from nbiv.simulation import Cell, Replicates, estimation_cell, run
from nbiv.simulation.measures import median_and_error
from reproduce import studies
from reproduce.paper.tables.grid import LEARNERS
from reproduce.trust.designs import Genetic
from reproduce.trust.driver import Values, estimates, one_repeat

ROW = {"method": "Method", "replicates": "Replicates"}
MISMATCHED = ROW | {"bias": "Bias", "rmse": "RMSE", "avg_se": "Mean SE", "coverage": "Coverage"}
NOISY = ROW | {"ratio": "Median SE / 2SLS's", "j": "Median J"}
NOISY |= {"median_bias": "Median bias", "coverage": "Coverage"}
PUBLISHED_RATIO = (0.419 - 0.182) / (0.480 + 0.171)  # of the intervals' widths


def misfit(
    reps: studies.Reps = 200,
    cohorts: Annotated[int, Option(help="Replicates of the noisy first stage.", min=1)] = 200,
    store: studies.Store = studies.STORES / "misfit",
    out: studies.Out = None,
    record: studies.Record = False,
    n_jobs: studies.Jobs = None,
) -> None:
    """Run Algorithm 1 with mismatched learners, and with a noisy first stage. A rerun resumes."""
    folder = studies.destination(out, record)
    methods, learners = ["scf-rm", "rm"], LEARNERS["interacted"]
    cell = estimation_cell("interaction", 5000, methods, learners, name="n = 5000", recenter=False)
    mismatched = run(cell, reps, store, n_jobs=n_jobs)[cell.name]
    noisy = run(Cell("noisy", noisy_cohort), cohorts, store, n_jobs=n_jobs)["noisy"]
    paragraphs = [
        "# Algorithm 1 with learners that fit the treatment badly",
        "From `python -m reproduce misfit`. Monte Carlo errors are in parentheses.",
        "## Mismatched learners",
        "The interaction design with 5,000 rows, `glm-interaction` for the propensity, and "
        "additive GAMs for every other nuisance.",
        studies.markdown(mismatched.performance().reset_index(), MISMATCHED),
        "## A noisy first stage",
        f"The paper's Table 1 gives `rm` {PUBLISHED_RATIO:.2f} of the standard error of 2SLS. "
        "These cohorts have its 1,282 rows, a first-stage F of about 30, and an effect of "
        f"{Genetic.truth}. Algorithm 1 is `recenter=False`, with five folds and one repeat. The "
        "forest has 25 trees and at least 5 rows a leaf, and alone fits both treatment models.",
        studies.markdown(noise_table(noisy), NOISY),
        "J is the instrument's strength in held-out rows over its fitted strength. Algorithm 1 "
        "takes it to be 1, but noise in the two fits counts as fitted strength and lowers J.",
        "This does not show what happened in the paper, which stacked five learners and took "
        "medians over 20 repeats. Its `rm` also lies further from the crude estimate than its "
        "2SLS does, which a bias toward the crude estimate would not explain.",
        *studies.warnings([mismatched, noisy]),
    ]
    studies.write(folder, "misfit", paragraphs)


def noisy_cohort(seed: int, trees: int = 25) -> Values:
    rng = np.random.default_rng(seed)
    study = Genetic(strength=29).study(1282, rng)
    rm = partial(nbiv.estimate, study, "rm", **one_repeat(rng))
    forest = RandomForestRegressor(trees, min_samples_leaf=5)
    forests = {"propensity": forest, "treatment_mean": forest}
    papers = {
        "Algorithm 1, default learners": rm(recenter=False),
        "Algorithm 1, forest": rm(learners=forests, recenter=False),
    }
    fits = {method: nbiv.estimate(study, method) for method in ("crude", "2sls")} | papers
    fits["Recentred, forest"] = rm(learners=forests)
    values = estimates({name: fit.record.pooled for name, fit in fits.items()}, Genetic.truth)
    return values | {f"{name}.j": fit.record.calibration for name, fit in papers.items()}


def noise_table(result: Replicates) -> pd.DataFrame:
    """Each method's performance, with its SE over that of 2SLS in the same cohort, and its J."""
    values, table = result.values, result.performance(Genetic.truth)
    for method in table.index:
        ratios = values[f"{method}.se"] / values["2sls.se"]
        table.loc[method, ["ratio", "ratio_error"]] = median_and_error(ratios.dropna())
        if f"{method}.j" in values:
            table.loc[method, ["j", "j_error"]] = median_and_error(values[f"{method}.j"].dropna())
    return table.reset_index()
