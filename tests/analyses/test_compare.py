"""`compare` shows every method that can run, and says why the others cannot."""

import numpy as np
import pandas as pd
import pytest

import nbiv
from reproduce.trust.field.leaks import Areas

QUICK = {"learners": "glm", "folds": 2, "repeats": 1}


def dosed(z, x, rng):
    u, own, error = rng.normal(size=(3, len(z)))
    d = z + 2 * u + own
    frame = pd.DataFrame({"y": d + 0.02 * x - 3 * u + error, "d": d, "z": z, "x": x})
    return nbiv.Study(frame, "y", "d", "z", "x", dose=True)


def test_a_class_size_rule_gives_the_linear_estimate(tmp_path):
    rng = np.random.default_rng(0)
    enrolment = rng.integers(10, 160, 2000)
    result = nbiv.compare(dosed(enrolment / np.ceil(enrolment / 40), enrolment, rng), **QUICK)
    assert result.main.estimate == result.fits["2sls"].estimate
    assert result.main.estimate == pytest.approx(1, abs=3 * result.main.se)
    assert "rests on the covariates entering linearly" in result.main.warnings[0]
    assert "Only a linear method can use it" in " ".join(result.summary().split())
    assert result.to_dict()["decomposition"] is None
    nbiv.report.write_report(result, tmp_path / "page.html")
    assert "by linear instrumental variables" in (tmp_path / "page.html").read_text()


def test_covariates_that_only_label_the_instruments_groups_get_the_advice_to_cluster():
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, 40))[:, rng.integers(40, size=2000)]
    assert "cluster=" in nbiv.compare(dosed(z, x, rng), **QUICK).main.warnings[0]


def test_with_no_usable_instrument_the_methods_that_ignore_it_remain():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    result = nbiv.compare(dosed(2 * x, x, rng), **QUICK)
    assert list(result.fits) == ["crude", "adjusted"]
    assert result.warnings[0].startswith("2sls; rm; rm, dichotomized are left out: ")


@pytest.mark.parametrize(
    "bad", [{"folds": 1}, {"learners": "glmm"}, {"n_jobs": 0}, {"se": "hc9"}, {"splits": [3]}]
)
def test_a_bad_argument_is_an_error_and_not_a_row_left_out(golden_frame, study_of, bad):
    with pytest.raises(nbiv.InputError):
        nbiv.compare(study_of(golden_frame), **QUICK | bad)


def test_groups_that_are_found_cluster_every_row():
    result = nbiv.compare(Areas(2000, 50).study(np.random.default_rng(0)), **QUICK)
    assert all(fit.se_kind.startswith("clustered") for fit in result.fits.values())
