"""What a user of scikit-learn expects of the two estimators."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from nbiv import InputError, SuperLearner, SuperLearnerClassifier


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    return x, (x[:, 0] + rng.normal(size=200) > 0) * 1


@pytest.fixture
def sites():
    """Codes whose effects no line through them can follow."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.tile([10, 20, 30], 40), "x": rng.normal(size=120)})
    return frame, frame["site"].map({10: 0, 20: 5, 30: 1}) + 2 * frame["x"]


@pytest.mark.parametrize("kind", [SuperLearner, SuperLearnerClassifier])
def test_check_estimator(kind):
    rows = "penalties, leaf sizes and the forest's bags count rows, whatever their weights"
    expected = {
        "check_estimators_empty_data_messages": "no columns is allowed, and gives the mean",
        "check_sample_weight_equivalence_on_dense_data": rows,
        "check_sample_weight_equivalence_on_sparse_data": rows,
    }
    results = check_estimator(kind(), expected_failed_checks=expected, on_skip=None)
    assert {each["check_name"] for each in results if each["status"] == "xfail"} == set(expected)


def test_weights_are_copies_of_rows_when_the_folds_agree(sample):
    (x, y), copies, fold = sample, np.arange(200) % 4, np.arange(200) % 3
    weighted = SuperLearnerClassifier(["mean", "glm"], cv=fold).fit(x, y, copies)
    repeated = SuperLearnerClassifier(["mean", "glm"], cv=fold.repeat(copies))
    repeated.fit(x.repeat(copies, axis=0), y.repeat(copies))
    assert weighted.predict_proba(x) == pytest.approx(repeated.predict_proba(x), abs=1e-6)


@pytest.mark.parametrize(
    "stack", [SuperLearner("glm", "binomial"), SuperLearnerClassifier("glm")], ids=type
)
def test_auc_is_that_of_logistic_regression(sample, stack):
    ours, theirs = (
        cross_val_score(model, *sample, cv=KFold(3), scoring="roc_auc")
        for model in (stack, LogisticRegression(C=1e9, tol=1e-10))
    )
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("labels", [["no", "yes"], [2, 1], [False, True], [-1, 1]])
def test_any_two_labels(sample, labels):
    x, y = sample[0], np.array(labels)[sample[1]]
    stack = SuperLearnerClassifier("glm").fit(x, y)
    plain = LogisticRegression(C=1e9, tol=1e-10).fit(x, y)
    assert stack.classes_.tolist() == sorted(labels)
    assert stack.predict_proba(x) == pytest.approx(plain.predict_proba(x), abs=1e-5)
    assert stack.predict(x).tolist() == plain.predict(x).tolist()


@pytest.mark.parametrize("form", ["splitter", "list", "generator", "groups"])
def test_cv_in_scikit_learns_forms(sample, form):
    x, y = sample
    groups = np.arange(200) // 8 if form == "groups" else None
    splitter = GroupKFold(3) if form == "groups" else KFold(3, shuffle=True, random_state=0)
    cv = {"list": list(splitter.split(x, y, groups)), "generator": splitter.split(x, y, groups)}
    stack = SuperLearner("glm", cv=cv.get(form, splitter)).fit(x, y, groups=groups)
    held_out = cross_val_predict(LinearRegression(), x, y, cv=splitter, groups=groups)
    assert stack.cv_risk_[0] == pytest.approx(np.mean((held_out - y) ** 2))


def test_a_number_of_folds_keeps_groups_whole():
    groups = np.arange(60) // 10
    stack = SuperLearner("mean", cv=6).fit(np.ones((60, 1)), groups, groups=groups)
    assert stack.cv_risk_[0] == pytest.approx(groups.var() * (6 / 5) ** 2)


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (ShuffleSplit(3), "partition"),
        (TimeSeriesSplit(3), "partition"),
        (GroupKFold(3), "groups"),
        ([([0], [500])], "among 200 rows"),
        ("five", "cv must be"),
    ],
)
def test_splits_that_a_stack_cannot_use(sample, cv, message):
    with pytest.raises(InputError, match=message):
        SuperLearner("glm", cv=cv).fit(*sample)


ENCODED = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")
FORMS = {
    "category": lambda frame: frame.astype({"site": "category"}),
    "text": lambda frame: frame.assign(site="s" + frame["site"].astype(str)),
    "array": lambda frame: FORMS["text"](frame).to_numpy(),
    "polars": lambda frame: pl.DataFrame(FORMS["text"](frame).to_dict("list")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("member", ["glm", make_pipeline(StandardScaler(), LinearRegression())])
def test_categories_are_not_numbers(sites, form, member):
    frame, y = sites
    stack = pickle.loads(pickle.dumps(SuperLearner([member]).fit(FORMS[form](frame), y)))
    later = frame["site"] > 10  # rows whose own first level is another
    assert stack.predict(FORMS[form](frame[later])) == pytest.approx(y[later], abs=1e-6)


def test_members_that_code_for_themselves_get_the_frame_beside_those_that_do_not(sites):
    members = ["glm", make_pipeline(ENCODED, LinearRegression())]
    members += [HistGradientBoostingRegressor(max_iter=3, categorical_features=["site"])]
    stack = SuperLearner(members, cv=2).fit(FORMS["category"](sites[0]), sites[1])
    assert stack.notes_ == {}
    assert stack.cv_risk_[:2] == pytest.approx([0, 0], abs=1e-9)


def test_doubtful_labels_are_warned_of_and_gaps_refused(sites):
    frame, y = sites
    stack = SuperLearner("glm").fit(FORMS["text"](frame), y)
    with pytest.warns(UserWarning, match="'new', which fit did not see"):
        assert stack.predict(pd.DataFrame({"site": ["new"], "x": [0]})) == pytest.approx([2])
    with pytest.raises(InputError, match="NaN"):
        stack.predict(pd.DataFrame({"site": [None], "x": [0]}))
    with pytest.warns(UserWarning, match="'site' holds numbers as text"):
        stack.fit(frame.astype({"site": str}), y)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_input_gives_what_dense_does(sample, form):
    x, y = sample[0].clip(0), sample[1]
    members = ["gam", Ridge(tol=1e-12), make_pipeline(StandardScaler(), Ridge(50))]
    dense, thin = (SuperLearner(members).fit(table, y) for table in (x, form(x)))
    assert thin.cv_risk_ == pytest.approx(dense.cv_risk_)
    assert thin.predict(form(x)) == pytest.approx(dense.predict(x), abs=1e-6)


def test_a_frame_without_columns_gives_the_mean():
    empty = pd.DataFrame(index=range(20))
    assert SuperLearner().fit(empty, range(20)).predict(empty[:1]) == pytest.approx([9.5])


def test_a_grid_search_reaches_the_members(sites):
    members = ["mean", ("mine", make_pipeline(StandardScaler(), Ridge())), Ridge(1e9)]
    stack = SuperLearner(members, cv=2)
    search = GridSearchCV(stack, {"mine__ridge__alpha": [1e9, 0.1]}, cv=2).fit(*sites)
    assert search.best_params_ == {"mine__ridge__alpha": 0.1}
    assert stack.get_params()["mine__ridge__alpha"] == 1
    swapped = clone(stack).set_params(mine=Ridge(), mine__alpha=3, Ridge__alpha=4)
    assert [member.alpha for _, member in swapped.learners[1:]] == [3, 4]
    assert swapped.fit(*sites).names_ == ["mean", "mine", "Ridge"]
    with pytest.raises(ValueError, match="Invalid parameter 'yours'"):
        stack.set_params(yours__alpha=1)
