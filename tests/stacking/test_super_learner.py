import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from nbiv import InputError, SuperLearner
from nbiv.learners.folds import assign_folds
from nbiv.learners.presets import DEFAULT, PLAIN, REFERENCE, Library
from nbiv.stacking.combine import combine

OWN = [*PLAIN, *DEFAULT.members]
COLUMNS = ["z", "x1", "x2", "x3", "x4"]


class Faulty(RegressorMixin, BaseEstimator):
    def __init__(self, fault="raise"):
        self.fault = fault

    def fit(self, X, y):
        if self.fault == "raise" or (self.fault == "refit" and len(y) == 800):
            raise RuntimeError("no luck")
        self.model_ = LinearRegression().fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X) * (np.nan if self.fault == "nan" else 1)


@pytest.mark.parametrize(
    ("key", "target", "columns"),
    [
        ("stack: binomial, d on z,x1..x4, unweighted", "d", COLUMNS),
        ("stack: gaussian, y on x1..x4, weighted", "y", COLUMNS[1:]),
        ("stack: gaussian, d on z,x1..x4, weighted", "d", COLUMNS),
    ],
)
def test_matches_r(golden_frame, golden_values, key, target, columns):
    family = "binomial" if "binomial" in key else "gaussian"
    w = None if "unweighted" in key else golden_frame["w"]
    stack = SuperLearner(["mean", "glm", "glm-interaction"], family, cv=golden_frame["fold"])
    stack.fit(golden_frame[columns], golden_frame[target], sample_weight=w)
    expected = golden_values[key]
    assert stack.weights_ == pytest.approx(expected["weights"], abs=1e-6)
    assert stack.cv_risk_ == pytest.approx(expected["cv_risk"], abs=1e-6)
    first = stack.predict(golden_frame[columns])[:5]
    assert first == pytest.approx(expected["first_predictions"], abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_combiner_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    y, w = rng.normal(1, 1, 50), rng.random(50)
    predictions = y * rng.random((4, 1)) + rng.normal(size=(4, 50))
    expected = nnls((predictions * np.sqrt(w)).T, y * np.sqrt(w))[0]
    assert combine(predictions, w, w * y) == pytest.approx(expected / expected.sum())


@pytest.mark.parametrize(
    ("fault", "reason"), [("raise", "no luck"), ("refit", "no luck"), ("nan", "non-finite")]
)
def test_a_failing_learner_is_dropped_with_its_reason(golden_frame, fault, reason):
    stack = SuperLearner([Faulty(fault), "mean"]).fit(golden_frame[COLUMNS], golden_frame["d"])
    assert stack.weights_.tolist() == [0, 1]
    assert reason in stack.notes_["Faulty"]
    assert np.isnan(stack.cv_risk_[0])


def test_all_failing_is_an_error(golden_frame):
    with pytest.raises(InputError, match=r"Every learner failed.*no luck"):
        SuperLearner([Faulty()]).fit(golden_frame[COLUMNS], golden_frame["d"])


@pytest.mark.parametrize("learners", [["mean", "glm"], ["glm", "mean"]])
def test_all_zero_weights_give_the_lowest_risk(learners):
    # Out of fold, the mean of a centred target points the wrong way, and the slope does too.
    x, folds = np.tile([-1.0, 1.0], 10), np.repeat([-1.0, 1.0], 10)
    stack = SuperLearner(learners, cv=folds).fit(x[:, None], folds * (1 + x / 2))
    assert dict(zip(stack.names_, stack.weights_, strict=True)) == {"mean": 1, "glm": 0}
    assert "every NNLS weight was zero" in stack.notes_["mean"]


def awkward(case):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(60, 2)), rng.binomial(1, 0.5, 60)
    lone = np.arange(60) == 3
    return {
        "one column": (x[:, :1], y),
        "no column": (x[:, :0], y),
        "constant column": (np.c_[x, np.ones(60)], y),
        "column constant in a fold": (np.c_[x, lone], y),
        "repeated column": (np.c_[x, x], y),
        "target constant in a fold": (x, lone),
        "constant target": (x, np.ones(60)),
        "separated": (x, x[:, 0] > 0),
        "more columns than rows": (rng.normal(size=(20, 25)), y[:20]),
    }[case]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("learners", ["default", OWN], ids=["default", "named"])
@pytest.mark.parametrize(
    "case",
    [
        "one column",
        "no column",
        "constant column",
        "column constant in a fold",
        "repeated column",
        "target constant in a fold",
        "constant target",
        "separated",
        "more columns than rows",
    ],
)
def test_awkward_data_lose_no_learner(case, learners, family):
    x, y = awkward(case)
    stack = SuperLearner(learners, family).fit(x, y)
    assert np.isfinite(stack.cv_risk_).all(), stack.notes_
    assert stack.predict(x).mean() == pytest.approx(y.mean(), abs=0.1)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "case", ["no column", "column constant in a fold", "target constant in a fold"]
)
@pytest.mark.slow
def test_awkward_data_lose_no_reference_learner(case, family):
    x, y = awkward(case)
    quick = {name: REFERENCE.members[name] for name in ("statsmodels-glm", "pygam", "lasso-cv")}
    stack = SuperLearner(Library(quick), family, cv=2).fit(x, y)
    assert np.isfinite(stack.cv_risk_).all(), stack.notes_


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.slow
def test_the_reference_preset_fits_and_pickles(golden_frame, family):
    x, y, w = (golden_frame[c][:200] for c in (COLUMNS, "d", "w"))
    stack = SuperLearner("reference", family, cv=2).fit(x, y, w)
    assert stack.names_ == ["statsmodels-glm", "pygam", "lasso-cv", "random-forest", "xgboost-1000"]
    assert (stack.cv_risk_ < 0.3).all(), stack.notes_
    assert stack.cv_risk_.min() < 0.8 * y.var()
    assert pickle.loads(pickle.dumps(stack)).predict(x) == pytest.approx(stack.predict(x))


@pytest.mark.parametrize(
    "learners",
    [
        *OWN,
        "default",
        make_pipeline(StandardScaler(), Ridge()),
        GridSearchCV(Ridge(), {"alpha": [1, 2]}, cv=2),
        "statsmodels-glm",
        "pygam",
        "lasso-cv",
    ],
    ids=lambda learners: str(learners)[:24],
)
def test_every_learner_follows_the_weights_and_not_their_scale(learners):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(300, 2)), rng.binomial(1, 0.5, 300)
    w = np.where(y, 4.0, 1.0)
    small, large = (
        SuperLearner(learners, cv=3).fit(x, y, w * k).predict(x) for k in (2.0**-20, 2.0**20)
    )
    assert small.mean() == pytest.approx(np.average(y, weights=w), abs=0.06)
    assert small == pytest.approx(large)


def test_a_learner_without_weights_is_passed_over_by_name(golden_frame):
    stack = SuperLearner(["glm", make_pipeline(StandardScaler(), KNeighborsRegressor())])
    assert stack.fit(golden_frame[COLUMNS], golden_frame["d"]).notes_ == {}
    stack.fit(golden_frame[COLUMNS], golden_frame["d"], golden_frame["w"])
    assert "takes no sample weights" in stack.notes_["KNeighborsRegressor"]
    assert list(stack.weights_) == [1, 0]


def test_a_pipeline_gets_the_frame_with_its_text():
    frame = pd.DataFrame({"site": ["a", "b"] * 30})
    y = (frame["site"] == "b") ^ (np.arange(60) % 10 < 2)
    encode = make_column_transformer((OneHotEncoder(), ["site"]))
    stack = SuperLearner([("sites", make_pipeline(encode, LogisticRegression(C=1e6)))], "binomial")
    assert stack.fit(frame, y).predict(frame[:2]) == pytest.approx([0.2, 0.8], abs=1e-3)
    assert stack.names_ == ["sites"]


@pytest.mark.parametrize("seed", range(5))
def test_folds_balance_the_target_and_keep_groups_whole(seed):
    rng = np.random.default_rng(seed)
    y = rng.binomial(1, 0.1, 203)
    folds = assign_folds(203, 5, rng, y)
    assert np.ptp(np.bincount(folds, y)) <= 1
    assert np.ptp(np.bincount(folds)) <= 1
    groups = rng.integers(0, 23, 203)
    folds = assign_folds(203, 5, rng, y, groups)
    assert pd.Series(folds).groupby(groups).nunique().eq(1).all()
    assert set(folds) == set(range(5))


@pytest.mark.parametrize(
    ("options", "fit", "message"),
    [
        ({"learners": "forrest"}, {}, "Did you mean 'forest'"),
        ({"learners": []}, {}, "empty"),
        ({"learners": [Ridge]}, {}, "instance"),
        ({"family": "poisson"}, {}, "Unknown family"),
        ({"family": "binomial"}, {"y": np.arange(10)}, "0s and 1s"),
        ({"cv": 11}, {}, "cv must be"),
        ({"cv": [0, 1]}, {}, "fold labels"),
        ({}, {"sample_weight": -np.ones(10)}, "non-negative"),
        ({}, {"sample_weight": np.eye(10)[0]}, "all the weight lies in one fold"),
        ({}, {"y": np.ones(9)}, "9 values"),
        ({}, {"X": np.full((10, 1), np.nan)}, "NaN"),
    ],
)
def test_bad_input(options, fit, message):
    with pytest.raises(InputError, match=message):
        SuperLearner(**options).fit(**{"X": np.eye(10), "y": np.arange(10) % 2} | fit)
