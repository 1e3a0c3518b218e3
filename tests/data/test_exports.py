import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from nbiv import InputError, Study, read

PORTAL = """\
#Patient Identifier\tSurvival Status\tChemotherapy\tScore
#Unique patient code\tAlive or not\tHad chemotherapy\tA score
#STRING\tSTRING\tSTRING\tNUMBER
#1\t1\t1\t1
PATIENT_ID\tOS_STATUS\tCHEMOTHERAPY\tSCORE
P-1\t0:LIVING\tNO\t-0.4
P-2\t1:DECEASED\tYES\t1.2
P-3\t0:LIVING\tYES\t0.3
P-4\t1:DECEASED\tNO\t-1.1
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "export").write_text(text, encoding)
        return read(tmp_path / "export", **options)

    return load


@pytest.mark.parametrize("title", ["", "Lung cohort\n\n"])
def test_cbioportals_descriptions_are_skipped_with_a_note(load, title):
    frame = load(title + PORTAL)
    assert list(frame) == ["PATIENT_ID", "OS_STATUS", "CHEMOTHERAPY", "SCORE"]
    assert frame["SCORE"].tolist() == [-0.4, 1.2, 0.3, -1.1]
    study = Study(frame.assign(y=[1, 2, 3, 4]), "y", "CHEMOTHERAPY", "SCORE")
    assert f"taken from line {5 + title.count(chr(10))}" in study.notes[0]
    assert Study(frame, "OS_STATUS", "CHEMOTHERAPY", "SCORE").y.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("remarks", ["", "##source=plink\n##date=today\n"])
def test_a_header_may_itself_start_with_a_hash(load, remarks):
    frame = load(remarks + "#FID\tIID\nf1\tp1\nf2\tp2\n")
    assert frame.to_dict("list") == {"#FID": ["f1", "f2"], "IID": ["p1", "p2"]}


def as_text(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def gaps(frame):
    return frame.isna().sum()[lambda counts: counts > 0].to_dict()


def test_the_portals_marks_are_refused_until_na_lists_them(load):
    text = PORTAL + "P-5\t1:DECEASED\t[Unknown]\t[Not Applicable]\n"
    with pytest.raises(InputError, match=r"(?s)'\[Not Applicable]'.*na=.*'\[Unknown]'"):
        Study(load(text), "OS_STATUS", "CHEMOTHERAPY", "SCORE")
    frame = load(text, na=["[Unknown]", "[Not Applicable]"])
    assert gaps(frame) == {"CHEMOTHERAPY": 1, "SCORE": 1}
    assert frame["SCORE"].sum() == pytest.approx(0)


def test_tcgas_three_headers(load):
    rows = [["barcode", "age"], ["patient", "age_at"], ["CDE_ID:2003301", "CDE_ID:"], ["T-1", "61"]]
    assert load(as_text(rows, "\t")).to_dict("list") == {"barcode": ["T-1"], "age": [61]}


NAMES = ["StartDate", "ResponseId", "Q1", "Q2", "Q3", "Q3"]
QUESTIONS = ["Start Date", "Response ID", "Your age,\nin years", "Feeling", "Pick", "Pick more"]
IMPORTS = ['{"ImportId":"startDate","timeZone":"Z"}'] + [
    f'{{"ImportId":"QID{i}"}}' for i in "12345"
]
ANSWERS = [
    ["2024-01-05 10:00:00", "R_1", 34, -99, "a", "b"],
    ["2024-01-05 11:00:00", "R_2", -99, -40, "a", "c"],
    ["2024-01-06 09:30:00", "R_3", 51, 100, "b", "c"],
]
GERMAN = ["Startdatum", "Antwort-ID", *QUESTIONS[2:]]


@pytest.mark.parametrize(
    "form", ["csv", "tsv", "xlsx", "translated xlsx", "with its extra rows deleted"]
)
def test_qualtrics(load, tmp_path, form):
    rows, na = [NAMES, QUESTIONS, IMPORTS, *ANSWERS], {"Q1": -99}
    if form.endswith("xlsx"):
        book = openpyxl.Workbook()
        for row in [NAMES, QUESTIONS if form == "xlsx" else GERMAN, *ANSWERS]:
            book.active.append(row)
        book.save(tmp_path / "a.xlsx")
        frame = read(tmp_path / "a.xlsx", na=na)
    elif form in ("csv", "tsv"):
        text = (as_text(rows),) if form == "csv" else (as_text(rows, "\t"), "utf-16")
        frame = load(*text, na=na)
    else:
        frame = load(as_text([NAMES[:-1], *(row[:-1] for row in ANSWERS)]), na=na)
    assert list(frame)[:5] == NAMES[:5]
    np.testing.assert_array_equal(frame["Q1"].astype(float), [34, np.nan, 51])
    assert frame["Q2"].tolist() == [-99, -40, 100]  # a slider from -100 to 100
    notes = Study(frame.assign(d=[0, 1, 1]), "Q1", "d", "Q2").notes
    assert "In 'Q1', 1 cell was read as missing." in notes


def test_qualtrics_below_some_remarks(load):
    remarks = [["Survey", "Spring"], ["Exported", "today"]]
    assert list(load(as_text([*remarks, NAMES, QUESTIONS, IMPORTS, *ANSWERS]))) == NAMES


def test_qualtrics_legacy_format(load):
    frame = load("V1,V2,Q1\nResponseID,ResponseSet,Your age\nR_1,Default,34\nR_2,Default,40\n")
    assert frame["Q1"].tolist() == [34, 40]


def test_redcap_raw(load):
    frame = load(
        "record_id,bmi,smokes,job,country,intake_complete\n"
        "1,22.5,1,1,NI,2\n2,UNK,NASK,OTH,US,2\n3,NI,0,2,US,0\n",
        na=["UNK", "NASK", {"bmi": "NI"}],
    )
    assert gaps(frame) == {"bmi": 2, "smokes": 1}
    assert frame["bmi"][0] == 22.5
    assert not gaps(load("id,code\n1,UNK\n2,3\n"))


def test_redcap_labels(load):
    header = ["Record ID", "Ill? (choice=Flu)", "Complete?", "Given the drug?", "Complete?"]
    rows = [["A-1", "Checked", "Complete", "Yes", "Unverified"]]
    rows += [["A-2", "Unchecked", "Complete", "Not asked (NASK)", "Incomplete"]]
    frame = load(as_text([header, *rows]), "utf-8-sig", na="Not asked (NASK)")
    assert list(frame) == header
    assert gaps(frame) == {"Given the drug?": 1}


OWN = "id;age;bmi;job\n1;-9;22,5;Refused\n-9;40;refused;cook\n3;999;999;-9\n4;50;-9,0;cook\n"


@pytest.mark.parametrize(
    ("na", "expected"),
    [
        ([-9, "refused"], {"age": 1, "bmi": 2, "job": 2}),
        (["-9", "REFUSED", {"Age": 999}], {"age": 2, "bmi": 2, "job": 2}),
        ({"age": [-9, 999], "bmi": "refused"}, {"age": 2, "bmi": 1}),
    ],
)
def test_a_users_own_codes(load, na, expected):
    frame = load(OWN, na=na)
    assert gaps(frame) == expected
    assert frame["bmi"][0] == 22.5


@pytest.mark.parametrize(
    ("na", "message"), [({"agee": 9}, "Did you mean 'age'"), ([None], "na= takes"), (True, "na=")]
)
def test_bad_codes_are_named(load, na, message):
    with pytest.raises(InputError, match=message):
        load(OWN, na=na)


@pytest.mark.parametrize("na", [[9, 99.9], ["refused", "99.9"]])
def test_own_codes_meet_value_labels_and_single_precision(tmp_path, na):
    table = pd.DataFrame({"ill": [0, 1, 9], "bmi": np.array([99.9, 20, 30], dtype=np.float32)})
    labels = {"ill": {0: "well", 1: "ill", 9: "Refused"}}
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    frame = read(tmp_path / "a.dta", na=na).astype(float)
    np.testing.assert_array_equal(frame, [[0, np.nan], [1, 20], [np.nan, 30]])


def test_spss_declares_numbers_ranges_and_text_missing(tmp_path):
    table = pd.DataFrame({"age": [-9.0, 40, 995], "job": ["cook", "DK", "cook"]})
    declared = {"age": [-9, {"lo": 990, "hi": 999}], "job": ["DK"]}
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), missing_ranges=declared)
    assert gaps(read(tmp_path / "a.sav")) == {"age": 2, "job": 1}


def test_stata_declares_lettered_values_missing(tmp_path):
    table = pd.DataFrame({"sex": [1, 2, "a"]})
    pyreadstat.write_dta(
        table,
        str(tmp_path / "a.dta"),
        missing_user_values={"sex": ["a"]},
        variable_value_labels={"sex": {1: "man", 2: "woman", "a": "refused"}},
    )
    assert read(tmp_path / "a.dta")["sex"].dropna().tolist() == ["man", "woman"]
