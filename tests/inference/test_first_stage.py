"""The first stage, against pyfixest, linearmodels and the effective F's definition."""

import json

import numpy as np
import pandas as pd
import pyfixest
import pytest
from linearmodels.iv import IV2SLS

import nbiv
from nbiv.report.methods import paragraph

N, CLUSTERS = 3000, 150


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, z1, z2, hidden, noise = rng.normal(size=(5, N))
    g, judge = rng.integers(CLUSTERS, size=N), rng.integers(30, size=N)
    z2 = 10 * (z2 + z1 + x) + 100
    d = 0.3 * z1 + 0.01 * z2 + judge / 30 + hidden * (1 + np.abs(z1)) + rng.normal(size=CLUSTERS)[g]
    made = pd.DataFrame({"x": x, "z1": z1, "z2": z2, "d": d, "y": d + hidden + noise, "g": g})
    return made.assign(w=rng.uniform(0.5, 3, N), judge=[f"j{k}" for k in judge])


def fit_of(frame, instrument, covariates="x", **roles):
    study = nbiv.Study(frame, "y", "d", instrument, covariates, dose=True, **roles)
    return nbiv.estimate(study, "2sls")


def regression(frame, right, weights=None, cluster=None):
    errors = {"CRV1": cluster} if cluster else "hetero"
    factors = pyfixest.ssc(k_adj=False, G_adj=bool(cluster))
    return pyfixest.feols(f"d ~ {right}", frame, errors, weights=weights, ssc=factors)


def by_definition(frame, z, weights, cluster):
    """π'Qπ / tr(ΣQ), with π and Σ from linearmodels."""
    w = frame[weights] if weights else pd.Series(1.0, frame.index)
    x = frame[["x"]].assign(one=1.0)
    errors = {"cov_type": "clustered", "clusters": frame[cluster]} if cluster else {}
    fitted = IV2SLS(frame["d"], x.join(z), None, None, weights=w).fit(**errors)
    pi, sigma = fitted.params[z.columns], fitted.cov.loc[z.columns, z.columns].to_numpy()
    root = np.sqrt(w.to_numpy())[:, None]
    left = root * z.to_numpy() - root * x.to_numpy() @ np.linalg.lstsq(root * x, root * z)[0]
    q, factor = left.T @ left, CLUSTERS / (CLUSTERS - 1) if cluster else 1
    return pi @ q @ pi / np.trace(sigma @ q) / factor


@pytest.mark.parametrize("cluster", [None, "g"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_it_matches_other_libraries(frame, weights, cluster):
    z, roles = ["z1", "z2"], {"weights": weights, "cluster": cluster}
    stage, theirs = fit_of(frame, z, **roles).first_stage, regression(frame, "z1 + z2 + x", **roles)
    np.testing.assert_allclose(stage.table, np.c_[theirs.coef()[z], theirs.se()[z]], rtol=1e-8)
    exogenous, w = frame[["x"]].assign(one=1.0), frame[weights] if weights else None
    checks = IV2SLS(frame["y"], exogenous, frame["d"], frame[z], weights=w).fit().first_stage
    assert stage.partial_r2 == pytest.approx(checks.diagnostics.loc["d", "partial.rsquared"], 1e-8)
    assert stage.effective_f == pytest.approx(by_definition(frame, frame[z], **roles), 1e-8)

    judges = fit_of(frame, ["z1", "judge"], **roles).first_stage
    dummies = pd.get_dummies(frame[["z1", "judge"]], drop_first=True, dtype=float)
    assert judges.effective_f == pytest.approx(by_definition(frame, dummies, **roles), 1e-8)
    theirs = regression(frame, "z1 + x + C(judge)", **roles)
    np.testing.assert_allclose(judges.table, [[theirs.coef()["z1"], theirs.se()["z1"]]], rtol=1e-8)


@pytest.mark.parametrize("cluster", [None, "g", ["g", "judge"]])
def test_with_one_column_the_effective_f_is_the_robust_one(frame, cluster):
    stage = fit_of(frame, "z1", cluster=cluster).first_stage
    ((slope, se),) = stage.table.to_numpy()
    assert [stage.f, stage.effective_f] == pytest.approx([(slope / se) ** 2] * 2)


def test_a_column_that_the_others_determine_has_no_coefficient(frame):
    stage = fit_of(frame.assign(twin=2 * frame["z2"]), ["z1", "z2", "twin"]).first_stage
    whole = fit_of(frame, ["z1", "z2"]).first_stage
    np.testing.assert_allclose(stage.table.loc["z1"], whole.table.loc["z1"])
    assert stage.table.loc[["z2", "twin"]].isna().all(axis=None)
    json.dumps(stage.to_dict(), allow_nan=False)


def test_judges_get_a_digest_and_no_names(frame):
    fit = fit_of(frame.assign(d=frame["d"] + 2 * frame["judge"].str[1:].astype(int) / 30), "judge")
    assert fit.first_stage.table.empty
    assert fit.first_stage.spread == pytest.approx(np.std(np.arange(30) / 10), rel=0.2)
    assert "j17" not in fit.summary() + json.dumps(fit.to_dict()) + paragraph(fit)


def test_judges_with_few_rows_have_no_effective_f(frame):
    fit = fit_of(frame.assign(judge=(frame.index // 3).map("j{}".format)), "judge")
    assert np.isnan(fit.first_stage.effective_f)
    assert f"{fit.held_out_f:,.1f}" in dict(fit.facts())["First-stage F"]


def test_an_instrument_that_acts_along_a_curve_is_not_called_weak(frame):
    curved = frame.assign(d=frame["z1"] ** 2 + frame["y"] - frame["d"])
    study = nbiv.Study(curved, "y", "d", "z1", dose=True)
    fit = nbiv.estimate(study, learners="gam", repeats=1, folds=2)
    line = dict(fit.facts())["First-stage F"]
    assert line.startswith(f"{fit.first_stage.effective_f:,.1f}")
    assert f"{fit.held_out_f:,.1f}" in line
    assert "weak-instrument" not in [each.check for each in fit.findings]
