import numpy as np
import pytest
from scipy.stats import chi2

import nbiv
from nbiv.simulation import design


def test_overidentification_detects_a_direct_effect(study_of):
    frame = design("no-interaction").sample(4000, seed=0)
    valid, invalid = (
        nbiv.estimate(study_of(frame.assign(y=y)), learners="gam", repeats=2).overidentification()
        for y in (frame["y"], frame["y"] + 0.05 * frame["z"] ** 2)
    )
    assert (valid.df, invalid.df) == (2, 2)
    assert invalid.p_value < 0.001 < valid.p_value
    assert valid.p_value == pytest.approx(chi2.sf(valid.statistic, 2))
    assert "disagree" in str(invalid)


def test_overidentification_reports_progress_and_does_not_depend_on_workers(golden_frame, study_of):
    steps = []
    one, two = (
        nbiv.estimate(study_of(golden_frame), "2sls", n_jobs=n_jobs).overidentification(
            progress=lambda *step: steps.append(step)
        )
        for n_jobs in (1, 2)
    )
    assert one.statistic == two.statistic
    assert steps == [(1, 2), (2, 2)] * 2


def test_overidentification_without_covariates_is_hansens_test():
    from linearmodels.iv import IVGMM

    frame = design("categorical").sample(20_000, seed=0)
    frame["y"] += 0.03 * (frame["z"] == 2)
    study = nbiv.Study(frame, "y", "d", "z", categorical=["z"])
    found = nbiv.estimate(study, learners="glm", repeats=1).overidentification()
    expected = IVGMM(study.y, np.ones(study.n), study.d, study.z).fit().j_stat
    assert found.df == expected.df
    assert found.statistic == pytest.approx(expected.stat, rel=0.05)


def test_a_binary_instrument_leaves_nothing_to_test(golden_frame, study_of):
    test = nbiv.estimate(
        study_of(golden_frame).dichotomized(0.5), learners="glm"
    ).overidentification()
    assert test.df == 0
    assert np.isnan(test.p_value)
    assert "nothing to test" in str(test)


def test_the_verdict_is_at_the_fits_level(golden_frame, study_of):
    study = study_of(golden_frame)
    p = nbiv.estimate(study, "2sls").overidentification().p_value
    for alpha, fails in ((0.99 * p, False), (1.01 * p, True)):
        test = nbiv.estimate(study, "2sls", level=1 - alpha).overidentification()
        assert ("do not refute" not in test.text, bool(test.warnings)) == (fails, fails)
