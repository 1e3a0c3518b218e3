"""Tables of counts."""

import numpy as np
import pandas as pd
import pytest

import nbiv

QUICK = {"learners": "glm", "folds": 2, "repeats": 1}


def cohort(n=4000):
    rng = np.random.default_rng(0)
    z, x, u = rng.integers(3, size=n), rng.integers(2, size=n), rng.random(n)
    d = rng.binomial(1, 0.1 + 0.25 * z + 0.3 * u)
    return pd.DataFrame({"y": rng.binomial(1, 0.1 + 0.2 * d + 0.5 * u), "d": d, "z": z, "x": x})


TABLE = cohort().value_counts().reset_index(name="people")


def study(frame, **roles):
    return nbiv.Study(frame, "y", "d", "z", "x", **roles)


@pytest.mark.slow
def test_a_table_gives_what_its_expanded_rows_give():
    table = TABLE.assign(w=1 + TABLE["x"] / 2, y=TABLE["y"].mask(TABLE.index == 5))
    table.loc[7, "people"] = 0
    expanded = table.loc[table.index.repeat(table["people"])]
    counted, rows = (
        nbiv.compare(study(frame, weights="w", **roles), **QUICK)
        for frame, roles in ((table, {"counts": "people"}), (expanded, {}))
    )
    pd.testing.assert_frame_equal(counted.table, rows.table)
    assert counted.warnings == rows.warnings
    assert (
        nbiv.describe(counted.study).to_dict()["flow"]
        == nbiv.describe(rows.study).to_dict()["flow"]
    )
    assert counted.study.dropped == {"y": table["people"][5]}


def test_the_order_of_the_people_changes_no_linear_result():
    counted, rows = (
        nbiv.estimate(s, "2sls") for s in (study(TABLE, counts="people"), study(cohort()))
    )
    assert (counted.estimate, counted.se, counted.n) == pytest.approx(
        (rows.estimate, rows.se, 4000)
    )
    assert not counted.findings


def test_weights_that_look_like_counts_are_refused():
    with pytest.raises(nbiv.InputError, match=r"of 24 people, not 4,000\. If each row.*counts="):
        study(TABLE, weights="people")
    with pytest.raises(nbiv.InputError, match="look like counts"):  # it is by x too
        nbiv.Study(TABLE, "y", "d", "z", weights="people")
    assert study(TABLE, weights="people", as_is="people").n == 24
    survey = cohort().assign(w=np.arange(4000) % 7 + 1, freq=2)
    assert study(survey, weights="w").n == 4000
    assert study(TABLE.assign(w=TABLE["people"] / 7), weights="w").n == 24
    with pytest.raises(nbiv.InputError, match="look like counts"):
        study(survey, weights="freq")


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_means_of_cells_take_weights_and_not_counts(scale):
    cells = cohort().groupby(["d", "z", "x"])["y"].agg(y="mean", n="size").reset_index()
    cells["y"] *= scale
    with pytest.raises(nbiv.InputError, match=r"means or shares.*weights='n'"):
        study(cells, counts="n")
    assert (study(cells, weights="n").n, study(cells, counts="n", as_is="n").n) == (12, 4000)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([1, 2.5], "whole numbers.*row 2"),
        ([-1, 2], "whole numbers.*row 1"),
        ([1, None], "whole numbers.*row 2"),
        (["few", "many"], "must be numeric"),
        ([0, 0], "all zero"),
        ([1, 10**9], "the limit is"),
    ],
)
def test_bad_counts_are_refused(counts, cause):
    with pytest.raises(nbiv.InputError, match=cause):
        study(TABLE.assign(people=counts * 12), counts="people")
