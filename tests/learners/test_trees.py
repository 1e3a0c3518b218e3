"""The tree kernel against scikit-learn, and the boosting against plain XGBoost."""

import numpy as np
import pytest
import xgboost
from sklearn.tree import DecisionTreeRegressor

from nbiv.learners.features import Features
from nbiv.learners.layout import ColumnLayout
from nbiv.learners.presets import NAMED
from nbiv.learners.task import Task
from nbiv.learners.trees import add_leaves, grow, shrink


def step_task(n=400, groups=None):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 20, size=(n, 3)).astype(float)
    y = 2.0 * (x[:, 0] > 8) * (x[:, 1] > 5) + rng.normal(size=n)
    w = rng.uniform(0.5, 2, n)
    return Task(Features(x), w, w * y, False, 5, rng, groups), y


def with_target(task, wy, binomial=False):
    return Task(task.features, task.w, wy, binomial, task.folds, np.random.default_rng(0))


@pytest.mark.parametrize("least", [4.0, 25.0])
def test_one_tree_matches_scikit_learn(least):
    task, y = step_task()
    bins, n = task.features.bins, len(y)
    nodes, sums = grow(bins, task.w, task.wy, np.arange(n), 3, least, task.wy.var(), 1)
    values = shrink(nodes, sums, np.zeros(1))
    found = np.zeros((n, 1))
    add_leaves(bins, np.arange(n), nodes, values, found)

    tree = DecisionTreeRegressor(min_weight_fraction_leaf=least / n).fit(bins, y, task.w)
    assert len(nodes) == tree.tree_.node_count
    assert found[:, 0] == pytest.approx(tree.predict(bins))


def test_the_forest_keeps_a_group_out_of_its_own_trees():
    # Each group has its own X and its own noise, which only a leak could predict.
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 20)
    x, y = rng.normal(size=(60, 3))[groups], rng.normal(size=60)[groups]

    def explained(given):
        task = Task(Features(x), np.ones(1200), y, False, 5, rng, given)
        return -task.risk(NAMED["forest"].validate(task).out_of_fold) / y.var()

    assert explained(groups) < 0.1 < 0.8 < explained(None)


@pytest.mark.parametrize("binomial", [False, True])
def test_each_fold_of_the_booster_matches_xgboost_trained_alone(binomial):
    task, y = step_task(2500)
    if binomial:
        y = 1.0 * (y > 1)
        task = with_target(task, task.w * y, binomial=True)
    learner, bins = NAMED["xgboost"], task.features.bins
    candidate, start = learner.validate(task), learner.start.validate(task)
    model = candidate.finish()
    rounds = model.booster.num_boosted_rounds()
    assert rounds > 3
    least = learner.least * task.w @ task.link.slope(start.out_of_fold) / len(y)
    settings = {"eta": learner.rate, "max_depth": 5, "min_child_weight": least, "lambda": least}
    settings |= {"objective": "binary:logistic" if binomial else "reg:squarederror", "nthread": 1}
    trees = []
    for rows, margin in zip(task.training, start.margins, strict=False):
        training = xgboost.DMatrix(
            bins[rows], y[rows], weight=task.w[rows], base_margin=margin[rows]
        )
        alone = xgboost.train(settings, training, rounds)
        trees.append(alone.inplace_predict(bins, predict_type="margin", base_margin=0 * margin))
        expected = task.link.mean(margin + trees[-1])[~rows]
        # A held-out value that no training row in a node has may fall on either side of a split.
        assert np.isclose(candidate.out_of_fold[~rows], expected, atol=1e-4).mean() > 0.97
    expected = task.link.mean(start.model.margin(task.features) + np.mean(trees, axis=0))
    assert np.isclose(model.predict(task.features), expected, atol=1e-4).mean() > 0.95


@pytest.mark.parametrize("n_bins", [32, 255])
def test_bins_match_numpy(n_bins):
    rng = np.random.default_rng(0)
    x = np.c_[rng.normal(size=900), rng.integers(3, size=900), np.ones(900)]
    layout = ColumnLayout(x, n_bins)
    new = np.r_[x, 5 * x - 2, [[layout.edges[0][4], 0.5, 1]]]
    expected = [np.searchsorted(*pair) for pair in zip(layout.edges, new.T, strict=True)]
    assert (expected == layout.bins(new).T).all()


@pytest.mark.parametrize(
    "name", ["mean", "glm", "glm-interaction", "gam-additive", "ridge", "lasso"]
)
def test_validation_does_not_see_its_own_fold(name):
    task, _ = step_task()
    fold = task.folds == 2
    changed = with_target(task, task.wy + 5 * fold * task.features.values[:, 2])
    before, after = (NAMED[name].validate(t).out_of_fold for t in (task, changed))
    assert after[fold] == pytest.approx(before[fold], abs=1e-9)
    assert np.abs(after - before)[~fold].mean() > 1
