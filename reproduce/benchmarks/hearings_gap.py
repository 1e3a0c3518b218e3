"""`python -m reproduce hearings-gap`: why `rm` differs from 2SLS on the bail hearings."""

import numpy as np
import pandas as pd

import nbiv
from nbiv.arrays import Floats
from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.recentring import recentring
from nbiv.estimators.cross_fitted import fitted_instrument
from reproduce import studies
from reproduce.benchmarks import shapes_job
from reproduce.benchmarks.hearings import File

NO_LEARNERS = "Judge and judge by case, without learners"


def parts(study: nbiv.Study) -> pd.DataFrame:
    """The effect by each part of one repeat's fitted instrument, as the only instrument."""
    fits = nbiv.estimate(study, repeats=1).record.fits
    assert fits.folds is not None
    residuals, used = recentring(study).residuals, study.setup.informative
    xi = residuals(fitted_instrument(fits.nuisances)[0])[used]
    y = residuals(study.y - fits.nuisances["outcome_mean"][0])[used]
    r = residuals(study.d - fits.nuisances["treatment_mean"][0])[used]
    judges = linear_regression(study).residuals(study.setup.z.dense.T)
    facts = [np.ones(study.n), *(study.setup.x.dense - study.setup.x.dense.mean(axis=0)).T]
    products = np.vstack([residuals(judges * fact)[:, used] for fact in facts])

    def fitted(terms: Floats, target: Floats, rows: Floats | float = 1.0) -> Floats:
        return np.linalg.lstsq(terms * rows @ terms.T, terms @ (rows * target))[0] @ terms

    by_judge, by_case = fitted(products[: len(judges)], xi), fitted(products, xi)
    folds = fits.folds[0, used]
    apart = np.choose(folds, [fitted(products, r, folds != k) for k in range(folds.max() + 1)])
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
        rows.append({"instrument": name, "share": share, "estimate": estimate, "se": se})
    return pd.DataFrame(rows)


def hearings_gap(file: File, out: studies.Out = studies.RESULTS) -> None:
    """Take apart the instrument that nbiv fits on Stevenson's bail hearings, to look for a leak."""
    headings = {"instrument": "Instrument", "share": "Share of its variance"}
    headings |= {"estimate": "Estimate", "se": "SE"}
    paragraphs = [
        "# Why rm differs from 2SLS on the bail hearings",
        "From `python -m reproduce hearings-gap FILE`: one repeat on the [bail "
        "hearings](hearings.md), with seed 0. 2SLS asks only which judges detain more. nbiv also "
        "learns which judges detain more in which kinds of case. To tell the two apart, its fitted "
        "instrument is regressed on the judges, and then also on their products with each fact of "
        "the case. Each part then serves as the only instrument, with nbiv's adjustment for the "
        "covariates and a robust standard error.",
        studies.markdown(parts(shapes_job.hearings(str(file))), headings),
        "A leak, such as a sitting's own rate of detention, would lie in the remainder, since the "
        "products are too few to single out a sitting. The last row is a second check. Its "
        "instrument is the least-squares fit of detention on the judges and the products, made on "
        "other dates than the row's own.",
    ]
    studies.write(out, "hearings-gap", paragraphs, {})
