import sys

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import nbiv
from nbiv.report import write_table
from nbiv.text import p_text, rounded

QUICK = {"learners": "glm", "repeats": 1, "folds": 2}
FRAME = nbiv.simulation.design("additive").sample(600, seed=0)
STUDY = nbiv.Study(FRAME, "y", "d", "z", ["x1", "x4"])
LABELS = ["=1+1", r"[a]_{b} \x & 5% <$|#~^>"]


@pytest.fixture(scope="module")
def fit():
    frame = FRAME.assign(x1=np.array(LABELS)[FRAME["x1"].astype(int)]).rename(
        columns={"x1": "*{g}"}
    )
    return nbiv.estimate(nbiv.Study(frame, "y", "d", "z", ["*{g}", "x4"]), **QUICK)


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.05943, 0.2458, "0.06"),
        (0.2458, 0.2458, "0.25"),
        (1.23456, 0.0996, "1.23"),
        (-0.001, 0.3, "0.00"),
        (12345.6, 42.0, "12,346"),
        (np.inf, 1, "inf"),
        (0.5, 0, "0.5000"),
    ],
)
def test_numbers_are_rounded_by_their_standard_error(value, se, text):
    assert rounded(value, se) == text


def test_p_values_keep_their_side_of_the_threshold():
    assert list(map(p_text, [0.0004, 0.0462, 0.0538, 0.4])) == ["<0.001", "0.046", "0.054", "0.40"]


def test_every_result_has_a_tidy_frame_and_every_format(fit, tmp_path):
    timed = nbiv.Study(
        FRAME.assign(y=FRAME["y"].rank(), s=FRAME.index % 5 > 0),
        "y",
        "d",
        "z",
        status="s",
        horizon=300,
    )
    results = [
        fit,
        fit.projection("x4"),
        fit.sensitivity(),
        nbiv.compare(STUDY, **QUICK),
        nbiv.counterfactual(STUDY, **QUICK),
        nbiv.benchmark(STUDY, **QUICK),
        nbiv.falsify(STUDY, ["x1", "x2"], "2sls"),
        nbiv.survival(timed, [100, 300], **QUICK),
        nbiv.estimate(nbiv.Study(FRAME, "y", "d", ["z", "x4"]), "2sls").leave_one_out(),
    ]
    for result in results:
        frame = result.to_frame()
        assert list(frame.columns[1:5]) == ["estimate", "se", "low", "high"]
        assert frame.index.equals(pd.RangeIndex(len(frame)))
        write_table(result, tmp_path / "t.csv")
        np.testing.assert_allclose(pd.read_csv(tmp_path / "t.csv")["se"], frame["se"], rtol=1e-12)
    for suffix in ("csv", "tex", "docx", "xlsx"):
        write_table([*results, nbiv.describe(timed)], tmp_path / f"all.{suffix}")
    assert len(docx.Document(tmp_path / "all.docx").tables) == len(results) + 5
    assert (tmp_path / "all.tex").read_text().count(r"\begin{tabular}") == len(results) + 5


def test_users_text_stays_text(fit, tmp_path):
    groups = fit.by_group("*{g}")
    for suffix in ("csv", "tex", "docx", "xlsx"):
        write_table(groups, tmp_path / f"t.{suffix}")
    assert list(pd.read_csv(tmp_path / "t.csv")["*{g}"]) == ["'=1+1", LABELS[1]]
    word = docx.Document(tmp_path / "t.docx").tables[0]
    assert [cell.text for cell in word.columns[0].cells] == ["*{g}", *LABELS]
    assert word.cell(1, 1).text == rounded(*groups.table.iloc[0][["estimate", "se"]])
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert (book["Table"]["A3"].value, book["Table"]["A3"].data_type) == ("=1+1", "s")
    assert (book["Values"]["A2"].data_type, book["Values"]["B2"].data_type) == ("s", "n")
    lines = (tmp_path / "t.tex").read_text().splitlines()
    assert any(line.startswith(r"{*}\{g\} & Estimate & SE & 95\% interval") for line in lines)
    escaped = r"{[}a]\_\{b\} \textbackslash{}x \& 5\% \textless{}\$\textbar{}\#\textasciitilde{}"
    assert any(line.startswith(escaped) for line in lines)


def test_a_missing_writer_names_its_extra(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(
        nbiv.InputError, match=r't\.docx.*install python-docx.*install "\.\[formats\]"'
    ):
        write_table(fit, tmp_path / "t.docx")


def test_an_unknown_format_or_result_is_refused(fit, tmp_path):
    with pytest.raises(nbiv.InputError, match=r"must end in \.csv"):
        write_table(fit, tmp_path / "t.pdf")
    with pytest.raises(nbiv.InputError, match="not a DataFrame"):
        write_table(fit.to_frame(), tmp_path / "t.csv")


def test_the_baseline_table_is_what_pandas_counts():
    frame = FRAME.assign(
        stage=np.array(["I", "II", None])[FRAME.index % 3], x4=FRAME["x4"].mask(FRAME.index < 7)
    )
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "x4"])
    found = nbiv.describe(study, columns="stage", excluded={"No consent": 12})
    assert list(found.flow["rows"].items()) == [
        ("In the table", 612),
        ("No consent", 12),
        ("Missing x4", 7),
        ("Analysed", 593),
    ]
    treated = frame[7:].query("d == 1")
    tidy = found.to_frame().query("group == 'Treated'").set_index("variable")
    expected = treated["x4"].agg(["count", "mean", "std", "median"])
    np.testing.assert_allclose(
        tidy.loc["x4", ["n", "mean", "sd", "median"]].astype(float), expected
    )
    assert tidy.loc["x4", ["min", "max"]].isna().all()  # each is one person's value
    cells, second = found.table["Treated"], (treated["stage"] == "II").sum()
    assert cells["x1"] == f"{treated['x1'].sum():.0f} ({treated['x1'].mean():.1%})"
    assert cells["stage: II"] == f"{second} ({second / len(treated):.1%})"
    assert cells["stage: (missing)"].startswith(f"{treated['stage'].isna().sum()} (")


def test_the_arms_of_a_baseline_row_have_the_same_decimals():
    # The arms' SDs lie on either side of 1, and their means end in zeros.
    spread = np.where(FRAME["d"] == 1, 2.0, 0.5)
    standard = FRAME.groupby("d")["x4"].transform(lambda x: (x - x.mean()) / x.std())
    study = nbiv.Study(FRAME.assign(x4=3 + spread * standard), "y", "d", "z", ["x4"])
    row = nbiv.describe(study).table.loc["x4, mean (SD)"]
    assert [row["Untreated"], row["Treated"]] == ["3.00 (0.50)", "3.00 (2.00)"]
