import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import t

import nbiv
from reproduce.trust.validity import Cohort

QUICK = {"learners": "glm", "repeats": 2, "folds": 3, "recenter": True}
COHORT = Cohort(1500)
FRAME = COHORT.frame(np.random.default_rng(0)).assign(
    w=1 + np.arange(1500) % 3, c=np.arange(1500) // 10
)
X = ["x1", "x2", "x3"]


def study_of(y=None, instrument="z", **options):
    return nbiv.Study(FRAME if y is None else FRAME.assign(y=y), "y", "d", instrument, X, **options)


@pytest.fixture(scope="module")
def fit():
    return nbiv.estimate(study_of(), **QUICK)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "c"}])
def test_for_2sls_a_known_direct_effect_is_exactly_a_refit(options):
    found = nbiv.estimate(study_of(**options), "2sls").sensitivity(direct=(0.07, 0.07))
    refit = nbiv.estimate(study_of(FRAME["y"] - 0.07 * FRAME["z"], **options), "2sls")
    assert found.ci == pytest.approx(refit.ci)
    np.testing.assert_allclose(found.robust_set().intervals, refit.robust_set().intervals, 1e-5)


@pytest.mark.parametrize("method", ["rm", "ujive"])
def test_for_the_others_it_is_nearly_one(method):
    found = nbiv.estimate(study_of(), method, **QUICK).sensitivity(direct=(-0.06, -0.06))
    refit = nbiv.estimate(study_of(FRAME["y"] + 0.06 * FRAME["z"]), method, **QUICK)
    assert abs(found.fit.estimate - refit.estimate) > 1.5 * refit.se
    assert found.ci == pytest.approx(refit.ci, abs=0.2 * refit.se)


def test_no_direct_effect_is_the_fit_itself(fit):
    for found in (fit.sensitivity(), fit.sensitivity(direct=(0, 0)), fit.sensitivity(rms=0)):
        assert found.ci == pytest.approx(fit.ci)
        assert found.robust_set().intervals == fit.robust_set().intervals
        json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize("instrument", ["z", "skewed"])  # the second is idle
def test_a_range_is_the_union_of_its_points(instrument):
    fit = nbiv.estimate(study_of(instrument=instrument), "2sls")
    whole = fit.sensitivity(direct=(-0.3, 0.5))
    points = [fit.sensitivity(direct=(g, g)) for g in np.linspace(-0.3, 0.5, 81)]
    assert whole.ci == pytest.approx((min(p.ci[0] for p in points), max(p.ci[1] for p in points)))
    sets, union = [point.robust_set() for point in points], whole.robust_set()
    for value in np.linspace(-40, 40, 401):
        assert (value in union) == any(value in each for each in sets)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_reaches_zero_at_the_tipping_point(sign):
    fit = nbiv.estimate(study_of(sign * FRAME["y"]), **QUICK)
    found = fit.sensitivity()
    tip, robust = found.tipping_point, found.robust_tipping_point
    assert np.sign(tip) == sign
    assert min(np.abs(fit.sensitivity(direct=(tip, tip)).ci)) < 1e-9
    assert min(np.abs(fit.sensitivity(direct=(robust, robust)).robust_set().intervals[0])) < 1e-9
    assert (found.to_frame()[["low", "high"]] == 0).to_numpy().sum() == 1
    left = fit.sensitivity(direct=(tip, tip)).to_frame()["estimate"].iloc[-1 if sign > 0 else 0]
    assert found.tipping_share == pytest.approx(1 - left / fit.estimate, abs=1e-3)
    size = fit.sensitivity(rms=0).tipping_point
    assert min(np.abs(fit.sensitivity(rms=size).ci)) < 1e-9


def test_an_interval_that_holds_zero_has_tipped_already():
    fit = nbiv.estimate(study_of(), "2sls")
    found = nbiv.estimate(study_of(FRAME["y"] - fit.estimate * FRAME["d"]), "2sls").sensitivity()
    assert (found.tipping_point, found.tipping_share, found.robust_tipping_point) == (0, 0, 0)


def test_the_rms_bound_holds_for_any_shape_and_is_reached_by_the_worst():
    def estimate(h):
        return nbiv.estimate(
            study_of(FRAME["y"] + 0.1 * h / np.sqrt(np.mean(h**2)), ["z", "own"]), "2sls"
        )

    fit = nbiv.estimate(study_of(instrument=["z", "own"]), "2sls")
    low, high = fit.sensitivity(rms=0.1).bounds
    for h in (FRAME["z"], FRAME["z"] > 1, np.sin(FRAME["own"]), -(FRAME["own"] ** 3)):
        assert low < estimate(h).estimate < high
    stages = [
        sm.OLS(FRAME["d"] * 1.0, sm.add_constant(FRAME[c])).fit() for c in ([*X, "z", "own"], X)
    ]
    assert estimate(stages[0].fittedvalues - stages[1].fittedvalues).estimate == pytest.approx(high)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direct": (1, 0)}, "the lower first"),
        ({"direct": 0.1}, "two numbers"),
        ({"direct": (0, np.inf)}, "two numbers"),
        ({"rms": -1}, "at least 0"),
        ({"rms": 1, "direct": (0, 1)}, "not both"),
    ],
)
def test_bad_sizes_are_refused(fit, options, message):
    with pytest.raises(nbiv.InputError, match=message):
        fit.sensitivity(**options)


def test_a_unit_needs_one_numeric_instrument():
    fit = nbiv.estimate(study_of(instrument=["z", "own"]), "2sls")
    assert fit.sensitivity().kind == "rms"
    with pytest.raises(nbiv.InputError, match="rms="):
        fit.sensitivity(direct=(0, 1))
    with pytest.raises(nbiv.InputError, match="ignores the instrument"):
        nbiv.estimate(fit.study, "crude").sensitivity()


def test_the_reduced_form_is_the_regressions_and_the_detectable_effect_has_its_power(fit):
    expected = sm.OLS(FRAME["y"], sm.add_constant(FRAME[["z", *X]])).fit(cov_type="HC0")
    found = nbiv.estimate(study_of(), "2sls").reduced_form
    assert (found.estimate, found.se) == pytest.approx((expected.params["z"], expected.bse["z"]))
    assert t.sf(t.isf(0.025, fit.df) - fit.detectable_effect / fit.se, fit.df) == pytest.approx(0.8)


def test_the_reduced_form_allows_for_the_curves_that_the_estimate_does():
    y = 2 * FRAME["x2"] ** 2 + FRAME["skewed"]  # Z holds that square too, and has no effect
    fits = nbiv.estimate(study_of(y), ["rm", "2sls"], **QUICK)
    curved, linear = (fit.reduced_form.estimate / fit.reduced_form.se for fit in fits.values())
    assert abs(curved) < 3.5 < linear


def test_the_rms_is_over_all_rows_though_some_strata_say_nothing():
    frame = FRAME.assign(idle=np.where(FRAME.index % 2, "a", "b"), z=FRAME["z"] * (FRAME.index % 2))
    study = nbiv.Study(frame, "y", "d", "z", "idle")
    widths = [
        np.ptp(f.sensitivity(rms=0.1).bounds)
        for f in nbiv.estimate(study, ["rm", "2sls"], **QUICK).values()
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


def test_leaving_out_the_invalid_column_repairs_the_estimate():
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(3, 3000)) + rng.normal(size=3000), rng.normal(size=3000)
    d = z.sum(axis=0) / 3 + u > 0
    frame = pd.DataFrame({"y": d + u + 0.3 * z[1], "d": d, "a": z[0], "b": z[1], "c": z[2]})
    for method in ("2sls", "rm"):
        fit = nbiv.estimate(nbiv.Study(frame, "y", "d", list("abc")), method, **QUICK)
        table = fit.leave_one_out().table
        assert list(table.index[(table["estimate"] - 1).abs() < 3 * table["se"]]) == ["b"]
        expected = nbiv.estimate(nbiv.Study(frame, "y", "d", ["a", "c"], "b"), method, **QUICK)
        assert table.loc["b", "estimate"] == expected.estimate
    with pytest.raises(nbiv.InputError, match="several columns"):
        nbiv.estimate(study_of(), "2sls").leave_one_out()
