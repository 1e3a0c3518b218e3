import json
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

import nbiv

GOLDEN = Path(__file__).parents[1] / "golden"
FRAME = pd.read_csv(GOLDEN / "sample.csv")
COVARIATES = ["x1", "x2", "x3", "x4"]
SPLITS = [nbiv.Split(fold=FRAME["fold"].to_numpy(), half=FRAME["half"].to_numpy())]
LEARNERS = ["glm", "glm-interaction"]
MEANS = ["propensity", "treatment_mean", "outcome_mean"]


def study_of(frame=FRAME, **roles):
    return nbiv.Study(frame, "y", "d", "z", COVARIATES, **roles)


@pytest.fixture(scope="module")
def result():
    return nbiv.benchmark(study_of(), LEARNERS, splits=SPLITS)


def test_each_estimate_is_that_of_rm_with_the_learner_alone(result):
    for row, learners in {"stack": LEARNERS, **{name: name for name in LEARNERS}}.items():
        fit = nbiv.estimate(study_of(), learners=learners, splits=SPLITS)
        assert list(result.estimates.loc[row]) == pytest.approx([fit.estimate, fit.se, *fit.ci])
        held_out = result.nuisances.xs(row, axis=1, level="learner")
        np.testing.assert_allclose(held_out[MEANS], fit.nuisances[MEANS])
        if row == "stack":
            weights = fit.stack_weights.groupby(["nuisance", "learner"])["weight"].mean()
            np.testing.assert_allclose(result.table["weight"][weights.index], weights)


def test_a_mean_risk_matches_held_out_fits_by_statsmodels():
    result = nbiv.benchmark(study_of(), LEARNERS, splits=SPLITS, recenter=False)
    x = sm.add_constant(FRAME[["z", *COVARIATES]])
    fitted = pd.Series(0.0, FRAME.index)
    for fold in range(5):
        for half in (0, 1):
            out, train = FRAME["fold"] == fold, (FRAME["fold"] != fold) & (FRAME["half"] == half)
            fitted[out] += sm.Logit(FRAME["d"][train], x[train]).fit(disp=0).predict(x[out]) / 2
    loss = (FRAME["d"] - fitted) ** 2
    row = result.table.loc["propensity", "glm"]
    assert [row["risk"], row["se"]] == pytest.approx([loss.mean(), loss.sem(ddof=0)], rel=1e-5)


@pytest.mark.parametrize("nuisance", ["inverse_strength", "effect"])
def test_a_ratio_excess_is_that_of_the_risk_that_divides(result, nuisance):
    stack = result.nuisances.xs("stack", axis=1, level="learner").loc[0]
    xi = stack["propensity"] - stack["treatment_mean"]
    target = (FRAME["y"] - stack["outcome_mean"]) / xi if nuisance == "effect" else xi**-2
    losses = result.nuisances[nuisance].loc[0].apply(lambda f: xi**2 * (target - f) ** 2)
    excess = losses["glm-interaction"] - losses["stack"]
    row = result.table.loc[nuisance, "glm-interaction"]
    assert [row["excess"], row["excess_se"]] == pytest.approx([excess.mean(), excess.sem(ddof=0)])


def test_ratios_are_fitted_on_the_stacks_xi(result):
    mixed = {"default": LEARNERS, "inverse_strength": "glm", "effect": "glm"}
    fit = nbiv.estimate(study_of(), learners=mixed, splits=SPLITS)
    for name in ("inverse_strength", "effect"):
        np.testing.assert_allclose(result.nuisances[name, "glm"], fit.nuisances[name])


def test_a_folds_outcomes_do_not_reach_its_own_values(result):
    own = (FRAME["fold"] == 0).to_numpy()
    flipped = FRAME.assign(y=np.where(own, 1 - FRAME["y"], FRAME["y"]))
    other = nbiv.benchmark(study_of(flipped), LEARNERS, splits=SPLITS)
    np.testing.assert_allclose(other.nuisances[own], result.nuisances[own])
    assert not np.allclose(other.nuisances[~own], result.nuisances[~own])


def test_risks_respect_weights_clusters_and_repeats():
    frame = FRAME.assign(site=np.arange(len(FRAME)) % 60)
    result = nbiv.benchmark(study_of(frame, weights="w", cluster="site"), "glm", repeats=2)
    fitted = result.nuisances["outcome_mean", "glm"].unstack("repeat")
    loss = (fitted.sub(frame["y"], axis=0) ** 2).mean(axis=1)
    options = {"groups": frame["site"]}
    mean = sm.WLS(loss, np.ones(len(loss)), frame["w"]).fit(cov_type="cluster", cov_kwds=options)
    row = result.table.loc["outcome_mean", "glm"]
    assert [row["risk"], row["se"]] == pytest.approx([mean.params.item(), mean.bse.item()])


class Broken(LinearRegression):
    def fit(self, X, y, sample_weight=None):
        raise RuntimeError("out of order")


@pytest.mark.slow
def test_a_learner_that_cannot_stand_alone_is_explained():
    learners = {
        "default": ["glm", "mean", Broken()],
        "effect": ["glm", "mean", Broken(), ("extra", "glm")],
    }
    result = nbiv.benchmark(study_of(), learners, splits=SPLITS)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    missing = {name for name, row in record["estimates"].items() if row["estimate"] is None}
    assert missing == {"Broken", "extra"}
    assert record["risks"]["propensity"]["Broken"]["risk"] is None
    assert record["risks"]["propensity"]["mean"]["excess"] > 0
    reasons = {w.split("'")[1]: w for w in result.warnings if "no estimate of its own" in w}
    assert "out of order" in reasons["Broken"]
    linear = nbiv.estimate(study_of(), "2sls")  # the mean finds no instrument, so the line is used
    assert record["estimates"]["mean"]["estimate"] == pytest.approx(
        linear.estimate, abs=linear.se / 4
    )
    assert "not among the learners for propensity" in reasons["extra"]
    assert "nan" not in result.summary().split()
    assert len(nbiv.report.plot_benchmark(result).axes) == 6


def test_the_name_stack_is_refused():
    with pytest.raises(nbiv.InputError, match="Rename the learner"):
        nbiv.benchmark(study_of(), [("stack", "glm")])


def test_the_verdict_names_a_learner_that_beats_the_stack():
    class Lucky(LinearRegression):
        """Good on all the training rows, and useless on the fewer that validate it."""

        def fit(self, X, y, sample_weight=None):
            return super().fit(X, y if len(y) > 450 else -y, sample_weight)

    x, z, u = np.random.default_rng(0).normal(size=(3, 2000))
    study = nbiv.Study(
        pd.DataFrame({"y": 3 * x + u, "d": z > u, "z": z, "x": x}), "y", "d", "z", "x"
    )
    learners = {"default": "glm", "outcome_mean": ["mean", Lucky()]}
    result = nbiv.benchmark(study, learners, folds=2, repeats=1)
    assert result.verdict.startswith("One learner beats the stack")
    assert result.verdict.endswith(": 'Lucky' in outcome_mean.")


def test_the_summary_ends_with_the_verdict():
    result = nbiv.benchmark(study_of(), "glm", splits=SPLITS)
    assert result.verdict.startswith("No learner beats the stack")
    assert " ".join(result.summary().split("Warning: ")[0].split()).endswith(result.verdict)
    assert result.to_dict()["verdict"] == result.verdict


@pytest.mark.parametrize(("errors", "start"), [(2.7, "No learner"), (2.9, "One learner")])
def test_the_verdict_allows_for_ten_comparisons(result, errors, start):
    assert 2.7 < norm.isf(0.025 / 10) < 2.9
    edited = copy(result)
    edited.table = result.table.assign(excess=0.0, excess_se=[1.0, 1.0, 0.0] * 5)
    edited.table.loc[("effect", "glm"), "excess"] = -errors
    assert edited.verdict.startswith(start)


def test_the_plot_shows_error_against_time(result):
    ax = nbiv.report.plot_benchmark(result).axes[0]
    points = np.vstack([each.lines[0].get_xydata() for each in ax.containers])
    np.testing.assert_allclose(points, result.table.loc["propensity", ["seconds", "excess"]])
