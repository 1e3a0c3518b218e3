from pathlib import Path

import numpy as np
import pytest

from nbiv import InputError, Study, read

SAVED = Path(__file__).parent / "saved"  # by make.R


@pytest.fixture(scope="module")
def odd():
    return read(SAVED / "odd.rda")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("scaled", np.array([-2, -1, 0, 3]) / np.sqrt(14 / 3)),
        ("stay", [1, 2, 3, 5]),
        ("means", [2.25, 3, 2.25, 3]),
        ("series", [5, 6, 7, 8]),
        ("as_is", [4, 3, 2, 1]),
        ("age", [np.nan, 40, 50, np.nan]),
        ("count", [1, np.nan, np.nan, 2]),
        ("tagged", [1, np.nan, 2, 3]),
    ],
)
def test_vectors_in_any_dress(odd, name, values):
    np.testing.assert_allclose(odd[name].astype(float), values)


def test_labels(odd):
    assert odd["with_na"].dropna().tolist() == ["a", "b", "a"]
    assert odd["sex"].tolist() == ["Male", "Female", "Female", "Male"]


def test_declared_values_drop_the_rows_that_they_drop_from_spss(odd):
    ours, theirs = (Study(f, "y", "d", "z", ["age"]) for f in (odd, read(SAVED / "declared.sav")))
    assert ours.dropped == theirs.dropped == {"age": 2}
    np.testing.assert_array_equal(ours.x, theirs.x)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("powers", "'poly', not a vector"),
        ("survival", "'Surv', not a vector"),
        ("nested", "'data.frame'"),
        ("clock", "'POSIXlt'"),
        ("visits", "a list"),
        ("twice", "2 columns answer"),
    ],
)
def test_a_column_that_cannot_be_read_matters_only_in_a_role(odd, name, cause):
    assert Study(odd, "y", "d", "scaled").notes == []
    with pytest.raises(InputError, match=cause):
        Study(odd, "y", "d", "z", [name])


def test_such_a_column_can_be_replaced(odd):
    assert Study(odd.assign(powers=odd["z"] ** 2), "y", "d", "powers").n == 4


@pytest.mark.parametrize("name", ["raw.rds", "model.rda"])
def test_what_cannot_be_parsed_is_not_called_damage(name):
    with pytest.raises(InputError, match="raw bytes or a fitted model"):
        read(SAVED / name)


def test_a_time_without_a_zone_is_local_and_a_period_is_no_number(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    frame = read(SAVED / "local.rds")
    found = Study(frame, "end", "d", "z", entry="start", status="dead", horizon=11)
    assert found.follow_up.time.tolist() == [10, 11, 12]
    assert "no time zone" in found.notes[0]
    with pytest.raises(InputError, match="an R 'Period'"):
        Study(frame, "period", "d", "z")


@pytest.mark.parametrize(
    ("file", "name", "value"),
    [
        ("lists.rda", "alone", 1),
        ("lists.rda", None, 1),
        ("lists.rda", "study$baseline", 2),
        ("lists.rda", "study$waves[[2]]", 4),
        ("list.rds", "baseline", 2),
        ("wrapped.rda", None, 5),
    ],
)
def test_a_data_frame_is_chosen_by_name_even_inside_a_list(file, name, value):
    frame = read(SAVED / file, frame=name)
    assert frame["k"].tolist() == [value] * 2
    assert ("was read" in str(frame.attrs)) == (file == "wrapped.rda")


@pytest.mark.parametrize(
    ("file", "name", "cause"),
    [
        ("list.rds", None, r"3 data frames: 'baseline', 'waves\[\[1]]'.*frame="),
        ("lists.rda", "study", r"Choose from: alone, study\$baseline"),
        ("people.rds", "people", "has no name"),
        ("people.dta", "people", "this is a Stata file"),
    ],
)
def test_a_choice_that_is_missing_or_wrong_is_refused(file, name, cause):
    with pytest.raises(InputError, match=cause):
        read(SAVED / file, frame=name)
