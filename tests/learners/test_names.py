"""A name means one learner, and the default can be extended."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import nbiv

MEMBERS = ["ridge", "gam", "lasso", "forest", "xgboost"]
STUDY = nbiv.simulation.design("interaction").study(500, seed=0)
QUICK = {"folds": 2, "repeats": 1}
MINE = ("mine", LinearRegression())


@pytest.mark.parametrize("method", ["rm", "ds"])
def test_the_members_by_name_are_the_default(method):
    default, listed, named = (
        nbiv.estimate(STUDY, method, each, **QUICK).ci for each in ("default", ["default"], MEMBERS)
    )
    assert default == listed == named


def test_a_member_alone_has_the_risk_that_it_has_in_the_stack():
    x, y = np.c_[STUDY.z, STUDY.x], STUDY.y
    stack = nbiv.SuperLearner(["default", ("mine", LinearRegression())]).fit(x, y)
    assert stack.names_ == [*MEMBERS, "mine"]
    alone = [nbiv.SuperLearner(each).fit(x, y).cv_risk_[0] for each in [*MEMBERS[:4], MINE]]
    assert alone == pytest.approx(np.delete(stack.cv_risk_, 4))
    assert stack.set_params(mine__positive=True).get_params()["mine"].positive


def test_a_learner_joins_the_default_under_its_own_name():
    fit = nbiv.estimate(STUDY, learners=["default", MINE], **QUICK)
    assert "default, mine; 2 folds" in fit.summary()
    table = nbiv.benchmark(STUDY, ["default", MINE], **QUICK).table
    assert list(table.loc["effect"].index) == [*MEMBERS, "mine", "stack"]


@pytest.mark.parametrize(("recenter", "beside"), [(None, ["ridge"]), (False, [])])
def test_ridge_stands_beside_ones_own_learner_only_in_the_defaults_ratios(recenter, beside):
    stacks = nbiv.estimate(STUDY, learners=MINE, recenter=recenter, **QUICK).stack_weights
    used = stacks.groupby("nuisance")["learner"].unique().map(list)
    assert used["effect"] == used["inverse_strength"] == [*beside, "mine"]
    assert used["propensity"] == used["outcome_mean"] == ["mine"]


def test_a_benchmark_shows_its_risks_there_and_misses_no_estimate():
    result = nbiv.benchmark(STUDY, [MINE], **QUICK)
    assert list(result.table.loc["effect"].index) == ["mine", "ridge", "stack"]
    assert list(result.estimates.index) == ["mine", "stack"]
    assert len(nbiv.report.plot_benchmark(result).axes) == 6
