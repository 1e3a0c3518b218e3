"""How the score varies with ancestry, and with the other covariates that the paper lacks."""

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from nbiv.text import Summary, p_text
from reproduce.lung_cancer.cohort import Cohort
from reproduce.lung_cancer.covariates import is_component

NO_COMPONENTS = (
    "No principal components were given, as in the paper. If the patients differ in ancestry, it "
    "can tie the score to survival by other ways than BMI. --pcs adjusts for it."
)


def score_by_covariate(cohort: Cohort) -> list[str]:
    """Least squares of the score on each covariate alone, and on all the components."""
    components = [name for name in cohort.further if is_component(name)]
    notes = [] if components else [NO_COMPONENTS]
    if not cohort.further:
        return notes
    sets = {name: [name] for name in cohort.further}
    if len(components) > 1:
        sets["All components"] = components
    score, rows = cohort.patients["prs"], [["Covariate", "Correlation", "R²", "P"]]
    for label, names in sets.items():
        columns = pd.get_dummies(cohort.patients[names], drop_first=True).astype(float)
        if (columns.nunique() < 2).all():
            rows.append([label, "", "constant", ""])
            continue
        fit = OLS(score, np.column_stack([np.ones(len(score)), columns])).fit()
        correlation = f"{score.corr(columns.iloc[:, 0]):z.3f}" if columns.shape[1] == 1 else ""
        rows.append([label, correlation, f"{fit.rsquared:.3f}", p_text(fit.f_pvalue)])
    adjusted = "Every adjusted estimate below has these covariates beside the paper's."
    return [
        Summary("How the score varies with the further covariates", rows, notes=[adjusted]),
        *notes,
    ]
