"""The stock libraries, set as near as they allow to the defaults of R's SuperLearner."""

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Flags, Floats
from nbiv.learners.external import Predictor, Refitted, Rows, probability
from nbiv.learners.folds import assign_folds
from nbiv.learners.splines import FEWEST_VALUES
from nbiv.learners.task import Learner


def _standardized(fit: Callable[[Floats, Rows], Predictor], rows: Rows) -> Predictor:
    """Fit to the columns that vary among the training rows, centred and scaled."""
    x = np.asarray(rows.x, dtype=float)
    varying = np.ptp(x, axis=0) > 0
    centre = np.average(x[:, varying], axis=0, weights=rows.w)
    scale = np.sqrt(np.average((x[:, varying] - centre) ** 2, axis=0, weights=rows.w))
    standardize = partial(_scaled, varying, centre, scale)
    # Separation and slow convergence are routine in small folds; the stack judges the result.
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return partial(_compose, fit(standardize(x), rows), standardize)


def _scaled(columns: Flags, centre: Floats, scale: Floats, table: Any) -> Floats:
    return (np.asarray(table, dtype=float)[:, columns] - centre) / scale


def _compose(outer: Predictor, inner: Predictor, table: Any) -> Floats:
    return outer(inner(table))


def _glm(x: Floats, rows: Rows) -> Predictor:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools import add_constant

    with_intercept = partial(add_constant, has_constant="add")
    family = families.Binomial() if rows.binomial else families.Gaussian()
    model = GLM(rows.y, with_intercept(x), family=family, var_weights=rows.w).fit()
    return partial(_compose, model.predict, with_intercept)


def _gam(x: Floats, rows: Rows) -> Predictor:
    import pygam

    # SL.gam gives each smooth two degrees of freedom. Five splines at pygam's own penalty
    # come near that.
    terms = [
        pygam.s(j, n_splines=5) if len(np.unique(column)) >= FEWEST_VALUES else pygam.l(j)
        for j, column in enumerate(x.T)
    ]
    family = pygam.LogisticGAM if rows.binomial else pygam.LinearGAM
    return family(pygam.terms.TermList(*terms)).fit(x, rows.y, weights=rows.w).predict_mu


def _lasso(x: Floats, rows: Rows) -> Predictor:
    from sklearn.linear_model import LassoCV, LogisticRegressionCV
    from sklearn.model_selection import PredefinedSplit

    rng = np.random.default_rng(rows.seed)
    strata = rows.y if rows.binomial else None
    cv = PredefinedSplit(assign_folds(len(x), 10, rng, strata, rows.groups))
    if not rows.binomial:
        return LassoCV(cv=cv).fit(x, rows.y, sample_weight=rows.w).predict
    # glmnet's path starts where the first column enters.
    entry = np.abs(x.T @ (rows.w * (rows.y - np.average(rows.y, weights=rows.w)))).max()
    model = LogisticRegressionCV(
        Cs=np.geomspace(1, 1000, 20) / entry,
        l1_ratios=(1.0,),
        cv=cv,
        scoring="neg_log_loss",
        solver="saga",
        random_state=rows.seed,
        use_legacy_attributes=False,
    )
    return partial(probability, model.fit(x, rows.y, sample_weight=rows.w))


def _forest(rows: Rows) -> Predictor:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    if rows.binomial:
        classifier = RandomForestClassifier(500, max_features="sqrt", random_state=rows.seed)
        return partial(probability, classifier.fit(rows.x, rows.y, sample_weight=rows.w))
    # R's minimum node size of 5 is the largest node that is left unsplit.
    regressor = RandomForestRegressor(
        500, max_features="sqrt", min_samples_split=6, random_state=rows.seed
    )
    return regressor.fit(rows.x, rows.y, sample_weight=rows.w).predict


def _xgboost(rows: Rows) -> Predictor:
    from xgboost import XGBRegressor

    model = XGBRegressor(
        objective="binary:logistic" if rows.binomial else "reg:squarederror",
        n_estimators=1000,
        max_depth=4,
        learning_rate=0.1,
        min_child_weight=10,
        n_jobs=1,
    )
    return model.fit(rows.x, rows.y, sample_weight=rows.w).predict


STOCK: dict[str, Learner] = {
    "statsmodels-glm": Refitted(partial(_standardized, _glm)),
    "pygam": Refitted(partial(_standardized, _gam)),
    "lasso-cv": Refitted(partial(_standardized, _lasso)),
    "random-forest": Refitted(_forest),
    "xgboost-1000": Refitted(_xgboost),
}
