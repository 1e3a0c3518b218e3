"""Weights reach a learner inside searches and pipelines, or it is refused."""

import pickle

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import RFECV, SelectFromModel
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from nbiv import InputError, SuperLearner

# The mean of Y is 0.2, and its weighted mean 0.8.
Y = (np.arange(100) % 5 == 0) * 1.0
X, W = np.arange(100.0)[:, None], 1 + 15 * Y
MSE = "neg_mean_squared_error"


def constant(value=0.5):
    return DummyRegressor(strategy="constant", constant=value)


def piped(last):
    return Pipeline([("scale", StandardScaler()), ("last", last)])


def search(learner, key, values=(0.2, 0.8), scoring=MSE, **more):
    return GridSearchCV(learner, {key: list(values)}, scoring=scoring, cv=2, **more)


FOLLOW = {
    "search": search(constant(), "constant"),
    "search of a pipeline": search(piped(constant()), "last__constant"),
    "by its own score": search(piped(constant()), "last__constant", scoring=None),
    "by one of two scores": search(
        piped(constant()), "last__constant", scoring=[MSE, "r2"], refit=MSE
    ),
    "pipeline of a search": piped(search(constant(), "constant")),
    "both ways": piped(search(piped(piped(constant())), "last__last__constant")),
    "steps as candidates": search(piped(Ridge()), "last", [constant(0.2), piped(constant(0.8))]),
    "random search": RandomizedSearchCV(
        piped(constant()), {"last__constant": [0.2, 0.8]}, n_iter=2, cv=2
    ),
    "target transformer": search(
        TransformedTargetRegressor(piped(constant())), "regressor__last__constant"
    ),
}


@pytest.mark.parametrize("name", FOLLOW)
def test_tuning_follows_the_weights(name):
    stack = SuperLearner([FOLLOW[name]], cv=2)
    assert stack.fit(X, Y).predict(X[:1]) == pytest.approx(0.2)
    assert pickle.loads(pickle.dumps(stack.fit(X, Y, W))).predict(X[:1]) == pytest.approx(0.8)


def test_a_selector_chooses_columns_by_the_weights():
    x = np.random.default_rng(0).normal(size=(200, 2))
    heavy = np.arange(200) % 5 == 0
    y, w = np.where(heavy, x[:, 0], x[:, 1]), np.where(heavy, 1000.0, 1.0)
    choose = SelectFromModel(LinearRegression(), max_features=1)
    learner = Pipeline([("choose", choose), ("last", LinearRegression())])
    found = SuperLearner([learner], cv=2).fit(x, y, w).predict(np.eye(2))
    assert found == pytest.approx([1, 0], abs=0.02)


def test_a_classifier_in_a_subclass_of_pipeline_keeps_its_own_methods():
    class Halved(Pipeline):
        def predict_proba(self, x):
            return super().predict_proba(x) / 2

    learner = search(Halved([("last", DummyClassifier())]), "last__strategy", ["prior"], "roc_auc")
    found = SuperLearner([learner], "binomial", cv=2).fit(X, Y, W).predict(X[:1])
    assert found == pytest.approx(0.4)


def plain_score(estimator, x, y):
    return -np.mean((estimator.predict(x) - y) ** 2)


@pytest.mark.parametrize(
    ("learner", "reason"),
    [
        (search(piped(constant()), "last__constant", scoring=plain_score), "by plain_score"),
        (piped(search(Ridge(), "alpha", scoring=make_scorer(lambda y, p: 0.0))), "by make_scorer"),
        (search(piped(Ridge()), "last", [Ridge(), KNeighborsRegressor()]), "KNeighborsRegressor"),
        (search(piped(search(Ridge(), "alpha")), "last__cv", [2], None), "by GridSearchCV.score"),
        (Pipeline([("choose", RFECV(Ridge())), ("last", Ridge())]), "RFECV would score"),
    ],
)
def test_tuning_that_cannot_take_weights_is_refused_with_the_reason(learner, reason):
    with pytest.raises(InputError, match=f"takes no sample weights.*{reason}"):
        SuperLearner([learner], cv=2).fit(X, Y, W)
