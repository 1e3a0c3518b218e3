"""Ensembles, LightGBM and CatBoost as members, and learners that take no weights."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from catboost import CatBoostClassifier, CatBoostRegressor
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import nbiv
from nbiv import InputError, SuperLearner
from nbiv.learners.prepared import prepared
from nbiv.report.methods import paragraph

pytestmark = pytest.mark.filterwarnings("error")

# The mean of Y is 0.2, and its weighted mean 0.8, at either value of X.
Y = (np.arange(400) % 5 == 0) * 1.0
X, W = (np.arange(400.0) % 2)[:, None], 1 + 15 * Y
QUICK = {"folds": 2, "repeats": 1, "n_jobs": 1}
NEAR = ("near", KNeighborsRegressor(30))
COMPILING = "nbiv is compiling some inner loops, and keeps them for later runs."


def scaled(last):
    return make_pipeline(StandardScaler(), last)


def tuned(learner, **grid):
    return GridSearchCV(learner, grid, scoring="neg_mean_squared_error", cv=2)


CONSTANT = tuned(DummyRegressor(strategy="constant"), constant=[0.2, 0.8])
PRIOR = GridSearchCV(DummyClassifier(), {"strategy": ["prior"]}, cv=2)
FOLLOW = {
    "pipeline": scaled(Ridge()),
    "voting": ensemble.VotingRegressor([("a", scaled(Ridge())), ("b", CONSTANT), ("c", "drop")]),
    "soft voting": ensemble.VotingClassifier(
        [("a", scaled(LogisticRegression())), ("b", PRIOR)], voting="soft"
    ),
    "stacking": ensemble.StackingRegressor([("a", scaled(Ridge()))], scaled(Ridge(1e6)), cv=2),
    "stacking of classifiers": ensemble.StackingClassifier([("a", scaled(PRIOR))], cv=2),
    "bagging": ensemble.BaggingRegressor(scaled(Ridge()), 20),
    "bagging of neighbours": ensemble.BaggingRegressor(KNeighborsRegressor(80), 20),
    "calibrated": CalibratedClassifierCV(PRIOR, cv=2),
    "lightgbm": LGBMRegressor(n_estimators=5, n_jobs=1),
    "lightgbm classifier": LGBMClassifier(n_estimators=5, n_jobs=1),
    "catboost": CatBoostRegressor(iterations=5, thread_count=1),
    "catboost classifier": CatBoostClassifier(iterations=20, learning_rate=0.5, thread_count=1),
    "both within others": ensemble.VotingRegressor(
        [
            ("a", scaled(CatBoostRegressor(iterations=5, thread_count=1))),
            ("b", tuned(scaled(Ridge()), ridge=[LGBMRegressor(n_estimators=5, n_jobs=1)])),
        ]
    ),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", FOLLOW)
def test_a_member_follows_the_weights_and_leaves_no_trace(
    name, routing, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    stack = SuperLearner([FOLLOW[name]], "binomial", cv=2)
    with sklearn.config_context(enable_metadata_routing=routing):
        assert stack.fit(X, Y).predict(X).mean() == pytest.approx(0.2, abs=0.05)
        assert stack.fit(X, Y, W).predict(X).mean() == pytest.approx(0.8, abs=0.05)
    assert (*capfd.readouterr(), *tmp_path.iterdir()) == ("", "")


def test_adaboost_gets_weights_though_routing_cannot_give_it_any():
    x, y = np.random.default_rng(0).normal(size=(400, 1)), Y
    boost = ensemble.AdaBoostClassifier(n_estimators=3, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        found = SuperLearner([boost], "binomial", cv=2).fit(x, y, W).predict(x)
    assert found == pytest.approx(boost.fit(x, y, W).predict_proba(x)[:, 1])


def test_a_step_that_requests_the_weights_gets_them():
    x = Y[:, None] + np.random.default_rng(0).normal(size=(400, 1))
    with sklearn.config_context(enable_metadata_routing=True):
        steps = (each.set_fit_request(sample_weight=True) for each in (StandardScaler(), Ridge(99)))
        pipeline = make_pipeline(*steps)
        found = SuperLearner([pipeline], cv=2).fit(x, Y, W).predict(x)
        assert found == pytest.approx(pipeline.fit(x, Y, sample_weight=W / W.mean()).predict(x))


@pytest.mark.parametrize(
    "learner",
    [
        ensemble.VotingRegressor([("a", Ridge()), ("b", KNeighborsRegressor())]),
        ensemble.StackingRegressor([("a", Ridge())], KNeighborsRegressor()),
        ensemble.BaggingRegressor(Ridge(), bootstrap=False),
        CalibratedClassifierCV(KNeighborsClassifier()),
        make_pipeline(make_column_transformer((SelectFromModel(Ridge()), [0])), Ridge()),
    ],
)
def test_a_member_is_passed_over_if_any_part_would_drop_the_weights(learner):
    stack = SuperLearner([("mine", learner), "mean"], "binomial", cv=2).fit(X, Y, W)
    assert (stack.names_, list(stack.weights_)) == (["mine", "mean"], [0, 1])
    assert "takes no sample weights" in stack.notes_["mine"]
    with pytest.raises(InputError, match="No learner is left"):
        SuperLearner([learner], "binomial", cv=2).fit(X, Y, W)


@pytest.mark.parametrize("dtype", [str, "category"])
@pytest.mark.parametrize(
    "learner",
    [
        LGBMRegressor(n_jobs=1),
        CatBoostRegressor(iterations=30, learning_rate=0.5, thread_count=1),
        CatBoostRegressor(
            iterations=30,
            learning_rate=0.5,
            thread_count=1,
            cat_features=["site"],
            one_hot_max_size=3,
        ),
    ],
)
def test_the_boosters_take_a_frame_with_categories(learner, dtype):
    frame = pd.DataFrame({"site": list("abc") * 100}).astype(dtype)
    found = SuperLearner([learner], cv=2).fit(frame, [0, 5, 1] * 100).predict(frame[:3])
    assert found == pytest.approx([0, 5, 1], abs=0.05)


def test_the_boosters_get_a_seed_and_one_thread_and_the_users_own_are_not_changed():
    light, cat = LGBMRegressor(), CatBoostRegressor()
    copy = prepared(ensemble.VotingRegressor([("a", light), ("b", scaled(cat))]), 7, serial=True)
    found = copy.get_params()
    assert [found["a__n_jobs"], found["b__catboostregressor__thread_count"]] == [1, 1]
    assert [found["a__random_state"], found["b__catboostregressor__random_state"]] == [7, 7]
    assert (light.get_params(), cat.get_params()) == tuple(
        each.get_params() for each in (LGBMRegressor(), CatBoostRegressor())
    )
    assert prepared(light, 7, serial=False).n_jobs is None


def test_a_seed_and_a_verbosity_of_the_users_stand(capfd):
    cat = CatBoostRegressor(iterations=3, random_seed=1, verbose=1, thread_count=1)
    x = np.random.default_rng(0).normal(size=(400, 3))
    found = SuperLearner([cat], cv=2, seed=5).fit(x, Y).predict(x)
    assert "learn:" in capfd.readouterr().out
    assert found == pytest.approx(cat.set_params(allow_writing_files=False).fit(x, Y).predict(x))


def study_of(**roles):
    frame = nbiv.simulation.design("interaction").sample(600, seed=1)
    return nbiv.Study(frame.assign(w=1 + frame.index % 3), "y", "d", "z", ["x1", "x2"], **roles)


@pytest.mark.slow
def test_workers_give_the_same_estimate_whatever_the_routing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    regressors = [LGBMRegressor(n_estimators=5), CatBoostRegressor(iterations=5), scaled(Ridge())]
    classifiers = [LGBMClassifier(n_estimators=5), CatBoostClassifier(iterations=5)]
    learners, study = {"default": regressors, "propensity": classifiers}, study_of(weights="w")
    alone = nbiv.benchmark(study, learners, **QUICK)
    with sklearn.config_context(enable_metadata_routing=True):
        shared = nbiv.estimate(study, learners=learners, **QUICK | {"n_jobs": 2})
    assert shared.estimate == pytest.approx(alone.estimates.loc["stack", "estimate"], rel=1e-12)
    assert alone.table["risk"].notna().all()
    assert shared.stack_weights["cv_risk"].notna().all()
    printed = "".join(capfd.readouterr()).replace(COMPILING, "").strip()
    assert (printed, *tmp_path.iterdir()) == ("",)


@pytest.mark.parametrize(("others", "instead"), [([], "default"), (["glm"], "glm")])
def test_a_learner_without_weights_serves_where_none_are_needed(others, instead):
    fit = nbiv.estimate(study_of(), learners=[NEAR, *others], **QUICK)
    by_hand = {"default": [NEAR, *others], "inverse_strength": instead, "effect": instead}
    same = nbiv.estimate(study_of(), learners=by_hand, **QUICK)
    pd.testing.assert_frame_equal(fit.nuisances, same.nuisances)
    assert fit.warnings == same.warnings
    said = " ".join(fit.summary().split())
    assert "'near' did not serve in inverse_strength, effect, since it takes no sample" in said
    assert ("The default's learners fitted inverse_strength, effect." in said) == (not others)


def test_sampling_weights_leave_it_no_regression_and_no_place_in_the_methods():
    study = study_of(weights="w")
    fit = nbiv.estimate(study, learners=[NEAR, ("line", LinearRegression())], **QUICK)
    assert fit.estimate == nbiv.estimate(study, learners=LinearRegression(), **QUICK).estimate
    (note,) = (each for each in fit.findings if each.check == "unweighted-learner")
    assert all(name in note.message for name in fit.stack_weights["nuisance"])
    assert "selection from line and ridge regression," in paragraph(fit)


def test_a_benchmark_does_not_credit_it_with_the_defaults_fits():
    result = nbiv.benchmark(study_of(), [NEAR], **QUICK)
    risks = result.table["risk"].xs("near", level="learner")
    assert list(risks.index[risks.isna()]) == ["inverse_strength", "effect"]
    fit = nbiv.estimate(study_of(), learners=[NEAR], **QUICK)
    expected = pytest.approx([np.nan, fit.estimate], nan_ok=True)
    assert list(result.estimates["estimate"]) == expected
    assert "takes no sample weights" in result.warnings[-1]
    assert len(nbiv.report.plot_benchmark(result).axes) == 6
