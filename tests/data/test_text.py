import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nbiv import InputError, Study, read
from nbiv.files import limits, source

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
CLEAN = "id,x,city\n007,1.5,Zürich\n010,-2,Köln\n123,1250,Zürich\n"
TABLE = {"id": ["007", "010", "123"], "x": [1.5, -2, 1250], "city": ["Zürich", "Köln", "Zürich"]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "padded with zeros": CLEAN + "\0" * 9,
    "a space before a quote": CLEAN.replace("Köln", ' "Köln"'),
    "one trailing separator": CLEAN.replace("Köln", "Köln,"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "decimal comma": SEMICOLONS,
    "thousands point": SEMICOLONS.replace("1250", "1.250"),
    "thousands space": SEMICOLONS.replace("1250", "1\u00a0250,0"),
    "thousands comma": CLEAN.replace("1250", '"1,250"'),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "aligned": CLEAN.replace(",", "    ").replace("\n", " \n  "),
    "stray spaces": CLEAN.replace(",", " , "),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Cohort, March 2020\n\n" + CLEAN,
    "padded title": "Cohort;;\nRows;3;\n;;\n" + SEMICOLONS,
    "long title": "The cohort as it stood in March\n" + CLEAN.replace(",", " "),
    "comments": "# one, two\n" * 9 + CLEAN.replace(",", "\t"),
    "group names": "who,what,what\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": CLEAN.replace("\n", ",\n").replace("city,", "city"),
    "trailing separator in the header": CLEAN.replace("city", "city,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(load, form):
    assert load(FORMS[form]).to_dict("list") == TABLE


FAULTS = {
    "": "is empty",
    "a,b\n": "no rows",
    "a\n1,5\n2,5\n": "line 2 has 2 cells",
    "1,2\n3,4\n": "no header",
    "1,2,3\na,b,c\n4,5,6\n": "Line 1 looks like data",
    "a,b,c\n1,2,3\n4,5,6\n7,8": "3 names, but line 4 has 2 cells",
    "a,b,c\n1,2,3\n4,5,5,6\n7,8,9\n": "3 names, but line 3 has 4 cells",
    "a,b\n1,2,3\n1,5,6\n": "2 names, but its rows have 3",
    "a,b,c\n1,p\n2,q\n3,r,s\n": "3 names, but line 2 has 2 cells",
    'a\tb\n1\tp\n2\t"q\n3\tr\n4\ts"\n5\tt\n': "Line 3 has a quote that is never closed",
    'a,b\n1,p\n2,"q\n3,r\n': "Line 3 has a quote that is never closed",
    "id,x\n1,2\n2,3\nTotal,5\n": "Row 3 .* 'Total'",
    "a;b\n1.250;1\n980;2\n": r"'a', '1\.250'.*decimal=",
    'a,b\n"1,250",1\n980,2\n': "'a', '1,250'.*decimal=",
    'a,b\n1.250,"1,2"\n0,"2,3"\n': r"'a', '1\.250'.*decimal=",
    "a,b\nü,1\n".encode() + "ü,2\n".encode("cp1252"): "not utf-8 text after .*encoding=",
}


@pytest.mark.parametrize("content", FAULTS)
def test_faults_are_named(load, content):
    with pytest.raises(InputError, match=FAULTS[content]):
        load(content)


def test_decimal_settles_an_ambiguous_number(load):
    assert load("a;b\n1.250;1\n", decimal=".")["a"][0] == 1.25
    assert load("a;b\n1.250;1\n", decimal=",")["a"][0] == 1250
    assert load("a,b\n1.250,1\n")["a"][0] == 1.25


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Köln", "cp1252"), ("Москва", "cp1251"), ("男", "gbk"), ("女", "cp932"), ("a", "utf-16-le")],
)
def test_text_that_is_not_utf8_needs_its_encoding_named(load, word, encoding):
    content = f"a,b\n1,{word}\n".encode(encoding)
    with pytest.raises(InputError, match=r"not utf-8 text.*encoding="):
        load(content)
    assert load(content, encoding=encoding)["b"][0] == word


@pytest.mark.parametrize("option", [{"encoding": "klingon"}, {"decimal": ";"}, {"sheet": "a"}])
def test_bad_options_are_named(load, option):
    with pytest.raises(InputError, match=next(iter(option))):
        load(CLEAN, **option)


@pytest.mark.parametrize("mark", ["", "NA", ".", " n/a ", "NaN", "#N/A", ".a"])
def test_missing_marks(load, mark):
    np.testing.assert_array_equal(load(f"a,b\n1.5,1\n{mark},2\n")["a"], [1.5, np.nan])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("code", ["0012", "12"]),
        ("code", ["12345678901234567", "12345678901234568"]),
        ("code", ["1_1", "11"]),
        ("IID", ["1.1", "1.10"]),
        ("sample_id", ["1E2", "100"]),
        ("therapy", ["None", "total", "total"]),
    ],
)
def test_text_stays_text(load, name, cells):
    assert load(f"{name},b\n" + "".join(f"{cell},1\n" for cell in cells))[name].tolist() == cells


def test_a_cell_may_span_lines(load):
    assert load('a,b\n1,"one, two\nthree"\n2,four\n')["b"].tolist() == ["one, two three", "four"]


def test_a_column_is_typed_by_all_of_its_rows(load):
    frame = load("a,b\n" + "12,1\n" * 30_000 + "012,0.5\n")
    assert frame["a"].iloc[[0, -1]].tolist() == ["12", "012"]
    assert frame["b"].sum() == 30_000.5


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [7, 64, 1000])
@pytest.mark.parametrize("last", ["é", '"one, two\nthree"'])
def test_where_a_block_ends_changes_nothing(load, monkeypatch, newline, block, last):
    rows = [f"{k / 8},{k},{k / 4 if k < 290 else 'unknown'},é" for k in range(1, 300)]
    text = newline.join(["Title", "", "a,b,c,d", *rows, f"7,007,3,{last}"])
    whole = load(text)
    monkeypatch.setattr(source, "BLOCK", block)
    pd.testing.assert_frame_equal(load(text), whole)
    assert whole["a"].tolist() == [k / 8 for k in range(1, 300)] + [7]
    assert load(text, na="unknown")["c"].dropna().tolist() == [k / 4 for k in range(1, 290)] + [3]


@pytest.mark.parametrize("place", [0, 200, 400])
def test_codes_that_look_like_decimals_keep_their_spelling_in_every_block(load, monkeypatch, place):
    monkeypatch.setattr(source, "BLOCK", 500)
    codes = ["250.10", "250.1"] * 100 + ["003.0", "042"] * 100
    codes.insert(place, "V10")
    assert load("y,dx\n" + "".join(f"1,{code}\n" for code in codes))["dx"].tolist() == codes


def test_a_line_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(source, "BLOCK", 100)
    monkeypatch.setattr(limits, "MAX_LINE", 1000)
    with pytest.raises(InputError, match=r"a line .* the limit is 1,000"):
        load("a,b\n1,2\n" + "3," * 1000)


def test_statas_lettered_gaps_are_missing_among_labels_too(load):
    assert load("a,b\nyes,1\n.d,2\nno,3\n")["a"].dropna().tolist() == ["yes", "no"]


def test_choices_reach_the_notes(load):
    frame = load("Title\ny;d;z;é\n1,5;0;1;1\n2;1;2;1\n")
    notes = " ".join(Study(frame, "y", "d", "z").notes)
    assert all(choice in notes for choice in ("line 2", "decimal comma"))


@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 999).map("0{:03d}".format),
            st.none() | st.floats(-1e14, 1e14),
            st.sampled_from(["a b", "c,d", "e;f", 'g"h', "Köln", "i|j"]),
        ),
        min_size=2,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["NA", "."]),
    title=st.sampled_from(["", "Cohort\n\n"]),
)
def test_any_dialect_gives_back_the_table(
    load, rows, separator, decimal, encoding, newline, quoting, missing, title
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerow(["id", "x", "label"])
    for id_, x, label in rows:
        writer.writerow([id_, missing if x is None else repr(x).replace(".", decimal), label])
    content = (title + text.getvalue()).encode(encoding)
    named = "cp1252" if encoding == "cp1252" else None
    try:
        frame = load(content, encoding=named)
    except InputError as error:
        if "decimal=" not in str(error):
            raise
        frame = load(content, decimal=decimal, encoding=named)
    ids, xs, labels = map(list, zip(*rows, strict=True))
    assert (frame["id"].tolist(), frame["label"].tolist()) == (ids, labels)
    np.testing.assert_array_equal(frame["x"].astype(float), np.array(xs, dtype=float))


@seeded
@given(st.text('ab01.,;"\t \n-\0é', max_size=40))
def test_any_text_is_read_or_refused_for_a_reason(load, text):
    try:
        rows, message = len(load(text)), ""
    except InputError as error:
        rows, message = None, str(error)
    assert rows != 0
    assert "damaged" not in message  # the wording for an error that nothing foresaw
