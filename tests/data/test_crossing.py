"""Crossed categories, such as "court:year"."""

import numpy as np
import pytest

import nbiv
from tests.golden.linear import panel

FRAME = panel().assign(court=lambda f: f["state"] % 5, year=lambda f: f["year"] % 3 + 2000)
BY_HAND = FRAME.assign(cell=FRAME["court"].astype(str) + "-" + FRAME["year"].astype(str))


def study(frame, **roles):
    return nbiv.Study(frame, "y", "d", **{"instrument": "z", "dose": True} | roles)


@pytest.mark.parametrize("role", ["covariates", "instrument", "cluster"])
def test_it_is_the_column_that_one_would_make(role):
    crossed, made = (
        nbiv.estimate(study(frame, **{role: name}), "2sls")
        for frame, name in ((FRAME, "court:year"), (BY_HAND, "cell"))
    )
    assert (crossed.estimate, crossed.se) == pytest.approx((made.estimate, made.se))
    assert "court:year" not in FRAME


def test_a_real_column_of_that_name_wins():
    frame = FRAME.assign(**{"Court:Year": FRAME["x"]})
    assert study(frame, covariates="court:year").x[:, 0].tolist() == FRAME["x"].tolist()


def test_a_row_that_lacks_a_part_lacks_the_whole():
    frame = FRAME.assign(
        year=FRAME["year"].mask(FRAME.index < 4, -9), court=FRAME["court"].mask(FRAME.index == 9)
    )
    assert study(frame, covariates="court:year", na=-9).dropped == {"court:year": 5}


def test_labels_with_colons_stay_apart():
    frame = FRAME.assign(a=["p:q", "p"] * 450, b=["r", "q:r"] * 450)
    assert len(study(frame, covariates="a:b").x_names) == 1


def test_groups_and_new_rows_know_it():
    one = study(FRAME, covariates="court:year")
    np.testing.assert_array_equal(one.encode(FRAME[["court", "year"]][:50]), one.x[:50])
    fit = nbiv.estimate(one, learners="glm", folds=2, repeats=1)
    assert fit.by_group("court:year").table.index[0] == "0:2000"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("court:yaer", "Did you mean 'year'"),
        ("court:x", "a level for each value of 'x'"),
        ("court:t", "is the treatment"),
    ],
)
def test_parts_that_cannot_be_crossed_are_refused(name, cause):
    with pytest.raises(nbiv.InputError, match=cause):
        nbiv.Study(FRAME.assign(t=FRAME["d"] > 0), "y", "t", "z", name)


@pytest.mark.parametrize("name", ["i.year", "C(year)", "court#year"])
def test_another_programs_spelling_gets_nbivs(name):
    with pytest.raises(nbiv.InputError, match=r"a:b.*categorical="):
        study(FRAME, covariates=name)


def test_a_category_without_a_role_is_said_to_adjust_for_nothing():
    assert "'year' is categorical but has no role" in study(FRAME, categorical="year").notes[0]
    assert "no role" not in str(study(FRAME, covariates="YEAR", categorical="year").notes)


@pytest.mark.parametrize("role", ["covariates", "instrument"])
def test_a_part_that_could_be_an_amount_must_be_declared(role):
    frame = FRAME.assign(age=20 + FRAME.index % 7, sex=FRAME.index % 2)
    with pytest.raises(nbiv.InputError, match=r"each value of 'age'.*categorical=.*product"):
        study(frame, **{role: "age:sex"})
    for declared in ("age", "age:sex"):
        setup = study(frame, **{role: "age:sex"}, categorical=declared).setup
        (column,) = (setup.instruments if role == "instrument" else setup.covariates).columns
        assert len(column.levels) == 14
