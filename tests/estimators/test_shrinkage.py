"""Strata's own strength and effect, and the averages that must agree with the overall one."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments
from nbiv.inference.record import MeanScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.strata import Strata
from nbiv.postestimation.projection import Projection
from nbiv.settings import Settings
from reproduce.trust.field import designs, strata

ONE = {"repeats": 1, "n_jobs": 1}


def two_kinds(kind, weak, strong, seed=0):
    """Rows of `kind` 1 have the stronger instrument and an effect of 2. The others have none."""
    z, u, noise = np.random.default_rng(seed).normal(size=(3, len(kind)))
    d = (weak + (strong - weak) * kind) * z + u > 0
    return pd.DataFrame({"y": 2 * kind * d + u / 2 + 0.3 * noise, "d": d, "z": z, "kind": kind})


def test_strata_of_unequal_size():
    fits = nbiv.estimate(
        strata.Unequal(3600).study(np.random.default_rng(0)), ["rm", "2sls"], **ONE
    )
    assert abs(fits["rm"].estimate - 1) < 2.5 * fits["rm"].se
    assert fits["2sls"].estimate - fits["rm"].estimate > 0.1


def test_declaring_sites_as_clusters_widens_the_interval_and_leaves_the_estimate():
    site = np.arange(3000) // 60
    frame = two_kinds(site % 2, 0.5, 2.1).assign(site=site)
    fixed, drawn = (
        nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "site", "site", cluster=c), **ONE)
        for c in (None, "site")
    )
    assert drawn.estimate == pytest.approx(fixed.estimate, abs=0.1 * fixed.se)
    assert fixed.estimate == pytest.approx(1, abs=0.15)  # 2SLS's limit is 1.37
    assert drawn.se > 2 * fixed.se
    assert not fixed.warnings


def test_folds_that_follow_the_calendar():
    time = np.linspace(0, 1, 4000)
    study = nbiv.Study(two_kinds(time, 0.3, 2.3), "y", "d", "z", "kind")
    periods = nbiv.Split(np.arange(4000) // 800, np.arange(4000) % 2)
    for fit in nbiv.estimate(study, ["rm"], splits=[periods]).values():
        assert abs(fit.estimate - 1) < 3 * fit.se < 0.13  # 2SLS's limit is 1.14


def test_small_strata_give_right_groups_and_say_that_the_average_is_weighted():
    block = np.arange(3000) // 10
    frame = two_kinds(block % 2, 0.6, 2).assign(block=block)
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "block", "block"), **ONE)
    assert any("partly a weighted average" in each for each in fit.warnings)
    groups = fit.by_group("kind")
    assert (abs(groups.table["estimate"] - [0, 2]) < 3 * groups.table["se"]).all()
    assert any("These effects average" in each for each in groups.warnings)


def test_matched_pairs_are_about_as_precise_as_under_2sls():
    study = strata.Pairs(2000, 20).study(np.random.default_rng(0), "village")
    fits = nbiv.estimate(study, ["rm", "2sls"], **ONE)
    assert fits["rm"].se < 1.25 * fits["2sls"].se
    assert fits["rm"].estimate == pytest.approx(fits["2sls"].estimate, abs=fits["2sls"].se)


def test_counterfactual_means_use_the_strata_too():
    site = np.arange(3000) // 60
    study = nbiv.Study(
        two_kinds(site % 2, 0.5, 2.1).assign(site=site), "y", "d", "z", "site", "site"
    )
    found = nbiv.counterfactual(study, "glm", recenter=True, **ONE).difference()
    assert found.estimate == pytest.approx(1, abs=0.2)


def test_groups_and_projections_average_to_the_estimate_from_any_origin():
    frame = designs.Together(1500).study(np.random.default_rng(0)).frame
    frame = frame.assign(year=2010 + 3 * frame["x2"], born=1950 + frame["x3"], old=frame["x1"] > 0)
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "year", "born", "old"])
    fit = nbiv.estimate(study, learners="glm", recenter=True)
    line, shifted = (fit.projection(c).table for c in (["year", "born"], ["x2", "x3"]))
    assert line["estimate"] @ np.r_[1, frame[["year", "born"]].mean()] == pytest.approx(
        fit.estimate
    )
    at_zero = line["estimate"] @ np.array([1, 2010, 1950])
    assert at_zero == pytest.approx(shifted["estimate"].iloc[0])
    groups = fit.by_group("old").table
    assert np.average(groups["estimate"], weights=groups["n"]) == pytest.approx(fit.estimate)


def test_a_stratums_sum_without_a_row_is_that_of_a_refit():
    frame = designs.Sites(150, 25).study(np.random.default_rng(0)).frame
    frame["w"] = np.random.default_rng(1).uniform(1, 3, 150)
    study = nbiv.Study(frame, "y", "d", "z", "x_site", "x_site", weights="w")
    ground = Groundwork(study.setup)
    z, y = ground.recentring.residuals(np.array([frame["z"], frame["y"]]))
    found = Strata(ground, study.setup.x.factors[0])._without_own(study.w * z * y)
    for row in range(10):
        others = (frame["x_site"] == frame["x_site"][row]) & (frame.index != row)
        w = study.w[others]
        covariance = np.cov(frame["z"][others], frame["y"][others], aweights=w, ddof=0)[0, 1]
        assert found[row] == pytest.approx(covariance * w.sum())


def test_the_strata_do_not_depend_on_the_unit_of_a_dose():
    frame = designs.TogetherBySite(2000, 25).study(np.random.default_rng(0)).frame
    first, second = (
        nbiv.estimate(
            nbiv.Study(
                frame.assign(d=unit * frame["d"]), "y", "d", "z", "x_site", "x_site", dose=True
            ),
            "rm",
            "glm",
            **ONE,
        ).estimate
        * unit
        for unit in (3, 3e-7)
    )
    assert second == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize(("sites", "pooled"), [(500, True), (50, False)])
def test_strata_that_are_pooled_get_a_note(sites, pooled):
    study = designs.Sites(1000, sites).study(np.random.default_rng(0))
    summary = nbiv.estimate(study, "rm", "glm", **ONE).summary()
    assert ("not fitted one by one" in " ".join(summary.split())) == pooled


def test_a_precise_group_does_not_inherit_the_others_noise():
    noise = np.r_[[-2.0, 2.0] * 2, [-1e-3, 1e-3] * 2]
    terms = np.eye(2).repeat(4, axis=1)
    scores = MeanScores((2 * terms[0] + noise)[None])
    parts, rows = Moments(*np.ones((4, 1, 8))), Sampling(np.ones(8))
    record = SimpleNamespace(equation=scores, sampling=rows, moments=parts, learned=0)
    record.settings = Settings()
    found = Projection(record, terms)
    record.pooled = SimpleNamespace(estimate=1.6)  # over a standard error from their average of 1
    assert [each.check for each in found.reconcile()] == ["groups-disagree"]
    record.pooled.estimate = 1.25
    assert not found.reconcile()
    assert found.coefficients == pytest.approx([2.5, 0], abs=1e-5)
