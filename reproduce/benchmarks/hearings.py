"""`python -m reproduce hearings`: how far the seed moves the default estimate on real data."""

from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

import nbiv
from nbiv.simulation import Cell, run
from reproduce import studies
from reproduce.benchmarks import shapes_job

METHODS = ("rm",)
OFFENCE = "fel:DUI1st:aggAss:drugSell:possess:robbery"
CELLS = {"offence": OFFENCE, "offence and period": f"t:{OFFENCE}"}
File = Annotated[Path, Argument(help="stevenson.rda, from the R package jive.", exists=True)]


def replicate(file: str, seed: int) -> dict[str, float]:
    fits = nbiv.estimate(shapes_job.hearings(file), METHODS, seed=seed, n_jobs=-1)
    return {k: v for name, fit in fits.items() for k, v in studies.parts(name, fit).items()}


def linear(study: nbiv.Study) -> dict[str, nbiv.Fit]:
    """Also with a leniency for each judge in each kind of case, which the learners can fit too."""
    fits = nbiv.estimate(study, ["2sls", "ujive"])
    for name, cell in CELLS.items():
        roles = "guilt", "jail3", f"judge_pre:{cell}", [*study.covariates, cell], ["bailDate"]
        fits[f"ujive, judge by {name}"] = nbiv.estimate(nbiv.Study(study.frame, *roles), "ujive")
    return fits


def hearings(
    file: File,
    seeds: Annotated[int, Option(help="How many seeds to try.", min=2)] = 5,
    store: studies.Store = studies.STORES / "hearings",
    out: studies.Out = studies.RESULTS,
) -> None:
    """Run the default call on Stevenson's bail hearings with several seeds, beside 2SLS."""
    cell = Cell("hearings", partial(replicate, str(file)), {})
    done = run(cell, seeds, store, n_jobs=1)[cell.name]  # each estimate uses every core itself
    rows = []
    for method in METHODS:
        estimates, se = done.values[f"{method}.estimate"], done.values[f"{method}.se"].median()
        listed, spread = " ".join(f"{each:.3f}" for each in estimates), estimates.std()
        rows.append({"method": method, "estimates": listed, "se": se, "ratio": spread / se})
    for method, fit in linear(shapes_job.hearings(str(file))).items():
        rows.append({"method": method, "estimates": f"{fit.estimate:.3f}", "se": fit.se})
    headings = {"method": "Method", "estimates": "Estimates", "se": "Median SE"}
    paragraphs = [
        "# The seed, on real data",
        "From `python -m reproduce hearings FILE`: the effect of detention on a finding of guilt "
        "in the 331,971 bail hearings of Stevenson (2018), *Distortion of Justice*, JLEO 34(4). "
        "The file is `stevenson.rda` of the R package kylebutts/jive. The instrument is the judge, "
        "one of 8. The covariates are the date, one of 2,350, and 15 facts of the case. Each "
        "estimate is the default call, with a seed that the runner drew.",
        studies.markdown(pd.DataFrame(rows), headings | {"ratio": "SD over seeds / SE"}),
        "The linear estimates depend on which contrasts between the judges are the instrument. "
        "Different contrasts may move different defendants, or not all be valid, so read no row "
        "as the settled effect.",
        *studies.warnings([done]),
    ]
    studies.write(out, "hearings", paragraphs, {})
