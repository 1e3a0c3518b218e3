"""Data on which an interval would mislead, and what nbiv says of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nbiv
from nbiv import InputError
from nbiv.simulation import design
from reproduce.trust.field import designs

QUICK = {"learners": "glm", "repeats": 1}


def cohort(n, slope=lambda f: 1.5, effect=lambda f: 1, shared=lambda f: 0):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(size=(n, 15)), columns=["z", "u", "e", *(f"x{j}" for j in range(12))]
    )
    frame["g"] = rng.binomial(1, 0.3, n)
    common = shared(frame) + frame["u"]
    frame["d"] = rng.binomial(1, expit(slope(frame) * frame["z"] + common))
    return frame.assign(y=effect(frame) * frame["d"] + common + frame["e"])


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("covariates", [11, 12])
def test_a_confounding_product_is_found_among_many_covariates(covariates):
    frame = cohort(2000, shared=lambda f: 2 * f["x0"] * f["x1"])
    study = nbiv.Study(frame, "y", "d", "z", [f"x{j}" for j in range(covariates)])
    fit = nbiv.estimate(study, folds=3, repeats=1)
    assert abs(fit.estimate - 1) < 3 * fit.se < 0.75
    assert fit.calibration == pytest.approx(1, abs=0.2)


def test_a_stratum_with_a_weak_instrument():
    frame = cohort(3000, slope=lambda f: 1.5 - 1.4 * f["g"], effect=lambda f: 1 + 3 * f["g"])
    for fit in nbiv.estimate(
        nbiv.Study(frame, "y", "d", "z", ["x0", "g"]), ["rm"], repeats=1
    ).values():
        assert said(fit, "weak in about 3") or said(fit, "weak in about 2")


def test_weights_that_wreck_the_papers_algorithm_leave_the_default_steady():
    # Logistic fits separate in sites this small, which leaves ξ̂ at 0 and τ̂ without bound.
    study = designs.Sites(300, 20).study(np.random.default_rng(0))
    plain, fit = (nbiv.estimate(study, recenter=on, **QUICK) for on in (False, None))
    assert abs(plain.estimate) > 1000 > 3 * fit.se > abs(fit.estimate - 1)
    assert plain.warnings


def test_a_sound_rm_stands_alone():
    study = nbiv.Study(cohort(2000), "y", "d", "z", [f"x{j}" for j in range(12)])
    tau = {"default": "glm", "effect": "mean"}
    fit = nbiv.estimate(study, learners=tau, repeats=1)
    assert fit.warnings == []


def test_bad_learners_do_not_bound_the_effect_of_an_idle_instrument():
    frame = cohort(2000, slope=lambda f: 0, shared=lambda f: 2 * f["x0"] ** 2 - 2)
    learners = {"propensity": "gam", "default": "glm"}
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["x0"]), learners=learners, repeats=1)
    assert not fit.robust_set().bounded


def test_an_arm_or_group_with_no_events():
    frame = cohort(800)
    study = nbiv.Study(frame.assign(y=frame["d"] * (frame["e"] > 1)), "y", "d", "z", ["g"])
    result = nbiv.counterfactual(study, **QUICK)
    assert said(result, "Only 0 of the untreated rows have y = 1")
    assert "risk ratio" not in result.to_dict()["rows"]
    with pytest.raises(InputError, match="no events"):
        result.risk_ratio()

    study = nbiv.Study(frame.assign(y=(1 - frame["g"]) * (frame["e"] > 0)), "y", "d", "z", ["g"])
    fit = nbiv.estimate(study, **QUICK)
    assert not said(fit, "too few")
    assert said(fit.by_group("g"), "Only 0 of the untreated rows in group '1'")


def test_a_level_with_one_row_has_no_robust_f():
    frame = cohort(1000).assign(z=np.r_[3, np.arange(999) % 3])
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", categorical=["z"]), "2sls")
    assert fit.to_dict()["first_stage"]["f"] is None
    assert said(fit, "The instrument is weak")


def test_2sls_does_not_blame_the_instrument_for_a_varying_effect():
    frame = cohort(8000).assign(z=np.arange(8000) % 3)
    frame["d"] = (frame["e"] + 1.2 < 1.8 * (frame["z"] > 1 - frame["g"])).astype(int)
    frame["y"] = frame["d"] * (1 + 2 * frame["g"]) + frame["u"]
    study = nbiv.Study(frame, "y", "d", "z", ["g"], categorical=["z"])
    fits = nbiv.estimate(study, ["2sls", "rm"], "glm-interaction", repeats=1)
    assert "one constant effect" in fits["2sls"].overidentification().text
    assert fits["rm"].overidentification().p_value > 0.001


def test_intervals_stay_open_in_the_tails():
    source = design("additive")
    result = nbiv.counterfactual(source.study(1000, seed=0), **QUICK)
    for y in (result.study.y.min() - 0.01, result.study.y.max()):
        for d in (0, 1):
            low, high = result.cdf(d, y).ci
            assert low <= source.cdf(d, y) <= high < low + 0.1


def test_full_compliance_and_few_clusters_are_not_refused():
    frame = cohort(400)
    study = nbiv.Study(frame.assign(z=frame["d"]), "y", "d", "z")
    fits = nbiv.estimate(study, ["fixed", "crude"], **QUICK)
    assert fits["fixed"].estimate == pytest.approx(fits["crude"].estimate, abs=0.02)
    study = nbiv.Study(frame.assign(c=np.arange(400) % 4), "y", "d", "z", cluster="c")
    assert said(nbiv.estimate(study, "2sls"), "only 4 clusters")


def test_gamma_cannot_bypass_a_dichotomized_instrument():
    study = nbiv.Study(cohort(400), "y", "d", "z").dichotomized(0.5)
    with pytest.raises(InputError, match="leave gamma out"):
        nbiv.estimate(study, "fixed", gamma="z")


def villages(n=1500):
    frame = cohort(n)
    return frame.assign(village=[f"v{k % 50}" for k in range(n)])


def test_a_dominant_cluster_is_named_in_the_summary_alone():
    frame = villages()
    frame.loc[frame["village"] == "v7", "y"] += 40 * frame["z"]
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", cluster="village"), "2sls")
    assert said(fit, "One cluster carries")
    assert "It is the one where 'village' is v7." in " ".join(fit.summary().split())
    assert "v7" not in str(fit.to_dict())


@pytest.mark.parametrize("whole", [True, False])
def test_clusters_without_any_outcome_are_warned_of(whole):
    frame = villages()
    frame.loc[frame.index % 50 < 20 if whole else frame["e"] > 0.25, "y"] = np.nan
    study = nbiv.Study(frame, "y", "d", "z", cluster="village", missing="adjust")
    fit = nbiv.estimate(study, "2sls", **QUICK)
    assert said(fit, "In 20 of the 50 clusters of 'village', with 600 rows") == whole
    assert said(fit, "no outcome was observed") == whole
