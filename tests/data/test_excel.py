import zipfile

import openpyxl
import pandas as pd
import pytest

from nbiv import InputError, Study, read
from nbiv.data import join_by_id
from nbiv.files import excel


@pytest.fixture
def load(tmp_path):
    def load(ages, name="age", formats=(), edit=None):
        book = openpyxl.Workbook()
        book.active.append(["y", "d", "z", name])
        for i, age in enumerate(ages):
            book.active.append([i * i, i % 2, i % 3, age])
        for place, shown in formats:
            for (cell,) in book.active[place]:
                cell.number_format = shown
        book.save(path := tmp_path / "a.xlsx")
        if edit:  # what other programs write, and openpyxl does not
            with zipfile.ZipFile(path) as old, zipfile.ZipFile(path := tmp_path / "b", "w") as new:
                for member in old.namelist():
                    text = old.read(member).decode().replace("<v></v>", "<v />")
                    new.writestr(member, text.replace(*edit))
        return read(path)

    return load


def test_an_empty_cell_with_a_format_does_not_widen_the_table(load, monkeypatch):
    widths, assemble = [], excel.assemble
    monkeypatch.setattr(excel, "assemble", lambda *a: widths.append(len(a[0])) or assemble(*a))
    assert load([30, 40, 50], formats=[("XFD3:XFD3", "0.0")]).shape == (3, 4)
    assert widths == [4]


def test_ages_shown_with_a_zero_are_numbers(load):
    frame = load([7, 41, 7, 9], formats=[("D2:D5", "00")])
    assert Study(frame, "y", "d", "z", ["age"]).x[:, 0].tolist() == [7, 41, 7, 9]


@pytest.mark.parametrize(
    ("name", "values"), [("patient_id", [7, 41]), ("zip", [7, 41, 7]), ("patient", range(1, 60))]
)
def test_ids_and_codes_keep_the_zeros_that_they_show(load, name, values):
    frame = load(values, name, formats=[("D2:D60", "000")])
    assert frame[name].tolist() == [f"{value:03}" for value in values]


def test_numbers_shown_with_zeros_join_as_they_are_shown(load):
    frame = load([7, 41], "patient", formats=[("D2:D3", "000")])
    scores = pd.DataFrame({"patient": ["041", "007"], "prs": [1, 2]})
    assert join_by_id(frame, scores, "patient").frame["prs"].tolist() == [2, 1]


def test_a_column_of_formulas_without_results_is_refused_only_in_a_role(load):
    frame = load(["=30+1", "=30+2", "=30+3"])
    assert Study(frame, "y", "d", "z").n == 3
    with pytest.raises(
        InputError, match=r"3 formulas \(the first in D2\) .* without their results"
    ):
        Study(frame, "y", "d", "z", ["age"])


def warnings_of(frame):
    return " ".join(Study(frame, "y", "d", "z", ["age"]).warnings)


def test_some_formulas_without_results_are_named_as_the_cause_of_the_gaps(load):
    frame = load([30, 40, "=30+1", 50, "=30+2", 60])
    assert "2 formulas (the first in D4) were saved without their results" in warnings_of(frame)
    assert "formulas" not in warnings_of(frame.fillna(31))


@pytest.mark.parametrize(
    ("edit", "warned"),
    [
        (("<v />", "<v>31</v>"), False),
        (("<v />", "<v>0</v>"), True),
        (("><f>", ' t="str"><f>'), False),
    ],
    ids=["calculated", "zeros, as XlsxWriter leaves", "calculated to an empty text"],
)
def test_formulas_with_results(load, edit, warned):
    frame = load([30, 40, "=30+1", 50, "=30+1", 60], edit=edit)
    assert ("formulas" in warnings_of(frame)) == warned


def test_numbers_shown_with_zeros_may_be_a_category(load):
    frame = load([7, 41, 7, 9], "unit", formats=[("D2:D5", "0000")])
    assert "categorical=" in Study(frame, "y", "d", "z", ["unit"]).warnings[0]
    assert Study(frame, "y", "d", "z", ["unit"], ["unit"]).x.tolist() == [
        [0, 0],
        [0, 1],
        [0, 0],
        [1, 0],
    ]
