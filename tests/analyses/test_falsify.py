import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import nbiv
from reproduce.trust.validity import Cohort

QUICK = {"learners": "glm", "repeats": 1, "folds": 3}
COHORT = Cohort(1200)
FRAME = COHORT.frame(np.random.default_rng(0))
FRAME["bad"] = FRAME["own"] + FRAME["confounder"]
FRAME["stage"] = np.array(["I", "II", "III"])[FRAME.index % 3]
FRAME["sex"] = np.array(["female", "male"])[FRAME.index % 2]
STUDY, X = COHORT.study(FRAME), ["x1", "x2", "x3"]


def test_rows_are_2sls_and_least_squares_with_the_column_as_outcome():
    table = nbiv.falsify(STUDY, ["bad", "gappy", "x1"], "2sls").table
    for name, others in (("bad", X), ("x1", ["x2", "x3"]), ("gappy", X)):
        expected = nbiv.estimate(nbiv.Study(FRAME, name, "d", "z", others), "2sls")
        assert table.loc[name, "estimate"] == pytest.approx(expected.estimate)
        ends = tuple(table.loc[name, ["low", "high"]])
        assert ends == pytest.approx(expected.robust_set().intervals[0], abs=0.05 * expected.se)
        assert table.loc[name, "se"] == pytest.approx(expected.se, rel=0.01)
        design = sm.add_constant(FRAME[["d", *others]].astype(float))
        crude = sm.OLS(FRAME[name], design, missing="drop").fit()
        assert table.loc[name, "treatment"] == pytest.approx(crude.params["d"])
    assert list(table["n"]) == [1200, FRAME["gappy"].count(), 1200]


def test_covariates_are_left_out_of_the_joint_test_and_of_holms():
    found = nbiv.falsify(STUDY, ["x1", "skewed", "gappy", "stage", "sex"], **QUICK)
    table = found.table
    assert list(table.index) == ["x1", "skewed", "gappy", "stage[II]", "stage[III]", "sex"]
    assert table.loc["x1", "p_value"] < 1e-6
    assert (found.test.df, found.labels[-1]) == (5, "sex[male]")
    p = table["p_value"][1:].sort_values()
    np.testing.assert_allclose(
        table["p_holm"][p.index], (p * [5, 4, 3, 2, 1]).cummax().clip(upper=1)
    )
    assert found.test == nbiv.falsify(STUDY, ["skewed", "gappy", "stage", "sex"], **QUICK).test
    json.dumps(found.to_dict(), allow_nan=False)
    assert nbiv.falsify(STUDY, "x1", "2sls").test.df == 0


def test_an_imbalance_is_named_and_has_the_columns_units():
    found = nbiv.falsify(STUDY, ["bad", "sex"], **QUICK)
    assert "associated with 'bad'" in found.warnings[0]
    scaled = nbiv.falsify(COHORT.study(FRAME.assign(bad=7 - 100 * FRAME["bad"])), "bad", **QUICK)
    assert scaled.table.loc["bad", "estimate"] == pytest.approx(
        -100 * found.table.loc["bad", "estimate"]
    )
    # The p-value is far below approx's own absolute tolerance.
    assert scaled.test.p_value == pytest.approx(found.table.loc["bad", "p_value"], rel=1e-6, abs=0)


@pytest.mark.slow
def test_judges_do_not_inherit_the_treatments_imbalance():
    """Many weak levels fit their own rows' treatments, and so their confounders."""
    found = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        judge, (u, x) = rng.integers(60, size=600), rng.normal(size=(2, 600))
        d = 0.15 * rng.normal(size=60)[judge] + u + x > 0
        frame = pd.DataFrame({"y": d + u, "d": d, "judge": judge, "u": u, "x": x})
        study = nbiv.Study(frame, "y", "d", "judge", "x", categorical="judge")
        found.append(nbiv.falsify(study, ["u", "x"], **QUICK).table["p_value"])
    assert np.mean(np.array(found) < 0.05) < 0.2


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("d", "the treatment"),
        ([], "at least one"),
        ("nope", "Unknown column"),
        ("one", "constant"),
        ("twice", "determine 'twice'"),
    ],
)
def test_columns_that_cannot_be_tested_are_refused(columns, message):
    study = COHORT.study(FRAME.assign(one=1, twice=2 * FRAME["x1"]))
    with pytest.raises(nbiv.InputError, match=message):
        nbiv.falsify(study, columns, "2sls")


def test_a_weak_instrument_is_only_a_note_since_the_tests_hold():
    noise = np.random.default_rng(1).normal(size=len(FRAME))
    found = nbiv.falsify(COHORT.study(FRAME.assign(z=noise)), ["sex"], "2sls").findings
    assert [each.severity for each in found if each.check == "weak-instrument"] == ["note"]
