"""The curve of the effect, and the test that it varies."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy.stats import norm
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.postestimation.curve import SplineCurve, natural_spline, place_knots
from nbiv.postestimation.heterogeneity import predicted_ranks, smallest_of
from nbiv.report import plot_curve
from reproduce.trust import varying
from reproduce.trust.varying.designs import COVARIATES, SHAPES, draw

QUICK = {"learners": "glm", "folds": 2, "repeats": 1}


def sample(setting="plain", shape="hump", n=2000):
    return draw(setting, SHAPES[shape], n, np.random.default_rng(0)).study


def fitted(frame, covariates=COVARIATES, options=QUICK, **roles):
    return nbiv.estimate(nbiv.Study(frame, "y", "d", "z", covariates, **roles), **options)


@pytest.fixture(scope="module")
def frame():
    return sample().frame


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(frame)


def test_the_spline_spans_what_patsys_natural_one_does():
    knots, x = np.array([-1, -0.2, 0.1, 0.9, 2]), np.linspace(-3, 3, 50)
    theirs = patsy.cr(x, knots=knots[1:-1], lower_bound=-1, upper_bound=2)
    assert natural_spline(knots, x) == pytest.approx(theirs)


def test_a_stronger_instrument_gets_more_knots_and_few_values_get_one_each():
    x, w = np.arange(1.0, 1001), np.ones(1000)
    assert [len(place_knots(x, w, f)) for f in (0, 16, 625, 1e300)] == [3, 5, 8, 20]
    assert place_knots(x, w, 0).tolist() == [25, 500, 975]
    assert place_knots(x % 4, w, 16).tolist() == [0, 1, 2, 3]
    assert place_knots(x * (x > 990), w, 16).tolist() == [0, 1000]


def test_with_few_values_each_point_is_that_groups_own_wald_ratio(frame):
    frame = frame.assign(x=frame["x"].round().clip(-1, 1))
    record = fitted(frame).record
    table = SplineCurve(record, frame["x"].to_numpy()).table(np.array([-1.0, 0, 1]))
    parts = record.moments
    for at, estimate, se in table[["at", "estimate", "se"]].to_numpy():
        rows = frame["x"].to_numpy() == at
        g, r, residual = parts.weight[0, rows], parts.treatment[0, rows], parts.residual[0, rows]
        ratio = g @ residual / (g @ r)
        scores = parts.effect[0, rows] + g * (residual - ratio * r) / np.mean(g * r)
        # These leave out the second recentring and the leverages, which matter little.
        assert estimate == pytest.approx(parts.effect[0, rows].mean() + ratio, abs=0.15 * se)
        assert se == pytest.approx(scores.std() / np.sqrt(rows.sum()), rel=0.03)
    assert len(table) == 3


def test_the_band_for_three_separate_groups_is_sidaks(frame):
    fit = fitted(frame.assign(x=frame["x"].round().clip(-1, 1)))
    table = fit.curve("x").table
    assert table["at"].tolist() == [-1, 0, 1]
    multiples = 1.96 * (table["band_high"] - table["band_low"]) / (table["high"] - table["low"])
    assert multiples.tolist() == pytest.approx([norm.isf((1 - 0.95 ** (1 / 3)) / 2)] * 3, abs=0.05)
    own, groups = (each.eval("(high - low) / se") for each in (table, fit.by_group("x").table))
    assert own.tolist() == pytest.approx(groups.tolist(), 0.01)


def test_the_rows_average_to_the_estimate_and_no_point_depends_on_the_others_asked_for(fit, frame):
    everywhere = fit.curve("x", frame["x"]).table
    assert everywhere["estimate"].mean() == pytest.approx(fit.estimate)
    alone = fit.curve("x", frame["x"][7]).table
    pd.testing.assert_series_equal(alone.iloc[0], everywhere.iloc[7], check_names=False)
    assert everywhere["doubt"][frame["x"].idxmax()] == "little data"
    default = fit.curve("x").table["at"]
    assert frame["x"].between(default.min(), default.max()).mean() == pytest.approx(0.95, abs=0.002)


def test_units_change_nothing_else(fit, frame):
    other = fitted(frame.assign(x=2000 + 10 * frame["x"], y=1e9 * frame["y"]))
    before, after = fit.curve("x").table, other.curve("x").table
    assert after["at"].to_numpy() == pytest.approx(2000 + 10 * before["at"])
    for name in ("estimate", "se", "band_low"):
        assert after[name].to_numpy() == pytest.approx(1e9 * before[name], rel=1e-4)
    assert other.heterogeneity().tests["z"].to_numpy() == pytest.approx(
        fit.heterogeneity().tests["z"], abs=1e-4
    )


def test_the_spread_between_repeats_counts(frame):
    both = [
        fitted(frame, options=QUICK | {"repeats": 3, "aggregate": a})
        for a in ("median", "adjusted")
    ]
    plain, widened = (each.curve("x").table["se"] for each in both)
    assert (widened >= plain).all()
    assert widened.mean() > plain.mean()
    plain, widened = (each.heterogeneity().tests["z"].abs().sum() for each in both)
    assert widened < plain


def test_a_stretch_without_an_instrument_is_marked_and_spoils_no_other():
    curve = nbiv.estimate(sample("dead", "flat", 4000), **QUICK).curve("x")
    table = curve.table
    assert set(table["doubt"][table["at"] < -1]) == {"weak instrument"}
    assert set(table["doubt"][table["at"].between(0, 1)]) == {""}
    assert table["se"][table["at"].between(0, 1)].max() < 0.25
    assert "unbounded" in curve.summary()
    assert "weak instrument" in [t.get_text() for t in plot_curve(curve).axes[0].get_legend().texts]


def test_a_gap_in_the_data_is_marked(frame):
    table = fitted(frame.assign(x=frame["x"] + 4 * (frame["x"] > 0))).curve("x", [-1, 2, 5]).table
    assert table["doubt"].tolist() == ["", "little data", ""]


def test_a_few_clusters_are_little_data_however_many_rows_they_have(frame):
    frame = frame.assign(site=frame["x"].rank() // 50)
    assert set(fitted(frame, cluster="site").curve("x").table["doubt"]) == {"little data"}


def test_rows_that_lack_the_column_are_left_out_and_counted(frame):
    gaps = frame.assign(
        x=frame["x"].mask(frame.index < 100), other=frame["b"].mask(frame.index < 5)
    )
    curve = fitted(gaps, missing="adjust").curve("x")
    assert len(curve.values) == 1900
    assert "leaves out the 100 rows that lack x" in curve.notes[-1]
    with pytest.raises(nbiv.InputError, match="'other' is missing in 5"):
        fitted(frame.assign(other=gaps["other"])).curve("other")


@pytest.mark.parametrize(
    ("column", "at", "message"),
    [
        ("x", [0, 9], "no curve at 9, since 'x' runs only from"),
        ("x", [np.nan], "none missing"),
        ("x", "old", "numbers"),
        ("x", [], "numbers"),
        ("z", None, "not a baseline characteristic"),
        ("kind", None, "'kind' is a category"),
        ("one", None, "constant"),
    ],
)
def test_what_has_no_curve_is_refused(frame, column, at, message):
    fit = fitted(frame[:400].assign(kind=np.resize(["a", "b"], 400), one=1.0))
    with pytest.raises(nbiv.InputError, match=message):
        fit.curve(column, at)


def test_methods_and_studies_that_cannot_answer_say_so(frame):
    linear = nbiv.estimate(sample(), "2sls")
    for call in (linear.heterogeneity, lambda: linear.curve("x")):
        with pytest.raises(nbiv.InputError, match="'2sls' carry no information"):
            call()
    with pytest.raises(nbiv.InputError, match="no covariates"):
        fitted(frame, []).heterogeneity()


@pytest.mark.parametrize("method", ["rm", "scf-ds", "eff-rm", "nonparametric", "fixed"])
def test_every_cross_fitted_method_finds_the_hump(method):
    fit = nbiv.estimate(sample(), method, **QUICK)
    low, top, high = fit.curve("x", [-1.5, 0, 1.5]).table["estimate"]
    assert top > max(low, high) + 1
    assert fit.heterogeneity().p_value < 0.001


def test_a_difference_by_a_flag_is_the_score_test_of_its_interaction(frame):
    fit = fitted(frame.assign(y=frame["y"] + 2 * frame["d"] * frame["flag"]))
    parts, x = fit.record.moments, sm.add_constant(frame[COVARIATES])
    flagged = frame["flag"].to_numpy() * parts.weight[0]
    g, r, y, h = (
        sm.OLS(v, x).fit().resid for v in (*parts.weight, *parts.treatment, *parts.outcome, flagged)
    )
    products = (h - g * (h @ r) / (g @ r)) * (y - r * (g @ y) / (g @ r))
    tests = fit.heterogeneity().tests.set_index(["along", "shape"])
    expected = sm.OLS(products, np.ones(len(g))).fit().tvalues.iloc[0]
    # nbiv also recentres on curved terms, and corrects for leverage.
    assert tests["z"]["flag", "difference"] == pytest.approx(expected, rel=0.03)
    assert len(tests) == 4 * 2 + 1 + 1


def test_the_smallest_p_value_is_adjusted_for_their_number():
    assert smallest_of(np.array([0.5, 0.01, 0.9])) == pytest.approx(1 - 0.99**3)
    assert smallest_of(np.array([1e-30, 1.0])) == pytest.approx(2e-30, abs=0)
    assert smallest_of(np.array([1.0, 1.0])) == pytest.approx(1)


def test_the_quarters_follow_a_straight_effect_and_name_its_covariate():
    fit = nbiv.estimate(sample("weights", "straight", 3000), **QUICK)
    found = fit.heterogeneity()
    assert found.profile.index[0] == "x"
    assert "The clearest sign is a trend along x." in found.verdict
    shares = np.bincount(found.quarter.cat.codes, fit.study.w) / fit.n
    assert shares == pytest.approx([0.25] * 4, abs=0.002)
    assert shares @ found.table["estimate"] == pytest.approx(fit.estimate)
    assert found.table["estimate"].is_monotonic_increasing
    means = found.profile.loc["x"]
    low, high = found.difference[["low", "high"]].iloc[0]
    assert low < means["highest"] - means["lowest"] < high


def test_a_folds_own_level_sorts_nobody(fit):
    fits = fit.record.fits
    shifted = fits.nuisances | {"effect": fits.nuisances["effect"] + 5 * fits.folds}
    other = replace(fit.record, fits=replace(fits, nuisances=shifted))
    assert predicted_ranks(other) == pytest.approx(predicted_ranks(fit.record))


def test_effects_for_some_rows_keep_the_fits_warnings_and_show_their_own_weakness(frame):
    noise = np.random.default_rng(1).normal(size=len(frame))
    fit = fitted(frame.assign(z=frame["z"] + 8 * noise), options=QUICK | {"method": "rm"})
    (weak,) = (each for each in fit.findings if each.check == "weak-instrument")
    for result in (fit.by_group("flag"), fit.projection("x"), fit.curve("x"), fit.heterogeneity()):
        assert weak in result.findings
    half = fitted(frame.assign(z=frame["z"].where(frame["flag"] == 1, noise / 2))).by_group("flag")
    assert [each.robust_set.bounded for each in half.rows] == [False, True]
    assert np.isnan(half.test.p_value)


@pytest.mark.usefixtures("few_screenings")
@pytest.mark.slow
def test_the_band_covers_and_the_test_keeps_its_level():
    trial = varying.Trial("clusters", "flat", 1500, "glm")
    runs = pd.DataFrame(varying.measure(trial, np.random.default_rng(k)) for k in range(20)).mean()
    assert runs[["band covers", "quarters cover", "curve's mean is near"]].min() >= 0.85
    assert 1 - runs["test rejects"] >= 0.85
    assert 0.9 < runs["points cover"] < 0.995


def test_the_command_prints_draws_and_writes_both(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("data.csv")
    roles = "--outcome y --treatment d --instrument z --covariates x --learners glm --repeats 1"

    def run(asked):
        return CliRunner().invoke(app, f"estimate data.csv {roles} {asked}".split())

    found = json.loads(run("--curve x --heterogeneity --report r.html --table t.csv --json").stdout)
    fit = fitted(frame, ["x"], {"learners": "glm", "repeats": 1})
    assert found["heterogeneity"]["p_value"] == pytest.approx(fit.heterogeneity().p_value, abs=0)
    assert pd.DataFrame(found["curve"]["rows"])["se"].tolist() == pytest.approx(
        fit.curve("x").table["se"]
    )
    page, titles = (
        (tmp_path / "r.html").read_text(),
        ["Average effect along x", "Does the effect vary?"],
    )
    assert [page.count(f'<h2>{title}</h2><div class="scroll"><img') for title in titles] == [1, 1]
    assert pd.read_csv("t.csv")["table"].value_counts()[titles].tolist() == [41, 4]
    assert "95% band" in run("--curve x --plot c.svg").stdout
    assert "95% band" in (tmp_path / "c.svg").read_text()
    assert "exactly one of" in str(run("--curve x --heterogeneity --plot c.svg").exception)
