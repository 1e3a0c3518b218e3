"""What follows from the held-out record: the robust set, and effects from stored scores."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import chi2, t

import nbiv
from nbiv import InputError
from nbiv.inference.robust import _at_most_zero, inflation, learned_across
from nbiv.simulation import design

X = ["x1", "x2", "x3", "x4"]


@pytest.fixture
def fit(golden_frame, study_of):
    return nbiv.estimate(study_of(golden_frame), learners="glm", repeats=1)


@pytest.mark.parametrize("noise", [0, 8, 14, 1000])
def test_the_2sls_set_inverts_the_anderson_rubin_test(golden_frame, study_of, noise):
    rng = np.random.default_rng(0)
    frame = golden_frame.assign(
        z=golden_frame["z"] + noise * rng.normal(size=800),
        y=golden_frame["y"] + golden_frame["z"] / 3,
    )
    found = nbiv.estimate(study_of(frame), "2sls").robust_set(0.9)
    x = sm.add_constant(frame[X])
    y, d, z = (sm.OLS(frame[c], x).fit().resid for c in ("y", "d", "z"))
    leverage = sm.OLS(z, x).fit().get_influence().hat_matrix_diag
    df = (z**2).sum() ** 2 / (z**4).sum() * (z**2).sum() / (z**2 / (1 - leverage)).sum() - 1
    for value in np.r_[-1e4, np.linspace(-10, 10, 201), 1e4]:
        slope = sm.OLS(y - value * d, z).fit()
        se = np.sqrt(np.sum(z**2 * slope.resid**2 / (1 - leverage))) / (z @ z)
        p = 2 * t.sf(abs(slope.params.iloc[0]) / se, df)
        assert (value in found) == (p >= 0.1) or abs(p - 0.1) < 1e-4
    assert found.bounded == (1e4 not in found)


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [
        ((1, 2, 3), [(1, 3)]),
        ((-1, -2, -3), [(-np.inf, 1), (3, np.inf)]),
        ((-1, 0, -1), [(-np.inf, np.inf)]),
        ((0, 1, 4), [(2, np.inf)]),
        ((0, -1, 4), [(-np.inf, -2)]),
    ],
)
def test_the_shapes_of_a_set(coefficients, expected):
    assert _at_most_zero(*coefficients) == expected


@pytest.mark.parametrize("folds", [2, 5, 20])
@pytest.mark.parametrize("strength", [0, 3, 10])
def test_the_allowance_for_learning_the_weight_holds_the_level(folds, strength):
    # Each fold's first-stage and outcome moments are normal, with correlation 0.95. A fold's
    # weight takes its sign from the other folds' first stages.
    noise, other = np.random.default_rng(0).normal(size=(2, 20_000, folds))
    first, outcome = np.sqrt(strength / folds) + noise, 0.95 * noise + np.sqrt(0.0975) * other
    weight = np.sign(first.sum(axis=1, keepdims=True) - first) / np.sqrt(folds)
    t_first, t = (weight * first).sum(axis=1), (weight * outcome).sum(axis=1)
    assert 0.95 <= np.mean(t**2 <= 3.841 * inflation(t_first, learned_across(folds))) < 0.995
    if strength == 0:
        assert np.mean(t**2 <= 3.841) < 0.93


@pytest.mark.parametrize("folds", [2, 10])
def test_a_learned_weights_set_makes_that_allowance(golden_frame, study_of, folds):
    noisy = golden_frame["z"] + 3 * np.random.default_rng(0).normal(size=800)
    frame = golden_frame.assign(z=noisy, y=golden_frame["y"] + golden_frame["x4"])
    learners = {"default": "glm", "effect": "mean", "inverse_strength": "mean"}
    fit = nbiv.estimate(study_of(frame), "rm", learners, folds, 1, recenter=False)
    v = fit.nuisances.loc[0]
    g = (v["propensity"] - v["treatment_mean"]) * v["inverse_strength"]
    y, r = frame["y"] - v["outcome_mean"], frame["d"] - v["treatment_mean"]
    varying = v["effect"] - v["effect"].mean()

    def statistic(values, beside=0):
        errors = g * (values - g * (g * values).mean() / (g**2).mean()) + beside
        return (g * values).mean() / errors.sem(ddof=0)

    ends = [end for pair in fit.robust_set(0.9).intervals for end in pair if np.isfinite(end)]
    assert len(ends) == 2
    for end in ends:
        found = statistic(y - (end + varying) * r, (g * r).mean() * varying) ** 2
        bar = t.ppf(0.95, (g**2).sum() ** 2 / (g**4).sum() - 1) ** 2
        assert found == pytest.approx(bar * inflation(statistic(r), learned_across(folds)))


def test_with_a_strong_instrument_the_set_is_the_usual_interval():
    fit = nbiv.estimate(design("homoskedastic").study(20_000, 0), "rm", "glm", folds=2, repeats=1)
    [interval] = fit.robust_set().intervals
    assert interval == pytest.approx(
        fit.estimate + 1.96 * fit.se * np.array([-1, 1]), abs=0.1 * fit.se
    )


def test_a_binary_outcome_cuts_the_set(golden_frame, study_of):
    study = study_of(golden_frame, instrument="w")  # pure noise
    found = nbiv.estimate(study, learners="glm", repeats=3).robust_set(0.999)
    assert found.intervals == [(-1, 1)]
    assert not found.bounded


def test_groups_and_projections_are_regressions_of_the_scores(golden_frame, study_of):
    frame = golden_frame.assign(c=np.arange(800) % 61)
    fit = nbiv.estimate(
        study_of(frame, weights="w", cluster="c"), learners="glm", repeats=1, recenter=False
    )

    def regress(terms):
        options = {"groups": frame["c"], "use_correction": False}
        return sm.WLS(fit.scores[0], terms, frame["w"]).fit(cov_type="cluster", cov_kwds=options)

    projected, expected = (
        fit.projection(["x4", "x1"]),
        regress(sm.add_constant(frame[["x4", "x1"]])),
    )
    assert projected.table["estimate"].tolist() == pytest.approx(expected.params.tolist())
    assert projected.table["se"].tolist() == pytest.approx(
        (expected.bse * np.sqrt(61 / 60)).tolist()
    )
    assert projected.test.statistic == pytest.approx(
        expected.wald_test(np.eye(3)[1:], scalar=True).statistic * 60 / 61
    )

    groups, expected = fit.by_group("fold"), regress(np.eye(5)[frame["fold"]])
    assert groups.table["estimate"].tolist() == pytest.approx(expected.params.tolist())
    equal = expected.wald_test(np.eye(5)[1:] - np.eye(5)[0], scalar=True)
    assert (groups.test.df, groups.test.statistic) == pytest.approx((4, equal.statistic * 60 / 61))
    assert groups.test.p_value > chi2.sf(groups.test.statistic, 4) + 1e-3  # Hotelling's, not χ²
    assert "'fold' is not a covariate" in groups.warnings[0]


def test_effect_at_new_covariates_tracks_the_truth():
    source = design("no-interaction")
    fit = nbiv.estimate(source.study(5000, seed=0), folds=2, repeats=1)
    new = source.sample(300, seed=1)
    assert np.corrcoef(fit.effect(new[X]), source.nuisances(new)["effect"])[0, 1] > 0.85


def test_questions_that_have_no_answer(fit):
    crude = nbiv.estimate(fit.study, "crude")
    for ask, message in (
        (lambda: fit.by_group("d"), "not a baseline characteristic"),
        (lambda: fit.by_group("x4"), "use a curve or a projection"),
        (lambda: fit.by_group("x11"), "x1"),
        (lambda: fit.projection(["x4", "x4"]), "collinear"),
        (lambda: fit.effect(fit.study.frame[["x1"]]), "x2"),
        (crude.robust_set, "ignores the instrument"),
        (lambda: crude.by_group("x1"), "no information on how the effect varies"),
    ):
        with pytest.raises(InputError, match=message):
            ask()
