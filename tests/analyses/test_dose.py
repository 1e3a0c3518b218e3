import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import nbiv

QUICK = {"learners": "glm", "repeats": 1, "folds": 3}


def draw(n, seed, response):
    z, x, u, noise = np.random.default_rng(seed).normal(size=(4, n))
    d = 1 + z + 0.5 * x + u
    return pd.DataFrame({"y": response(d, x) + u + noise, "d": d, "z": z, "x": x})


def study_of(frame, **options):
    return nbiv.Study(frame, "y", "d", "z", "x", dose=True, **options)


FRAME = draw(800, 0, lambda d, x: 2 * d + x)
SPLIT = nbiv.Split(FRAME.index % 3, FRAME.index % 2)


def test_2sls_matches_linearmodels():
    expected = IV2SLS.from_formula("y ~ 1 + x + [d ~ z]", FRAME).fit()
    fit = nbiv.estimate(study_of(FRAME), "2sls")
    assert (fit.estimate, fit.se) == pytest.approx((expected.params["d"], expected.std_errors["d"]))


def test_a_curved_response_gives_the_average_slope():
    # Z shifts every dose alike, and all is normal, so that is E[2D] = 2.
    fit = nbiv.estimate(study_of(draw(20_000, 0, lambda d, x: d**2)), **QUICK)
    assert abs(fit.estimate - 2) < 3.5 * fit.se < 0.15


@pytest.mark.parametrize("method", ["rm", "ujive"])
@pytest.mark.parametrize("unit", [1e-4, -1e4])
def test_the_effect_is_per_unit(method, unit):
    base, other = (
        nbiv.estimate(
            study_of(FRAME.assign(d=d)), method, repeats=1, splits=[SPLIT], learners="gam"
        )
        for d in (FRAME["d"], unit * (FRAME["d"] + 30))
    )
    assert (other.estimate * unit, other.se * abs(unit)) == pytest.approx(
        (base.estimate, base.se), rel=0.01
    )


def test_on_two_values_it_is_the_binary_analysis():
    frame = FRAME.assign(d=(FRAME["d"] > 1).astype(int))
    binary = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "x"), repeats=1)
    assert nbiv.estimate(study_of(frame), repeats=1).ci == binary.ci


def test_a_binary_outcome_does_not_limit_the_effect_of_a_unit():
    frame = FRAME.assign(y=FRAME["y"] > 2, d=FRAME["d"] / 100)
    fit = nbiv.estimate(study_of(frame), "rm", **QUICK)
    assert fit.estimate > 10
    assert fit.estimate in fit.robust_set()
    assert not fit.warnings


def test_what_needs_two_arms_is_refused_by_name():
    study = study_of(FRAME)
    with pytest.raises(nbiv.InputError, match="counterfactual compares two arms"):
        nbiv.counterfactual(study)
    assert not nbiv.compare(study, **QUICK).omitted
    with pytest.raises(nbiv.InputError, match="dose=True"):
        nbiv.Study(FRAME, "y", "d", "z")
    with pytest.raises(nbiv.InputError, match="must be numeric"):
        study_of(FRAME.assign(d=np.where(FRAME["d"] > 1, "a", "b")))
    with pytest.raises(nbiv.InputError, match="treated="):
        study_of(FRAME, treated=1)


def test_a_dose_goes_with_censoring_and_has_a_report(tmp_path):
    frame = FRAME.assign(y=np.exp(-FRAME["y"] / 5), status=FRAME.index % 4 > 0)
    found = nbiv.survival(study_of(frame, status="status", horizon=1), **QUICK)
    assert "treated" not in found.table
    assert found.table["low"].iloc[-1] > 0
    nbiv.report.write_report(found, tmp_path / "page.html")
    assert "one more unit of d" in (tmp_path / "page.html").read_text("utf-8")
