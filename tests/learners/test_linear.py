"""The linear kernels against glmnet, mgcv, statsmodels and scikit-learn."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import Lasso as ScikitLasso
from sklearn.linear_model import Ridge as ScikitRidge

import nbiv
from nbiv.learners.design import LINEAR, Basis
from nbiv.learners.features import Features
from nbiv.learners.glm import UNTUNED, Ridge
from nbiv.learners.lasso import L1
from nbiv.learners.linear import add_grams, fit_folds
from nbiv.learners.presets import DEFAULT, NAMED
from nbiv.learners.task import Task

COLUMNS = ["z", "x1", "x2", "x3", "x4"]


def task_of(x, y, w=None, binomial=False, instruments=0):
    w = np.ones(len(y)) if w is None else np.asarray(w)
    features = Features(np.asarray(x, dtype=float), instruments=instruments)
    return Task(
        features, w, w * np.asarray(y), binomial, np.arange(len(y)) % 5, np.random.default_rng(0)
    )


def fixed_lasso(task, strength):
    design = task.features.design(LINEAR)
    penalty = L1(task, design, least=0.0)
    penalty.tuning_steps, penalty.strengths[:] = 0, strength
    return fit_folds(task, design, penalty, tolerance=1e-6).coefficients


def unscaled(task, coefficients):
    layout = task.features.layout
    slopes = coefficients[1:] / layout.scale
    return np.r_[coefficients[0] - slopes @ layout.centre, slopes]


@pytest.mark.parametrize(
    ("key", "target", "columns"),
    [
        ("lasso: binomial, d on z,x1..x4, weighted", "d", COLUMNS),
        ("lasso: gaussian, y on x1..x4, weighted", "y", COLUMNS[1:]),
    ],
)
def test_lasso_matches_glmnet(golden_frame, golden_values, key, target, columns):
    expected = golden_values[key]
    task = task_of(
        golden_frame[columns], golden_frame[target], golden_frame["w"], "binomial" in key
    )
    fitted = fixed_lasso(task, expected["lambda"])[-1]
    assert unscaled(task, fitted) == pytest.approx(expected["coefficients"], abs=1e-4)


def test_lasso_matches_scikit_learn_in_every_fold():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 12)) + rng.normal(size=(150, 1))
    y = x[:, 0] - 0.5 * x[:, 3] + rng.normal(size=150)
    task = task_of(x, y)
    for rows, fitted in zip(task.training, fixed_lasso(task, 0.08), strict=True):
        spread = x[rows].std(axis=0)
        expected = ScikitLasso(0.08, tol=1e-12).fit(x[rows] / spread, y[rows])
        assert unscaled(task, fitted)[1:] == pytest.approx(expected.coef_ / spread, abs=1e-6)


def test_tuned_lasso_finds_a_sparse_signal():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 40))
    task = task_of(x, 2 * x[:, 7] + rng.normal(size=200))
    fitted = NAMED["lasso"].validate(task).coefficients[-1, 1:]
    assert np.abs(fitted).argmax() == 7
    assert np.count_nonzero(fitted) < 20


@pytest.mark.parametrize("binomial", [False, True])
def test_glm_out_of_fold_matches_statsmodels(golden_frame, binomial):
    x, y, w = (golden_frame[c].to_numpy() for c in (COLUMNS, "d", "w"))
    task = task_of(x, y, w, binomial)
    found = NAMED["glm"].validate(task).out_of_fold
    family = sm.families.Binomial() if binomial else sm.families.Gaussian()
    design = sm.add_constant(x)
    for rows in task.training[:-1]:
        model = sm.GLM(y[rows], design[rows], family=family, var_weights=w[rows]).fit(tol=1e-12)
        assert found[~rows] == pytest.approx(model.predict(design[~rows]), abs=1e-8)


def test_a_large_logistic_fit_matches_statsmodels():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12_000, 3))
    y = rng.binomial(1, expit(x @ [2, -1, 0]))
    task = task_of(x, y, binomial=True)
    rows = task.training[0]
    expected = (
        sm.Logit(y[rows], sm.add_constant(x[rows])).fit(disp=0).predict(sm.add_constant(x[~rows]))
    )
    assert NAMED["glm"].validate(task).out_of_fold[~rows] == pytest.approx(expected, abs=1e-6)


def test_fixed_ridge_matches_scikit_learn(golden_frame):
    task = task_of(golden_frame[COLUMNS], golden_frame["y"], golden_frame["w"])
    design = task.features.design(LINEAR)
    fitted = fit_folds(task, design, Ridge(task, [UNTUNED] * 6, least=30.0)).coefficients[-1]
    expected = ScikitRidge(30).fit(
        design.matrix(task.features.values)[:, 1:], golden_frame["y"], task.w
    )
    assert fitted == pytest.approx([expected.intercept_, *expected.coef_], abs=1e-8)


def test_grams_match_numpy():
    rng = np.random.default_rng(0)
    design, weights = rng.normal(size=(1300, 4)), rng.random((3, 1300))
    weights[1, :600] = 0
    add_grams(totals := np.zeros((3, 4, 4)), design, weights)
    assert totals == pytest.approx(np.einsum("fi,ij,ik->fjk", weights, design, design))


def test_a_design_matches_scipys_splines_within_and_beyond_the_knots():
    rng = np.random.default_rng(0)
    x = np.c_[rng.beta(1, 3, size=2500), rng.integers(6, size=2500), rng.integers(2, size=2500)]
    features, new = Features(x), np.r_[x, 3 * x - 1]
    layout, design = features.layout, features.design(Basis((0, 1), ((0, 2), (1, 2))))
    scaled = (new - layout.centre) / layout.scale
    curves = [layout.smooths[j].basis(new[:, j]) for j in (0, 1)]
    held = scaled.clip(scaled[:2500].min(axis=0), scaled[:2500].max(axis=0))
    expected = np.c_[np.ones(len(new)), scaled, *curves, held[:, :2] * held[:, [2]]]
    assert design.matrix(new) == pytest.approx(expected, abs=1e-9)
    coefficients = rng.normal(size=(3, design.width))
    assert design.margins(new, coefficients) == pytest.approx(coefficients @ expected.T)


@pytest.mark.parametrize("n", [1500, 12_000])
@pytest.mark.parametrize("seed", range(3))
def test_newtons_method_survives_products_of_long_tailed_columns(n, seed):
    # A few rows have vast leverage, and are fitted as certain until a step overturns them.
    rng = np.random.default_rng(seed)
    x = np.floor(rng.lognormal(0, 1.3, size=(n, 6)) * rng.lognormal(0, 0.7, size=(n, 1)))
    logs = np.log1p(x)
    chance = expit(logs[:, 0] * logs[:, 1] - logs[:, 2] * logs[:, 3] + logs[:, 4] - 1)
    task = task_of(x, rng.binomial(1, chance), binomial=True)
    glm, gam = (task.risk(DEFAULT.members[k].validate(task).out_of_fold) for k in ("ridge", "gam"))
    assert gam < glm < 0


def test_gam_matches_mgcv(golden_frame):
    # mgcv 1.8-41: gam(t ~ x1 + x2 + x3 + s(z, bs="cr", k=7) + s(x4, bs="cr", k=7), method="REML"),
    # on the same knots. For a binary target nbiv tunes on the working model, so it is only near.
    x = golden_frame[COLUMNS]
    target = golden_frame["y"] + np.sin(2 * x["x4"]) + np.cos(x["z"])
    gaussian = nbiv.SuperLearner("gam-additive").fit(x, target).predict(x)[:6]
    assert gaussian == pytest.approx(
        [1.3734680, 2.0516082, 0.8636388, 1.1572010, 0.8102553, 1.3450423], abs=1e-5
    )
    binomial = nbiv.SuperLearner("gam-additive", "binomial").fit(x, target > 1.2).predict(x)[:6]
    assert binomial == pytest.approx(
        [0.632356, 0.947708, 0.181686, 0.699900, 0.220088, 0.613627], abs=5e-3
    )


def test_a_row_with_no_weight_still_counts_in_the_numerator():
    # The minimizer of sum(w t² - 2 t) is n / sum(w), whether or not some w are zero.
    w = np.tile([0.0, 1.0, 2.0], 20)
    task = Task(Features(np.empty((60, 0))), w, np.ones(60), False, 5, np.random.default_rng(0))
    assert NAMED["glm"].validate(task).finish().predict(task.features) == pytest.approx(
        60 / w.sum()
    )


@pytest.mark.parametrize("learner", [NAMED["lasso"], NAMED["ridge"]])
def test_tuning_never_removes_the_instrument(learner):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1))
    y = rng.binomial(1, expit(0 * x[:, 0]))
    task = task_of(x, y, binomial=True, instruments=1)
    plain = NAMED["glm"].validate(task).finish().coefficients
    assert learner.validate(task).finish().coefficients == pytest.approx(plain, rel=0.01, abs=1e-4)
