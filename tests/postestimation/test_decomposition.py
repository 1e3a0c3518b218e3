"""The way from 2SLS to an estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.checks.linear import CAUSES, gap
from nbiv.inference.record import MeanScores
from reproduce.trust import decomposition as designs

QUICK = {"learners": "glm", "folds": 2, "repeats": 1, "recenter": True}


def checks(result):
    return [each.check for each in result.findings]


@pytest.mark.parametrize("method", ["rm", "scf-ds", "eff-rm", "fixed"])
@pytest.mark.parametrize("recenter", [True, False])
def test_it_leads_from_2sls_to_the_fit(golden_frame, study_of, method, recenter):
    study = study_of(golden_frame.assign(c=np.arange(800) % 80), weights="w", cluster="c")
    fits = nbiv.estimate(study, [method, "2sls"], "glm", 2, 3, recenter=recenter)
    found = fits[method].decomposition()
    assert list(found.table) == ["estimate", "se", "change", "se_change"]
    for row, fit in ((0, fits["2sls"]), (-1, fits[method])):
        assert tuple(found.table.iloc[row, :2]) == (fit.estimate, fit.se)
    assert found.table["change"].sum() == pytest.approx(found.gap.estimate)
    assert found.table["change"][1:].to_numpy() == pytest.approx(np.diff(found.table["estimate"]))


def test_flexible_controls_are_the_partially_linear_estimate(golden_frame, study_of):
    fit = nbiv.estimate(study_of(golden_frame), learners="gam", folds=2, repeats=1, recenter=False)
    x, v = np.c_[np.ones(800), fit.study.x], fit.nuisances
    z = golden_frame["z"].to_numpy() - x @ np.linalg.lstsq(x, golden_frame["z"])[0]
    y, d = fit.study.y - v["outcome_mean"], fit.study.d - v["treatment_mean"]
    estimate = z @ y / (z @ d)
    error = (y - y.mean()) - estimate * (d - d.mean())
    expected = estimate, np.linalg.norm(z * error) / abs(z @ d)
    assert tuple(fit.decomposition().table.loc["flexible controls"][:2]) == pytest.approx(expected)


@pytest.mark.parametrize("name", designs.DESIGNS)
def test_the_step_that_matters_carries_the_gap_and_is_named(name):
    draw, cause = designs.DESIGNS[name]
    fit = nbiv.estimate(draw(4000, np.random.default_rng(0)), folds=2, repeats=1)
    found = fit.decomposition()
    assert found.table["change"][cause] / found.gap.estimate == pytest.approx(1, abs=0.2)
    [sentence] = [each.text for each in fit.findings if each.check == "gap-from-2sls"]
    assert CAUSES[cause] in sentence
    assert sentence in " ".join(fit.summary().split())


@pytest.mark.slow
def test_idle_steps_cover_0_and_no_gap_is_named(few_screenings):
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        z, x, u, error = rng.normal(size=(4, 600))
        frame = pd.DataFrame({"z": z, "x": x, "d": z + x + u, "y": z + 2 * x + 2 * u + error})
        fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "x", dose=True), **QUICK)
        table = (steps := fit.decomposition()).table[1:]
        found.append([*(table["change"].abs() < 1.96 * table["se_change"]), not steps.findings])
    assert np.mean(found, axis=0).min() >= 0.85


def test_the_profile_has_the_weights_of_2sls():
    # Z's variance is four times as large where x is 1, and moves both groups alike.
    study = designs.spread(40_000, np.random.default_rng(0))
    profile = nbiv.estimate(study, **QUICK).decomposition().profile
    assert profile["sample"].tolist() == pytest.approx(study.x.mean(axis=0))
    for name, truth in (("x", 0.8), ("other", 0.0)):
        assert profile["2sls"][name] == pytest.approx(truth, abs=3 * profile["se_difference"][name])
    assert profile["se_difference"]["x"] < 0.01


def test_categories_are_profiled_by_level_and_strata_not_at_all(golden_frame, study_of):
    frame = golden_frame.assign(tone=list("abcd") * 200, site=[f"s{k // 20}" for k in range(800)])
    found = nbiv.estimate(study_of(frame, covariates=["tone", "site"]), **QUICK).decomposition()
    assert list(found.profile.index) == [f"tone[{level}]" for level in "abcd"]
    assert found.profile["2sls"].sum() == pytest.approx(1)
    alone = nbiv.estimate(study_of(frame, covariates=[]), **QUICK).decomposition()
    assert alone.profile.empty
    assert len(nbiv.report.plot_decomposition(alone).axes) == len(alone.layouts()) == 1


def test_compare_shows_it_and_a_linear_fit_has_none(golden_frame, study_of):
    result = nbiv.compare(study_of(golden_frame), **QUICK)
    assert result.to_dict()["decomposition"] == result.fits["rm"].decomposition().to_dict()
    assert "fitted instrument  " in result.summary()
    assert "Whom 2SLS listens to" in result._repr_html_()
    with pytest.raises(nbiv.InputError, match="'2sls' is not one"):
        result.fits["2sls"].decomposition()


def countries(n, seed):
    rng = np.random.default_rng(seed)
    z, u, own, error, *x = rng.normal(size=(8, n))
    d = 0.6 * z + 0.7 * (u + own)
    frame = pd.DataFrame(np.transpose(x)).add_prefix("x").assign(z=z, d=d, y=d + u + error)
    return nbiv.Study(frame, "y", "d", "z", ["x0", "x1", "x2", "x3"], dose=True)


def test_learners_that_lose_the_instrument_give_way_to_the_line():
    for seed in range(8):
        fit, linear = nbiv.estimate(
            countries(64, seed), ["rm", "2sls"], "forest", repeats=1
        ).values()
        assert fit.estimate == pytest.approx(linear.estimate, abs=0.5 * linear.se)


def test_an_instrument_that_only_the_covariates_curves_made_strong_is_not_called_lost():
    rng = np.random.default_rng(0)
    x, own, u, error = rng.normal(size=(4, 2000))
    frame = pd.DataFrame({"x": x, "z": x**2 + own, "d": x**2 + u, "y": u + error})
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "x", dose=True), folds=2, repeats=1)
    assert fit.first_stage.f > 100
    assert fit.held_out_f < 10
    assert "lost-instrument" not in checks(fit)


def test_a_clear_step_is_named_before_a_larger_one_that_may_be_noise(golden_frame, study_of):
    linear = nbiv.estimate(study_of(golden_frame), "2sls").record
    noise = np.random.default_rng(0).normal(size=800) * 800**0.5

    def moved(by, spread):
        return replace(
            linear, equation=MeanScores(linear.scores + by + spread * (noise - noise.mean()))
        )

    records = [linear, moved(1, 0.1), moved(1, 0.1), moved(2.1, 0.9)]
    [found] = gap(dict(zip(["2sls", *designs.STEPS], records, strict=True)))
    assert "a change of 1.000 comes from adjusting for the covariates" in found.text
