"""The default first stage, where other rows could tell it a row's own confounder."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.tree import DecisionTreeRegressor

import nbiv
from nbiv.crossfit.groups import sharing
from nbiv.crossfit.predictors import BLUR, Predictors
from nbiv.inference.groundwork import Groundwork
from reproduce.trust.field import designs, leaks

ONE = {"repeats": 1, "n_jobs": 1}


def fits_of(design, cluster=None):
    study = design.study(np.random.default_rng(0), cluster)
    return nbiv.estimate(study, ["rm", "2sls"], **ONE)


def assert_near_2sls(fits):
    linear = fits["2sls"]
    assert abs(fits["rm"].estimate - linear.estimate) < 1.5 * linear.se
    assert 0.7 < fits["rm"].se / linear.se < 1.4


@pytest.mark.parametrize(
    "design",
    [
        leaks.Leniency(2000, 20),
        leaks.Leniency(1500, 3),
        leaks.Leniency(2000, 20, residualized=True),
        leaks.PeerDose(1500, 15),
    ],
    ids=str,
)
def test_a_leave_one_out_mean_does_not_give_away_the_treatment(design):
    fits = fits_of(design)
    assert_near_2sls(fits)
    assert fits["rm"].held_out_f < 1.5 * fits["2sls"].held_out_f
    assert not fits["rm"].warnings


@pytest.mark.parametrize(
    ("design", "named"),
    [
        (leaks.Areas(3000, 60), "area"),
        (leaks.Copies(2000), "person"),
        (leaks.Sittings(3000, 100), "x_date"),
        (leaks.Sittings(3000, 98, crossed=True), "x_week and x_day"),
    ],
    ids=str,
)
def test_undeclared_groups_are_not_learned_and_become_the_clusters(design, named):
    fits = fits_of(design)
    assert_near_2sls(fits)
    for fit in fits.values():
        assert f"{fit.study.setup.ways[0].levels:,} in {named}" in fit.summary()
        assert any(f.check == "found-clusters" and named in f.text for f in fit.findings)


@pytest.mark.parametrize("strata", [[], ["site"], ["age"]])
def test_an_effect_that_varies_with_age_does_not_make_the_ages_clusters(strata):
    rng, n = np.random.default_rng(0), 20_000
    age, site, (z, u) = rng.integers(40, 71, n), rng.integers(22, size=n), rng.normal(size=(2, n))
    frame = pd.DataFrame({"age": age, "site": site, "z": z, "d": z + u > 0})
    frame["y"] = (1 + 3 * (age >= 65)) * frame["d"] + u
    study = nbiv.Study(frame, "y", "d", "z", sorted({"age", *strata}), strata)
    fits = nbiv.estimate(study, ["rm", "2sls"], "glm", repeats=1)
    assert not any(fit.study.setup.ways for fit in fits.values())
    assert fits["2sls"].se == pytest.approx(nbiv.estimate(study, "2sls", se="hc0").se, rel=0.01)


def test_sittings_are_found_though_every_judge_sits_daily_and_the_date_is_a_number():
    rng, n = np.random.default_rng(0), 6000
    date, judge = rng.integers(100, size=n), rng.integers(3, size=n)
    u = rng.normal(size=(100, 3))[date, judge] + rng.normal(size=n)
    frame = pd.DataFrame({"date": date, "judge": judge, "d": judge + u > 1})
    study = nbiv.Study(frame.assign(y=frame["d"] + u), "y", "d", "judge", ["date"], ["judge"])
    for fit in nbiv.estimate(study, ["rm", "2sls"], "glm", repeats=1).values():
        assert [way.name for way in fit.study.setup.ways] == ["date"]


def test_found_clusters_leave_ujives_estimate_and_give_the_declared_interval():
    study = leaks.Sittings(3000, 100).study(np.random.default_rng(0))
    found, textbook = (nbiv.estimate(study, "ujive", se=se) for se in (None, "hc0"))
    declared = nbiv.estimate(
        leaks.Sittings(3000, 100).study(np.random.default_rng(0), "x_date"), "ujive"
    )
    assert found.estimate == pytest.approx(textbook.estimate) != declared.estimate
    assert found.ci == pytest.approx(declared.ci, abs=0.05 * declared.se)


def test_a_dose_whose_instrument_and_shocks_belong_to_areas():
    rng = np.random.default_rng(0)
    area = np.arange(3000) % 60
    z, shock = rng.normal(size=(2, 60))[:, area]
    # The area's shock moves D and Y just as a row's own confounder does.
    u = 0.7 * shock + rng.normal(size=3000)
    frame = pd.DataFrame({"z": z, "d": 0.4 * z + u, "area": area})
    frame["y"] = frame["d"] + u + rng.normal(size=3000)
    fits, declared = (
        nbiv.estimate(nbiv.Study(frame, "y", "d", "z", cluster=c, dose=True), ["rm", "2sls"], **ONE)
        for c in (None, "area")
    )
    assert abs(fits["rm"].estimate - fits["2sls"].estimate) < declared["2sls"].se
    assert fits["2sls"].ci == pytest.approx(declared["2sls"].ci)
    assert fits["rm"].se == pytest.approx(declared["rm"].se, rel=0.2)
    asked = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", dose=True), "2sls", se="hc0")
    assert asked.se < fits["2sls"].se / 2
    assert "rows with the same area share their errors" in asked.warnings[0]


def test_covariates_that_label_areas_cost_no_precision():
    fits = fits_of(leaks.LabelledAreas(2000, 50))
    assert abs(fits["rm"].estimate - 1) < 3 * fits["rm"].se
    assert fits["rm"].se < fits["2sls"].se
    assert (
        fits["rm"].nuisances["fold"].groupby(fits["rm"].study.frame["x1"].values).nunique().max()
        == 1
    )


def test_a_bent_instrument_keeps_its_gain():
    fits = fits_of(leaks.Bent(2000))
    assert abs(fits["rm"].estimate - 1) < 3 * fits["rm"].se
    assert fits["rm"].se < fits["2sls"].se / 2


def test_rows_that_are_equal_by_chance_are_not_groups():
    rng = np.random.default_rng(0)
    age, region, z = rng.integers([[40], [8], [3]], size=(3, 3000))
    d = 0.5 * z + age / 40 + rng.normal(size=3000) > 1
    frame = pd.DataFrame({"y": rng.random(3000) < 0.3, "d": d, "z": z, "age": age, "r": region})
    study = nbiv.Study(frame, "y", "d", "z", ["age", "r"], "r")
    assert Groundwork(study.setup).groups.labelled is None
    assert not nbiv.estimate(study, **ONE).warnings


def test_folds_keep_strata_whole_but_for_a_large_one():
    frame = designs.Sites(2000, 60).study(np.random.default_rng(0)).frame
    frame["x_site"] = frame["x_site"].clip(upper=30)
    groups = Groundwork(nbiv.Study(frame, "y", "d", "z", "x_site", "x_site").setup).groups.for_folds
    pieces = pd.Series(groups).groupby(frame["x_site"]).nunique()
    assert pieces.tolist() == [1] * 30 + [(frame["x_site"] == 30).sum()]


def test_the_statistic_for_sharing_is_standard_normal_without_any():
    rng, codes = np.random.default_rng(0), np.arange(1000) // 5
    found = [sharing(rng.normal(size=1000) * (1 + codes % 3), codes) for _ in range(400)]
    assert np.mean(found) == pytest.approx(0, abs=0.15)
    assert np.std(found) == pytest.approx(1, abs=0.12)


def test_blurring_keeps_the_slope_and_spares_the_covariates():
    study = designs.Together(20_000).study(np.random.default_rng(0))
    ground = Groundwork(study.setup)
    predictors = Predictors(study.y, ground.groups, ground.covariates, ground.recentring, blur=True)
    data = predictors.for_fold(np.zeros(study.n, bool), [0])
    true, seen = data.zx.values, data.blurred.values
    assert np.array_equal(true[:, 1:], seen[:, 1:])
    slopes = np.linalg.lstsq(np.c_[seen, np.ones(study.n)], true[:, 0])[0]
    assert slopes == pytest.approx([1, 0, 0, 0, 0, 0], abs=0.01)
    assert np.std(true[:, 0] - seen[:, 0]) == pytest.approx(BLUR, rel=0.06)


def test_the_instruments_unit_and_sign_do_not_matter():
    frame = leaks.Bent(600).study(np.random.default_rng(0)).frame
    first, second = (
        nbiv.estimate(nbiv.Study(frame.assign(z=z), "y", "d", "z", "x1"), folds=2, **ONE)
        for z in (frame["z"], 5 - 100 * frame["z"])
    )
    assert second.estimate == pytest.approx(first.estimate, abs=0.2 * first.se)


def test_a_curved_first_stage_on_a_discrete_instrument_is_not_a_shared_shock():
    rng = np.random.default_rng(0)
    z, u = rng.integers(10, size=5000), rng.normal(size=5000)
    d = 1.5 * (z >= 5) + u > 0.7
    study = nbiv.Study(pd.DataFrame({"y": d + u, "d": d, "z": z}), "y", "d", "z")
    assert not any(fit.warnings for fit in nbiv.estimate(study, ["rm", "2sls"], **ONE).values())


@pytest.mark.parametrize("folds", [15, 30])
def test_there_may_be_more_folds_than_pairs_of_strata(folds):
    study = designs.Sites(1000, 25).study(np.random.default_rng(0))
    assert (
        nbiv.estimate(study, learners="glm", folds=folds, **ONE).nuisances["fold"].nunique()
        == folds
    )


def test_the_gap_between_two_fits_of_rough_covariates_is_not_an_instrument():
    study = leaks.Rough(3000).study(np.random.default_rng(0))
    v = nbiv.estimate(study, folds=2, **ONE).nuisances
    # What is left of ξ̂ should follow Z, since Z is independent of the covariates.
    raw = v["propensity"] - v["treatment_mean"]
    before, after = (np.corrcoef(xi, study.z[:, 0])[0, 1] for xi in (raw, raw - v["recentring"]))
    assert 1 - after**2 < (1 - before**2) * 0.75


def test_another_librarys_first_stage_cannot_read_the_gap_in_a_leave_one_out_rate():
    study = leaks.Leniency(2000, 30).study(np.random.default_rng(0))
    z, d = study.z[:, 0], study.d
    knows = DecisionTreeRegressor().fit(study.z, d)

    class Reader(RegressorMixin, BaseEstimator):
        """Whatever it is trained on, it has the wiggles that chance can give."""

        def fit(self, X, y):
            return self

        def predict(self, X):
            return knows.predict(X[:, :1])

    fit = nbiv.estimate(study, learners={"default": "glm", "propensity": Reader()}, repeats=1)
    assert np.corrcoef(knows.predict(study.z), d)[0, 1] > 0.9
    assert np.corrcoef(fit.nuisances["propensity"], d)[0, 1] < 1.1 * np.corrcoef(z, d)[0, 1]
