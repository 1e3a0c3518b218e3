from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nbiv import InputError, Study
from nbiv.files import limits

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
ROLES = {"outcome": "y", "treatment": "d", "instrument": "z", "covariates": ["age", "site"]}
N = 60


def cohort(seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=N),
            "d": np.tile([0, 1], N // 2),
            "z": rng.normal(size=N),
            "age": rng.integers(20, 90, N),
            "site": np.tile(["b", "a", "c"], N // 3),
            "w": rng.uniform(1, 5, N),
        }
    )


def study(roles=None, **columns):
    return Study(cohort().assign(**columns), **ROLES | (roles or {}))


def cycle(*values):
    return pd.Series(list(values) * N, dtype=object)[:N]


def assert_same(first, second):
    for name in "ydzxw":
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), strict=True)


def test_arrays_by_hand():
    frame = pd.DataFrame(
        {
            "Y ": ["Dead", "alive", "dead ", "alive", "alive"],
            "d": ["Yes", "no", "NO", "yes", "."],
            "z": [10, 2, 2, 5, 7],
            "site": ["b", "a", "c", "B", "only here"],
            "age": ["30", " 41.5", "50", "60", None],
            "w": [1, 1, 2, 4, 100],
            "family": ["07", "7", "07", "x", "x"],
        },
        index=list("vwxyz"),
    )
    found = Study(frame, "y", "d", "z", ["site", "age"], ["z"], weights="w", cluster="family")
    assert (found.y.tolist(), found.d.tolist()) == ([1, 0, 1, 0], [1, 0, 0, 1])
    assert (found.z.tolist(), found.z_names) == (
        [[0, 1], [0, 0], [0, 0], [1, 0]],
        ["z[5]", "z[10]"],
    )
    assert found.x.tolist() == [[1, 0, 30], [0, 0, 41.5], [0, 1, 50], [1, 0, 60]]
    assert found.w.tolist() == [0.5, 0.5, 1, 2]
    assert found.clusters.tolist() == [0, 1, 0, 2]
    assert (found.n, found.n_input, found.dropped) == (4, 5, {"d": 1, "age": 1})
    assert found.frame.equals(frame[:4])
    assert found.response.levels == (0, 1)
    assert "'Dead' is the event" in " ".join(found.notes)


def test_no_covariates_and_several_instruments():
    found = study({"instrument": ["z", "site"], "covariates": []})
    assert (found.x.shape, found.z_names) == ((N, 0), ["z", "site[b]", "site[c]"])
    assert found.response.levels is None


@pytest.mark.parametrize(
    ("untreated", "treated", "option"),
    [
        (False, True, None),
        ("FALSE", "true", None),
        ("N", "Y", None),
        ("0", "1.0", None),
        ("control", "Treated", None),
        (1, 2, 2),
        (2.0, 1.0, "1"),
        (1, 0, 0),
        (True, False, "false"),
        ("placebo", "Drug", "drug"),
    ],
)
def test_treatment_codings(untreated, treated, option):
    assert_same(study({"treated": option}, d=cycle(untreated, treated).infer_objects()), study())


def test_the_order_of_categories_does_not_decide_who_is_treated():
    assert_same(study(d=pd.Categorical(cycle("no", "yes"), ["yes", "no"])), study())


def test_labels_that_only_look_alike_stay_apart():
    assert study(site=cycle("AA", "Aa", "aa")).x.shape == (N, 3)
    assert study(site=pd.Categorical(cycle("AA", "Aa"), ["AA", "Aa", "aa"])).x.shape == (N, 2)
    assert study(site=cycle("01", "02", "10")).x_names == ["age", "site[02]", "site[10]"]


CONVERSIONS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda frame: frame.astype(object),
    "text": lambda frame: frame.map(str),
    "arrow table": pyarrow.table,
    "decimal": lambda frame: frame.assign(y=frame["y"].map(Decimal)),
    "categorical": lambda frame: frame.astype({"d": "category", "site": "category"}),
    "boolean": lambda frame: frame.astype({"d": "boolean"}),
    "arrow boolean": lambda frame: frame.astype({"d": "boolean"}).astype({"d": "bool[pyarrow]"}),
    "arrow dictionary": lambda frame: pa.table(frame.astype({"site": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "repeated index": lambda frame: frame.set_axis([0] * N),
    "multi-index": lambda frame: frame.set_index(["site", "w"], drop=False),
    "polars": lambda frame: pl.from_pandas(frame.convert_dtypes()),
    "polars categorical": lambda frame: pl.from_pandas(frame).cast(
        {"site": pl.Categorical, "d": pl.Boolean}
    ),
    "polars enum": lambda frame: pl.from_pandas(frame).cast({"site": pl.Enum(list("abcd"))}),
}


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_dtypes_and_indexes_do_not_matter(kind):
    frame = cohort()
    for row, name in enumerate(["y", "d", "age", "site"]):
        frame[name] = frame[name].mask(frame.index == row)
    found = Study(CONVERSIONS[kind](frame), **ROLES, as_is=["age"] if kind == "text" else [])
    assert_same(found, Study(cohort()[4:], **ROLES))
    assert found.dropped == {"y": 1, "d": 1, "age": 1, "site": 1}


FAULTS = [
    ({"outcome": "Age2"}, {}, "Unknown column 'Age2'. Did you mean 'age'"),
    ({"outcome": "AGE"}, {}, "'age' is given as outcome and as covariate"),
    ({"covariates": ["age", "age"]}, {}, "'age' is given twice"),
    ({"covariates": ["aGe"]}, {"Age": 1}, "2 columns answer to 'aGe'"),
    ({"instrument": []}, {}, "at least one instrument"),
    ({"weights": np.ones(N)}, {}, "weights must be the name of one column"),
    ({"categorical": ["y"]}, {}, "'y' is the outcome"),
    ({"missing": "ignore"}, {}, "value for missing"),
    ({"missing": "error"}, {"age": cycle(1, 2, None)}, "20 of 60 rows: 'age' lacks 20"),
    ({}, {"age": np.nan}, "None of the 60 rows is complete: 'age'"),
    ({}, {"d": cycle(0, 1, 2)}, "'d' must take two values, but takes 3"),
    ({}, {"d": 1}, "'d' must take two values, but takes 1"),
    ({}, {"d": cycle(1, 2)}, "'d'.*treated="),
    ({}, {"d": cycle("F", "M")}, "'d'.*treated="),
    ({"treated": "drug"}, {}, "'drug' is not a value of the treatment 'd'"),
    ({}, {"y": cycle("relapse", "remission")}, "outcome 'y'.*event="),
    ({}, {"y": 3}, "outcome 'y' is constant"),
    ({}, {"z": cycle(1, 1, 2), "age": cycle(1, 2, None)}, "instrument 'z' is constant"),
    ({}, {"z": np.r_[1, np.inf, np.ones(N - 2)]}, "'z' is infinite.*row 2"),
    ({}, {"z": cycle("1", "-Inf")}, "'z' is infinite"),
    ({}, {"z": 1j}, "'z' holds complex"),
    ({}, {"age": cycle(30, 40, "unknown")}, "'age' looks numeric but holds 'unknown'.*row 3"),
    ({}, {"age": cycle(30, "?", "?", "?", 40)}, "'age' looks numeric"),
    ({}, {"age": pd.Categorical([*map(str, range(N - 1)), "x"])}, "'age' looks numeric"),
    ({}, {"age": cycle("1,5", "2,5")}, "'age' looks numeric.*decimal="),
    ({}, {"age": cycle(*(f"{i} y" for i in range(25)))}, "'age' looks numeric.*plain numbers"),
    ({}, {"age": cycle("31/01/2020", "01/02/2020")}, "'age' holds dates"),
    ({}, {"age": pd.date_range("2020", periods=N)}, "'age' holds dates"),
    ({}, {"age": cycle([1], [2])}, "'age' holds lists"),
    ({}, {"site": [f"P{i}x" for i in range(N)]}, "'site' looks like an ID"),
    ({}, {"z": range(1, N + 1)}, "'z' looks like an ID or a row number"),
    ({"instrument": "eid"}, {"eid": np.arange(N) ** 2}, "'eid' looks like an ID"),
    ({"weights": "w"}, {"w": cycle(1, -1)}, "'w' are negative.*row 2"),
    ({"weights": "w"}, {"w": np.inf}, "'w' is infinite"),
    ({"weights": "w"}, {"w": "heavy"}, "'w' must be numeric"),
    ({"cluster": "w"}, {"w": 1}, "'w' puts every row in one cluster"),
]


@pytest.mark.parametrize(("roles", "columns", "message"), FAULTS, ids=[f[2] for f in FAULTS])
def test_faults_are_named(roles, columns, message):
    with pytest.raises(InputError, match=message):
        study(roles, **columns)


def test_categorical_settles_a_mix_of_numbers_and_words():
    found = study({"categorical": "age"}, age=cycle(10, "3a", 2))
    assert found.x_names[:2] == ["age[10]", "age[3a]"]


@pytest.mark.parametrize("limit", ["MAX_LEVELS", "MAX_TERMS", "MAX_CELLS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        study()


def test_new_rows_are_coded_as_the_study_was():
    found = study()
    new = pd.DataFrame({"SITE": ["C ", "a"], "age": [50, 60]})
    assert found.encode(new).tolist() == [[50, 0, 1], [60, 0, 0]]
    for change, message in [
        ({"SITE": "d"}, "holds 'd', which the study did not"),
        ({"age": [1, None]}, "'age' is missing in 1"),
        ({"age": "old"}, "'age' must be numeric"),
    ]:
        with pytest.raises(InputError, match=message):
            found.encode(new.assign(**change))


def test_terms_and_labels_of_other_columns():
    found = study(sex=cycle("F", "m", "f "), gaps=cycle(1, None))
    coded, names = found.terms(["sex", "age"])
    assert (coded[:3, 0].tolist(), names) == ([0, 1, 0], ["sex[m]", "age"])
    assert found.labels("sex")[:3].tolist() == ["F", "m", "F"]
    for method in (found.terms, found.labels):
        with pytest.raises(InputError, match="'gaps' is missing in 30"):
            method("gaps")


def test_a_weighted_quantile_by_hand():
    # The middles of the weights are 0.5, 1.5, 2.5 and 6.5; halfway, 3.5, is a quarter from 3 to 4.
    frame = pd.DataFrame({"y": range(4), "d": [0, 1] * 2, "z": [1, 2, 3, 4], "w": [1, 1, 1, 7]})
    found = Study(frame, "y", "d", "z", weights="w").dichotomized(0.5)
    assert (found.z[:, 0].tolist(), found.z_names) == ([0, 0, 0, 1], ["z >= 3.25"])


@pytest.mark.parametrize(
    ("roles", "q", "message"),
    [
        ({}, 50, "between 0 and 1"),
        ({}, 0.5, "ties leave no row below"),
        ({"instrument": ["z", "w"]}, 0.9, "several columns"),
        ({"categorical": "z"}, 0.9, "a category"),
    ],
)
def test_instruments_that_cannot_be_dichotomized(roles, q, message):
    with pytest.raises(InputError, match=message):
        study(roles, z=cycle(0, 0, 0, 1)).dichotomized(q)


@seeded
@given(st.integers(0, 10**6), st.floats(0.01, 0.99), st.floats(1e-6, 1e6))
def test_equal_weights_give_the_plain_quantile(seed, q, weight):
    frame = cohort(seed).assign(w=weight)
    whole = Study(frame, **ROLES, weights="w")
    halved = whole.dichotomized(q)
    np.testing.assert_array_equal(halved.z[:, 0], frame["z"] >= frame["z"].quantile(q))
    np.testing.assert_array_equal(whole.z[:, 0], frame["z"])
    assert (whole.setup.threshold, halved.setup.threshold) == (None, q)


@seeded
@given(st.integers(0, 10**6), st.permutations(range(N)), st.floats(0.3, 0.9))
def test_the_order_of_rows_only_orders_the_arrays(seed, order, q):
    frame = cohort(seed).round({"z": 1})
    first, second = (
        Study(rows, **ROLES, weights="w").dichotomized(q) for rows in (frame, frame.take(order))
    )
    for name in "ydzxw":
        np.testing.assert_allclose(getattr(first, name)[order], getattr(second, name))


@seeded
@given(st.sets(st.tuples(st.integers(0, N - 1), st.sampled_from(list(cohort()))), max_size=15))
def test_gaps_drop_exactly_the_rows_that_pandas_drops(gaps):
    frame = cohort().astype(object)
    for row, name in gaps:
        frame.loc[row, name] = None
    before, used = frame.copy(), frame.drop(columns="w")
    found = Study(frame, **ROLES)
    assert_same(found, Study(used.dropna(), **ROLES))
    assert found.dropped == {name: n for name, n in used.isna().sum().items() if n}
    np.testing.assert_array_equal(found.encode(found.frame), found.x)
    pd.testing.assert_frame_equal(frame, before)
