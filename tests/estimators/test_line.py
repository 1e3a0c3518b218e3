"""The default beside the linear estimator, as its information runs out."""

import json

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from sklearn.tree import DecisionTreeRegressor

import nbiv
from reproduce.trust.field import designs, leaks, scarce, strata

pytestmark = pytest.mark.usefixtures("few_screenings")
ONE = {"repeats": 1, "n_jobs": 1}
QUICK = ONE | {"learners": "glm", "folds": 2}


def drawn(design, cluster=None, seed=0):
    return design.study(np.random.default_rng(seed), cluster)


def checks(fit):
    return [each.check for each in fit.findings]


def test_the_learners_share_grows_with_the_information():
    shares = [nbiv.estimate(drawn(designs.Fading(n)), **ONE).learned_share for n in (60, 300, 3000)]
    assert shares[0] < 0.05 < shares[1] < 0.98 < shares[2]


@pytest.mark.parametrize(
    ("design", "cluster"),
    [
        (scarce.Weak(600, 10), None),
        (designs.Assigned(600, 12), "village"),
        (designs.Fading(80), None),
        (scarce.Panel(1200, 50), "x_state"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_with_little_to_learn_from_it_stays_near_2sls(design, cluster):
    gaps = []
    for seed in range(6):
        fit, linear = nbiv.estimate(drawn(design, cluster, seed), ["rm", "2sls"], **ONE).values()
        gaps.append((fit.estimate - linear.estimate) / linear.se)
    assert np.sqrt(np.mean(np.square(gaps))) < 0.3


def test_an_idle_instrument_has_the_lines_error_and_needs_no_more_repeats():
    fit, linear = nbiv.estimate(
        drawn(scarce.Weak(400, 1.5), seed=3), ["rm", "2sls"], "glm"
    ).values()
    assert fit.se == pytest.approx(linear.se, rel=0.05)
    assert len(fit.estimates) == 2


@pytest.mark.parametrize(
    ("design", "cluster"), [(designs.Fading(14), None), (designs.Assigned(300, 5), "village")]
)
def test_a_study_too_small_for_the_folds_gets_2sls(design, cluster):
    fit, linear = nbiv.estimate(drawn(design, cluster), ["rm", "2sls"]).values()
    assert (fit.estimate, fit.ci, fit.learned_share) == (linear.estimate, linear.ci, 0)
    with pytest.raises(nbiv.InputError, match="this estimate is the linear one"):
        fit.by_group("x1")


@pytest.mark.parametrize("learners", ["forest", "mean", DecisionTreeRegressor(min_samples_leaf=5)])
def test_no_learner_loses_the_instrument_or_reads_a_leave_one_out_rate(learners):
    study = drawn(leaks.Leniency(1500, 20))
    fit, linear = nbiv.estimate(study, ["rm", "2sls"], learners, folds=2, **ONE).values()
    assert fit.estimate == pytest.approx(linear.estimate, abs=linear.se)
    assert 0.8 < fit.se / linear.se < 1.25


def test_strength_that_no_line_finds_is_told_with_the_lines_interval():
    z, u, noise = np.random.default_rng(0).normal(size=(3, 1000))
    frame = pd.DataFrame(
        {"z": np.r_[z, -z], "d": np.tile(abs(z) + u, 2) + np.r_[noise, noise[::-1]]}
    )
    frame["y"] = frame["d"] + np.r_[u, u]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", dose=True), **ONE)
    assert fit.learned_share > 0.99
    assert any("non-linear" in w and "whose interval is unbounded" in w for w in fit.warnings)
    assert "non-linear-strength" not in checks(nbiv.estimate(drawn(designs.Together(1000)), **ONE))


@pytest.mark.parametrize("never", [0, 0.4])
@pytest.mark.parametrize("cluster", ["x_state", ["x_state", "x_year"]])
def test_a_staggered_law_gives_two_way_fixed_effects(never, cluster):
    study = drawn(scarce.Panel(600, 30, law=True, never=never), cluster)
    formula = "y ~ 1 + C(x_state) + C(x_year) + [d ~ z]"
    expected = IV2SLS.from_formula(formula, study.frame).fit().params["d"]
    for fit in nbiv.estimate(study, ["rm", "2sls"]).values():
        assert fit.estimate == pytest.approx(expected, abs=1e-8)
        assert "difference-in-differences" in checks(fit)
        assert fit.study.setup.informative.all()


def test_two_groups_and_two_periods_give_the_ratio_of_double_differences():
    rng = np.random.default_rng(0)
    (group, after), u = rng.integers(2, size=(2, 2000)), rng.normal(size=2000)
    frame = pd.DataFrame({"group": group, "after": after, "z": group * after})
    frame["d"] = frame["z"] + 0.3 * group + u > 0.5
    frame["y"] = frame["d"] + after + u
    means = frame.groupby(["group", "after"])[["y", "d"]].mean().T @ [1, -1, -1, 1]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["group", "after"]))
    assert fit.estimate == pytest.approx(means["y"] / means["d"])
    assert checks(fit) == ["difference-in-differences"]


def test_a_site_trial_with_ages_in_years_is_no_panel():
    frame = drawn(strata.Trial(1200, 40)).frame
    frame["age"] = (50 + 10 * frame["x1"]).round()
    assert nbiv.Study(frame, "y", "d", "z", ["age", "x_site"], "x_site").setup.panel is None


def test_an_idle_instrument_of_the_clusters_does_not_drown_one_that_varies_within_them():
    errors = [
        nbiv.estimate(drawn(scarce.TwoLevels(1500, 30), "group", seed), **QUICK).estimate - 1
        for seed in range(12)
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.15  # the second alone would give 0.09


def test_two_traits_that_single_out_each_school_are_no_panel():
    rng, school = np.random.default_rng(0), np.arange(1000) % 40
    for _ in range(20):
        traits = rng.integers([[2], [30], [40]], size=(3, 40))[:, school]
        frame = pd.DataFrame(traits.T, columns=["z", "teachers", "founded"])
        frame = frame.assign(y=rng.normal(size=1000), d=rng.random(1000) < 0.5)
        assert nbiv.Study(frame, "y", "d", "z", ["teachers", "founded"]).setup.panel is None


def test_a_note_tells_when_a_panels_time_is_a_trend():
    study = drawn(scarce.Panel(1200, 50))
    roles = "y", "d", "z", study.covariates, "x_state"
    trend = nbiv.Study(study.frame, *roles, dose=True, as_is="x_year")
    said = [any("'x_year' is a trend" in note for note in each.notes) for each in (study, trend)]
    assert said == [False, True]


def test_a_panel_is_clustered_by_its_units_unasked():
    study = drawn(scarce.Panel(600, 40, law=True))
    declared = nbiv.estimate(drawn(scarce.Panel(600, 40, law=True), "x_state"))
    assert nbiv.estimate(study).ci == pytest.approx(declared.ci)


@pytest.mark.parametrize("states", [2, 30])
def test_one_treated_cluster_gives_no_interval(states, tmp_path):
    frame = drawn(scarce.Panel(12 * states, states)).frame
    frame["z"] = (frame["x_state"] == 0) & (frame["x_year"] > 5)
    frame["d"] += 5 * frame["z"]
    x = ["x_state", "x_year"]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", x, x, cluster="x_state", dose=True))
    assert (fit.ci, fit.se, fit.p_value) == ((-np.inf, np.inf), np.inf, 1)
    assert "No standard error or interval" in fit.warnings[0]
    json.dumps(fit.to_dict(), allow_nan=False)
    nbiv.report.write_report(fit, tmp_path / "page.html")


def test_a_law_in_a_few_cells_of_a_large_panel_keeps_its_controls():
    frame = drawn(scarce.Panel(700, 50)).frame
    frame["z"] = (frame["x_state"] < 5) & (frame["x_year"] == 3 + frame["x_state"])
    x = ["x_state", "x_year"]
    assert nbiv.Study(frame, "y", "d", "z", x, x, dose=True).setup.panel.controls
