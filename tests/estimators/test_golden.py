"""The estimators against R and linearmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.datasets import meps
from linearmodels.iv import IV2SLS

import nbiv
from nbiv.estimators.odds_product import fit_odds_product

X = ["x1", "x2", "x3", "x4"]


@pytest.mark.parametrize(
    "key",
    [
        "rm",
        "ds",
        "scf-rm",
        "scf-ds",
        "eff-rm",
        "eff-ds",
        "rm dichotomize=0.5",
        "rm dichotomize=0.2",
    ],
)
def test_cross_fitted_methods_match_r(golden_frame, golden_values, study_of, key):
    method, _, cut = key.partition(" dichotomize=")
    study = study_of(golden_frame)
    split = nbiv.Split(fold=golden_frame["fold"], half=golden_frame["half"])
    fit = nbiv.estimate(
        study.dichotomized(float(cut)) if cut else study,
        method,
        "glm",
        splits=[split],
        recenter=False,
    )
    expected = golden_values[key]
    assert (fit.estimate, fit.se) == pytest.approx((expected["estimate"], expected["se"]), abs=1e-6)
    assert fit.scores[0, :3] == pytest.approx(expected["first_scores"], abs=1e-6)


def test_2sls_and_first_stage_match_aer(golden_frame, golden_values, study_of):
    fit, expected = nbiv.estimate(study_of(golden_frame), "2sls"), golden_values["2sls"]
    found = (fit.estimate, fit.se, fit.first_stage.f, fit.first_stage.f_classical)
    wanted = [expected[key] for key in ("estimate", "se_hc0", "f_hc0", "f_classical")]
    assert found == pytest.approx(wanted, abs=1e-6)

    # nbiv reports no classical SE, but its residuals must give AER's.
    parts = fit.record.moments
    classical = np.sqrt(np.sum(parts.residual**2) / (800 - 6) * np.sum(parts.weight**2)) / 800
    assert classical == pytest.approx(expected["se_classical"], abs=1e-6)


@pytest.mark.parametrize("instruments", [["ssiratio"], ["ssiratio", "multlc", "firmsz"]])
@pytest.mark.parametrize("complex_sample", [False, True])
def test_2sls_matches_linearmodels_on_meps(instruments, complex_sample):
    covariates = ["totchr", "age", "female", "blhisp", "linc"]
    frame = meps.load()[["ldrugexp", "hi_empunion", *instruments, *covariates]].dropna()
    frame = frame.assign(w=1.0 + np.arange(len(frame)) % 3, site=np.arange(len(frame)) % 71)
    design = {"weights": "w", "cluster": "site"} if complex_sample else {}
    study = nbiv.Study(frame, "ldrugexp", "hi_empunion", instruments, covariates, **design)
    fit = nbiv.estimate(study, "2sls")

    columns = (
        frame["ldrugexp"],
        sm.add_constant(frame[covariates]),
        frame["hi_empunion"],
        frame[instruments],
    )
    if complex_sample:
        expected = IV2SLS(*columns, weights=frame["w"]).fit(
            cov_type="clustered", clusters=frame["site"]
        )
    else:
        expected = IV2SLS(*columns).fit(cov_type="robust")
    assert fit.estimate == pytest.approx(expected.params["hi_empunion"], abs=1e-8)
    factor = 71 / 70 if complex_sample else 1
    assert fit.se == pytest.approx(expected.std_errors["hi_empunion"] * factor**0.5, abs=1e-8)
    wald = expected.first_stage.diagnostics["f.stat"].iloc[0]
    assert fit.first_stage.f == pytest.approx(wald / len(instruments) / factor)


def test_adjusted_matches_brm(golden_frame, golden_values, study_of):
    expected = golden_values["adjusted risk difference"]
    fit = nbiv.estimate(study_of(golden_frame), "adjusted")
    assert fit.estimate == pytest.approx(expected["mean_risk_difference"], abs=2e-3)
    terms = sm.add_constant(golden_frame[X]).to_numpy().T
    alpha, _ = fit_odds_product(terms, fit.study.d, fit.study.y == 1, fit.study.w)
    assert alpha == pytest.approx(expected["alpha"], abs=2e-3)
    assert fit.effect(golden_frame) == pytest.approx(np.tanh(alpha @ terms), abs=1e-6)

    # brm holds the covariates fixed. nbiv's scores also vary with them, through the effect.
    given_covariates = (fit.scores[0] - fit.effect(golden_frame)).std() / np.sqrt(800)
    assert given_covariates == pytest.approx(expected["se_given_covariates"], abs=2e-3)


def test_crude_and_standardization_match_statsmodels(golden_frame, study_of):
    frame = golden_frame.assign(y=golden_frame["y"] + golden_frame["x4"] ** 2)
    fits = nbiv.estimate(study_of(frame, weights="w"), ["crude", "adjusted"])
    crude = sm.WLS(frame["y"], sm.add_constant(frame["d"]), frame["w"]).fit(cov_type="HC0")
    assert (fits["crude"].estimate, fits["crude"].se) == pytest.approx(
        (crude.params["d"], crude.bse["d"])
    )

    design = sm.add_constant(frame[X])
    arms = [
        sm.WLS(a["y"], design.loc[a.index], a["w"]).fit().predict(design)
        for _, a in frame.groupby("d")
    ]
    assert fits["adjusted"].estimate == pytest.approx(
        np.average(arms[1] - arms[0], weights=frame["w"])
    )
    assert fits["adjusted"].effect(frame) == pytest.approx(arms[1] - arms[0])


@pytest.mark.parametrize("continuous", [False, True])
def test_adjusted_scores_are_the_derivatives_of_the_estimate(golden_frame, study_of, continuous):
    frame = golden_frame.assign(y=golden_frame["y"] + continuous * golden_frame["x4"] ** 2, w=1.0)
    fit = nbiv.estimate(study_of(frame), "adjusted")
    for row in range(3):
        up, down = (
            nbiv.estimate(
                study_of(frame.assign(w=1 + step * (frame.index == row)), weights="w"), "adjusted"
            )
            for step in (0.5, -0.5)
        )
        slope = (up.estimate - down.estimate) * 800
        assert slope == pytest.approx(fit.scores[0, row] - fit.estimate, rel=0.01, abs=1e-3)
