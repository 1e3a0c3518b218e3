import bz2
import gzip
import lzma
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest

from nbiv import InputError, Study, read
from nbiv.files import limits

# saved/make.R wrote these, except people.xls, which is the same table written by xlwt.
SAVED = Path(__file__).parent / "saved"
BINARY = sorted(path.name for path in SAVED.glob("people.*"))
TEXT = sorted(path.name for path in SAVED.glob("write_*"))
ENCODINGS = {"write_csv2.csv": "cp1252"}


def assert_people(frame):
    assert frame["id"].tolist() == ["007", "010", "123", "045", "900", "061"]
    study = Study(frame, "y", "d", "z", ["city"])
    assert study.y.tolist() == [1.5, -2.25, 0, 4.125]
    assert study.d.tolist() == [1, 0, 1, 0]
    assert study.z[:, 0].tolist() == [1, 2, 3, 5]
    assert study.labels("city").tolist() == ["Zürich", "São Paulo", "Zürich", 'the "Hub"']
    assert study.dropped == {"y": 1, "d": 1, "z": 1, "city": 1}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_every_saved_file_is_found():
    assert (len(BINARY), len(TEXT)) == (6, 5)


@pytest.mark.parametrize("name", BINARY + TEXT)
def test_files_saved_by_other_programs(name):
    assert_people(read(SAVED / name, encoding=ENCODINGS.get(name)))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["write_csv2.csv", "people.dta", "people.xls"])
def test_compression_and_format_are_told_from_the_content(tmp_path, name, compress):
    (tmp_path / "file.zst").write_bytes(compress((SAVED / name).read_bytes()))
    assert_people(read(tmp_path / "file.zst", encoding=ENCODINGS.get(name)))


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_excel])
def test_files_saved_by_pandas_with_the_id_as_index(tmp_path, write):
    with open(tmp_path / "file", "wb") as file:
        write(read(SAVED / "people.rds").set_index("id"), file)
    assert_people(read(tmp_path / "file"))


@pytest.mark.parametrize("name", BINARY)
def test_a_file_cut_short_is_refused(tmp_path, name):
    data = (SAVED / name).read_bytes()
    # The .xls file ends with padding, so its cut goes deeper.
    keep = len(data) // 2 if name.endswith("xls") else len(data) - 50
    (tmp_path / name).write_bytes(data[:keep])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path / name)


def test_r_classes_are_not_taken_for_plain_numbers():
    frame = read(SAVED / "classes.rds")
    assert frame["day"].dropna().tolist() == [datetime(2020, 1, 31), datetime(1969, 12, 31)]
    assert frame["long"].dropna().tolist() == [2**53 + 1, 7]
    assert frame["race"].dropna().tolist() == ["Asian", "White"]
    with pytest.raises(InputError, match="not a data frame"):
        read(SAVED / "vector.rds")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    columns = {"y": [0, 1, 1, 0], "d": [0, 0, 1, 1], "race": [1, 2, 3, 1], "age": [30, 99, 50, 60]}
    labels = {
        "y": {0: "well", 1: "ill"},
        "d": {0: "Treated", 1: "Control"},
        "race": {1: "White", 2: "Black", 3: "Asian"},
        "age": {99: "refused"},
    }
    write(pd.DataFrame(columns), str(tmp_path / "file"), variable_value_labels=labels)
    frame = read(tmp_path / "file")
    study = Study(frame, "y", "d", "age", ["race"], as_is="age")
    assert study.y.tolist() == [0, 1, 1, 0]
    assert study.d.tolist() == [1, 1, 0, 0]
    assert study.x_names == ["race[Black]", "race[Asian]"]
    assert Study(frame, "y", "d", "race").n == 4
    with pytest.raises(InputError, match=r"na=\{'age': \[99\]\}"):
        Study(frame, "y", "d", "age")


def test_a_worksheet_with_a_title_gaps_and_numbers_as_text(tmp_path):
    rows = [["Cohort"], [], [None, "a ", "b"], [None, 1.234, "x"], [], [None, "2,5", "NA"]]
    frame = read(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=[*rows, [None, 3, "y"]]))
    assert list(frame) == ["a", "b"]
    assert frame["a"].tolist() == [1.234, 2.5, 3]
    assert frame["b"].isna().tolist() == [False, True, False]


def test_two_tables_need_a_choice_of_sheet(tmp_path):
    first, second = ([["a", "b"], [value, 2], [3, 4]] for value in (1, 9))
    path = workbook(tmp_path / "a.xlsx", first=first, second=second)
    with pytest.raises(InputError, match=r"'first', 'second'.*sheet="):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read(path, sheet="secnd")
    assert read(path, sheet="Second")["a"].tolist() == [9, 3]


def test_excel_keeps_displayed_zeros_and_error_cells(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["id", "x"], [7, 1.5], [1234, "#DIV/0!"]])
    book = openpyxl.load_workbook(path)
    for cell in book.active["A"]:
        cell.number_format = "0000"
    book.save(path)
    assert read(path).to_dict("list") == {"id": ["0007", "1234"], "x": [1.5, "#DIV/0!"]}


@pytest.mark.parametrize(
    ("name", "package"),
    [("people.dta", "pyreadstat"), ("people.rds", "rdata"), ("people.xls", "xlrd")],
)
def test_a_missing_extra_is_named(monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf'{package}.*pip install "\.\[formats\]"'):
        read(SAVED / name)


def test_an_r_workspace_is_read_if_it_holds_one_table():
    pd.testing.assert_frame_equal(read(SAVED / "workspace.rda"), read(SAVED / "people.rds"))
    with pytest.raises(InputError, match="2 data frames: 'people', 'classes'"):
        read(SAVED / "two_tables.rda")


def test_files_that_are_not_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "a,b\n1,2\n")
    (tmp_path / "a.bin").write_bytes(np.arange(500).tobytes())
    (tmp_path / "a.RData").write_bytes(gzip.compress(b"RDX3\nX\n"))
    causes = {
        "a.zip": "Unzip",
        "a.bin": "not utf-8",
        "a.RData": "damaged",
        "no.csv": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


def test_the_size_limit_counts_decompressed_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 20_000 * limits.GROWTH)
    text = b"a,b\n" + b"1,2\n" * 6_000
    (tmp_path / "a.csv").write_bytes(text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    workbook(tmp_path / "a.xlsx", data=[["a", "b"]] * 300)
    pd.DataFrame({"a": np.zeros(6_000)}).to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.gz", "a.xlsx", "a.parquet"):
        with pytest.raises(InputError, match="the limit is 20,000"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", ["write_csv.csv", "people.dta"])
def test_the_limit_on_columns(monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 4)
    with pytest.raises(InputError, match="columns; the limit is 4"):
        read(SAVED / name)


def test_zstd_is_read(tmp_path):
    (tmp_path / "scores.zst").write_bytes(
        pyarrow.compress(b"a,b\n1,2\n3,4\n", "zstd", asbytes=True)
    )
    assert read(tmp_path / "scores.zst").to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_a_transport_file_with_two_tables_is_refused(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"a": [1.0, 2]}), tmp_path / "one", file_format_version=5)
    one = (tmp_path / "one").read_bytes()
    (tmp_path / "two").write_bytes(one + one[240:])  # the library's own header comes once
    assert read(tmp_path / "one")["a"].tolist() == [1, 2]
    with pytest.raises(InputError, match="several tables"):
        read(tmp_path / "two")


def test_a_transport_files_foreign_bytes_are_shown_as_escapes(tmp_path):
    table = pd.DataFrame({"y": [1.0, 2, 4], "d": [0, 1, 1], "z": [3, 1, 2], "u": ["@g", "g", "g"]})
    pyreadstat.write_xport(table, tmp_path / "a", column_labels={"y": "Iron (@g/L)"})
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes().replace(b"@g", b"\xb5g"))
    plain = Study(read(tmp_path / "a"), "y", "d", "z", "u")
    assert (plain.label("y"), plain.x.sum()) == (r"Iron (\xb5g/L)", 2)
    named = Study(read(tmp_path / "a", encoding="cp1252"), "y", "d", "z", "u")
    assert (named.label("y"), named.x_names) == ("Iron (µg/L)", ["u[µg]"])


def test_a_broken_character_in_a_label_asks_for_an_encoding_that_reads_it(tmp_path):
    labels = {"a": {1: "no", 2: "can@t"}}
    pd.DataFrame({"a": [1, 2]}).to_stata(tmp_path / "a", version=118, value_labels=labels)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes().replace(b"can@t", b"can\x92t"))
    with pytest.raises(InputError, match=r"cannot be decoded.*encoding="):
        read(tmp_path / "a")
    assert read(tmp_path / "a", encoding="cp1252")["a"].tolist() == ["no", "can’t"]


def test_an_spss_portable_file(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"A": [1.5, 2]}), tmp_path / "a")
    assert read(tmp_path / "a")["A"].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("kind", "shown"), [("sav", "DTIME11"), ("sav", "TIME8"), ("xport", "TIME")]
)
def test_a_length_of_time_keeps_its_days(tmp_path, kind, shown):
    table = pd.DataFrame({"t": np.array([0.5, 30, 50]) * 86_400, "u": list("abc")})
    getattr(pyreadstat, f"write_{kind}")(table, tmp_path / "a", variable_format={"t": shown})
    assert (read(tmp_path / "a")["t"] / pd.Timedelta(days=1)).tolist() == [0.5, 30, 50]


def test_an_open_end_in_parquets_old_times(tmp_path):
    table = pyarrow.table({"end": [datetime(2020, 1, 1), datetime(9999, 12, 31)]})
    pyarrow.parquet.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True)
    assert read(tmp_path / "a")["end"].dt.year.tolist() == [2020, 9999]
