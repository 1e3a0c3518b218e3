"""`python -m reproduce hearings-gap`: why `rm` differs from 2SLS on the bail hearings."""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Argument

import nbiv
from nbiv.arrays import Floats
from reproduce import studies

FACTS = (
    "age male black white fel mis DUI1st aggAss drugSell possess robbery "
    "priorCases priorWI5 prior_felChar prior_guilt"
)
NO_LEARNERS = "Judge and judge by case, without learners"


def parts(study: nbiv.Study, judge: str, date: str, facts: list[str]) -> pd.DataFrame:
    """The effect by each part of one repeat's fitted instrument, as the only instrument."""
    learned = nbiv.estimate(study, repeats=1).nuisances
    dates, x = study.frame[date].to_numpy(), study.frame[facts].to_numpy(float)

    def fitted(terms: Floats, target: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        return terms @ np.linalg.lstsq(terms[rows], target[rows])[0]

    def within_date(values: Floats) -> Floats:
        means = pd.DataFrame(values).groupby(dates).transform("mean")
        return values - means.to_numpy().reshape(values.shape)

    def residuals(values: Floats) -> Floats:
        return within_date(values) - fitted(within_date(x), within_date(values))

    xi = residuals(learned.eval("propensity - treatment_mean - recentring").to_numpy())
    y = residuals(study.y - learned["outcome_mean"].to_numpy())
    r = residuals(study.d - learned["treatment_mean"].to_numpy())
    judges = residuals(pd.get_dummies(study.frame[judge], drop_first=True).to_numpy(float))
    products = [residuals(judges * fact[:, None]) for fact in (x - x.mean(axis=0)).T]
    both, folds = np.hstack([judges, *products]), learned["fold"].to_numpy()
    by_judge, by_case = fitted(judges, xi), fitted(both, xi)
    apart = np.choose(folds, [fitted(both, r, folds != k) for k in range(folds.max() + 1)])
    instruments = {
        "The whole fitted instrument": xi,
        "Its part by judge": by_judge,
        "Its part by judge and case": by_case - by_judge,
        "Its remainder": xi - by_case,
        NO_LEARNERS: apart,
    }
    rows = []
    for name, g in instruments.items():
        estimate = g @ y / (g @ r)
        se = np.linalg.norm(g * (y - estimate * r)) / abs(g @ r)
        share = np.nan if name == NO_LEARNERS else g @ g / (xi @ xi)
        rows.append({"Instrument": name, "Share": share, "Estimate": estimate, "SE": se})
    return pd.DataFrame(rows)


def hearings_gap(
    file: Annotated[Path, Argument(help="stevenson.rda, from the R package jive.", exists=True)],
    out: studies.Out = None,
    record: studies.Record = False,
) -> None:
    """Take apart the instrument that nbiv fits on Stevenson's bail hearings, to look for a leak."""
    folder = studies.destination(out, record)
    judge, date, facts = "judge_pre", "bailDate", FACTS.split()
    study = nbiv.Study(nbiv.read(file), "guilt", "jail3", judge, [date, *facts], [date, judge])
    fits = nbiv.estimate(study, ["rm", "2sls", "ujive"])
    rows = []
    for name, fit in fits.items():
        found = ", ".join(way.name for way in fit.study.setup.ways)
        rows.append({"Method": name, "Estimate": fit.estimate, "SE": fit.se, "Clusters": found})
    paragraphs = [
        "# Why rm differs from 2SLS on the bail hearings",
        "From `python -m reproduce hearings-gap FILE`: the effect of detention on a finding of "
        f"guilt in {study.n:,} bail hearings of Stevenson (2018), *Distortion of Justice*, JLEO "
        "34(4). The file is `stevenson.rda` of the R package kylebutts/jive. The instrument is the "
        "judge, and the covariates are the date and 15 facts of the case. nbiv found the clusters.",
        studies.markdown(pd.DataFrame(rows)),
        "2SLS asks only which judges detain more. nbiv also learns which judges detain more in "
        "which kinds of case. To tell the two apart, one repeat's fitted instrument is regressed "
        "on the judges, and then also on their products with each fact of the case. Each part has "
        "a share of its variance, and then serves as the only instrument, with the learners' "
        "adjustment for the covariates and a robust standard error.",
        studies.markdown(parts(study, judge, date, facts)),
        "A leak, such as a sitting's own rate of detention, would lie in the remainder, since the "
        "products are too few to single out a sitting. The last row is a second check. Its "
        "instrument is the least-squares fit of detention on the judges and the products, made on "
        "other dates than the row's own.",
    ]
    studies.write(folder, "hearings-gap", paragraphs)
