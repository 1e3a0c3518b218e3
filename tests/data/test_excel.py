import re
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
                    new.writestr(member, re.sub(*edit, text))
        return read(path)

    return load


@pytest.mark.parametrize("edit", [None, ('<c r="XFD3".*?(/>|</c>)', '<c r="XFD3"><v>1</v></c>')])
def test_a_cell_in_the_last_column_does_not_widen_the_table(load, monkeypatch, edit):
    widths, assemble = [], excel.assemble
    monkeypatch.setattr(excel, "assemble", lambda *a: widths.append(len(a[0])) or assemble(*a))
    frame = load([30, 40, 50], formats=[("XFD3:XFD3", "0.0")], edit=edit)
    assert [frame.shape[1]] == widths == [5 if edit else 4]


def test_strict_open_xml_is_named(load):
    with pytest.raises(InputError, match="Strict Open XML"):
        load(
            [30, 40],
            edit=(
                r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
                r"purl.oclc.org/ooxml/\1",
            ),
        )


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
    with pytest.raises(InputError, match="'age' were saved without their results"):
        Study(frame, "y", "d", "z", ["age"])


def aged(frame, **options):
    return Study(frame, "y", "d", "z", ["age"], **options)


def test_some_formulas_without_results_are_refused_until_as_is_accepts_the_gaps(load):
    frame = load([30, 40, "=30+1", 50, "=30+2", 60])
    with pytest.raises(InputError, match="'age' were saved without their results"):
        aged(frame)
    assert aged(frame, as_is="age").n == 4


@pytest.mark.parametrize(
    ("edit", "n"), [(("<v />", "<v>31</v>"), 6), (("><f>", ' t="str"><f>'), 4)]
)
def test_formulas_with_a_number_or_an_empty_text_as_their_result(load, edit, n):
    assert aged(load([30, 40, "=30+1", 50, "=30+1", 60], edit=edit)).n == n


def test_the_zeros_that_xlsxwriter_leaves_for_results_are_refused(load):
    frame = load([30, 40, "=30+1", 50, "=30+1", 60], edit=("<v />", "<v>0</v>"))
    with pytest.raises(InputError, match="with 0 for all"):
        aged(frame)
    assert aged(frame, as_is="age").x[:, 0].tolist() == [30, 40, 0, 50, 0, 60]


def test_numbers_shown_with_zeros_are_a_category(load):
    frame = load([7, 41, 7, 9], "unit", formats=[("D2:D5", "0000")])
    assert Study(frame, "y", "d", "z", ["unit"]).x_names == ["unit[0009]", "unit[0041]"]
