"""The tree kernel against scikit-learn, and the boosting against plain XGBoost."""

from dataclasses import replace

import numpy as np
import pytest
import xgboost
from sklearn.tree import DecisionTreeRegressor

from nbiv.learners.boosting import Boosting
from nbiv.learners.features import Features
from nbiv.learners.forest import Forest
from nbiv.learners.presets import NAMED
from nbiv.learners.trees import add_leaves, grow, shrink
from nbiv.stacking.stack import make_task


def step_task(n=400, groups=None):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 20, size=(n, 3)).astype(float)
    y = 2.0 * (x[:, 0] > 8) * (x[:, 1] > 5) + rng.normal(size=n)
    w = rng.uniform(0.5, 2, n)
    return make_task(Features(x), w, w * y, False, 5, rng, groups), y


@pytest.mark.parametrize("least", [4.0, 25.0])
def test_one_tree_matches_scikit_learn(least):
    task, y = step_task()
    bins, n = task.features.bins, len(y)
    nodes, sums, values = np.empty((n, 3), np.int32), np.empty((n, 2)), np.empty((n, 1))
    size = grow(bins, task.w, task.wy, np.arange(n), 3, least, 1, nodes, sums)
    shrink(nodes[:size], sums, np.zeros(1), values)
    found = np.zeros((n, 1))
    add_leaves(bins, np.arange(n), nodes, values, found)

    tree = DecisionTreeRegressor(min_weight_fraction_leaf=least / n).fit(bins, y, task.w)
    assert size == tree.tree_.node_count
    assert found[:, 0] == pytest.approx(tree.predict(bins))


def test_the_forest_keeps_a_group_out_of_its_own_trees():
    # Each group has its own X and its own noise, which only a leak could predict.
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 20)
    x, y = rng.normal(size=(60, 3))[groups], rng.normal(size=60)[groups]

    def explained(given):
        task = make_task(Features(x), np.ones(1200), y, False, 5, rng, given)
        return -task.risk(Forest().validate(task).out_of_fold) / y.var()

    assert explained(groups) < 0.1 < 0.8 < explained(None)


def test_each_fold_of_the_booster_matches_xgboost_trained_alone():
    task, y = step_task()
    learner = Boosting()
    candidate = learner.validate(task)
    rounds = candidate.finish().rounds
    assert rounds > 3
    bins = task.features.bins
    for rows, mean in zip(task.training[:-1], task.means, strict=False):
        settings = {"eta": learner.rate, "max_depth": 4, "min_child_weight": 10, "lambda": 10}
        training = xgboost.DMatrix(bins[rows], y[rows], weight=task.w[rows])
        alone = xgboost.train(settings | {"base_score": mean, "nthread": 1}, training, rounds)
        # A held-out value that no training row in a node has may fall on either side of a split.
        close = np.isclose(
            candidate.out_of_fold[~rows], alone.inplace_predict(bins[~rows]), atol=1e-4
        )
        assert close.mean() > 0.9


@pytest.mark.parametrize("name", ["mean", "glm", "glm-interaction", "gam", "lasso"])
def test_validation_does_not_see_its_own_fold(name):
    task, _ = step_task()
    fold = task.folds == 2
    changed = replace(task, wy=task.wy + 5 * fold * task.features.values[:, 2], shared={})
    before, after = (NAMED[name].validate(t).out_of_fold for t in (task, changed))
    assert after[fold] == pytest.approx(before[fold], abs=1e-9)
    assert np.abs(after - before)[~fold].mean() > 1
