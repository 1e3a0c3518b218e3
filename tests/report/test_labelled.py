"""A file's labels are in what is printed and drawn, as text. Frames and JSON keep the names."""

import json
import re
from html import unescape

import docx
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from matplotlib.text import Text

import nbiv
from nbiv import report
from nbiv.report.style import render
from reproduce.trust.incomplete import HORIZON, Trial

QUICK = {"learners": "glm", "repeats": 1, "folds": 2}
ARMS, AGE, SEX, TIME = ("<b>Rest</b>", r"_$\oops{$"), "=1+1", "Sex & more", "Months"


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    made, path = Trial(400).censored(np.random.default_rng(0)), tmp_path_factory.mktemp("l") / "f"
    pyreadstat.write_dta(
        made.assign(sex=made.index % 2, ill=1 + (made.index % 4 == 0), d=made["d"].astype(int)),
        path,
        column_labels={"y": TIME, "d": "Surgery", "x1": AGE, "sex": SEX},
        variable_value_labels={
            "d": dict(enumerate(ARMS)),
            "sex": {0: "Male", 1: "Female"},
            "ill": {1: "No", 2: "Yes"},
        },
    )
    return nbiv.read(path)


def study_of(frame, **roles):
    return nbiv.Study(frame, "y", "d", "z", ["x1", "sex"], **roles)


def drawn(figure):
    render(figure, "svg")  # which fails if a label is taken for TeX
    return " ".join(each.get_text() for each in figure.findobj(Text))


def check(result, printed, labels, figure=None):
    stored = result.to_frame().to_csv() + json.dumps(result.to_dict().get("rows"))
    for text in [printed, *([drawn(figure)] if figure else [])]:
        assert [label for label in labels if label not in text] == []
    assert [label for label in labels if label in stored] == []


def test_the_baseline_table(frame, tmp_path):
    result = nbiv.describe(study_of(frame))
    check(result, result.summary(), [*ARMS, f"{AGE}, mean", f"{SEX}: Female", TIME])
    assert list(result.table) == ["All", "Untreated", "Treated", "SMD"]
    assert "<b>" not in result.summary().html
    for suffix in ("tex", "docx", "xlsx"):
        report.write_table(result, tmp_path / f"t.{suffix}")
    assert r"\oops" not in (tmp_path / "t.tex").read_text()
    assert docx.Document(tmp_path / "t.docx").tables[1].cell(0, 2).text == ARMS[0]
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx")["Table"]["A"]
    assert [c.data_type for c in cells if str(c.value).startswith(AGE)] == ["s"]


def test_the_arms_labels_follow_the_treated_value(frame):
    header = nbiv.describe(study_of(frame, treated=0)).tables["Baseline characteristics"][0]
    assert header[2:4] == [ARMS[1], ARMS[0]]


@pytest.mark.parametrize(
    ("event", "row"), [(None, ["ill: Yes", "100 (25.0%)"]), (1, ["ill: No", "300 (75.0%)"])]
)
def test_a_binary_outcome_has_the_label_of_the_value_that_is_counted(frame, event, row):
    found = nbiv.describe(nbiv.Study(frame, "ill", "d", "z", event=event))
    assert found.tables["Baseline characteristics"][-1][:2] == row


def test_curves(frame):
    result = nbiv.survival(study_of(frame, status="status", horizon=HORIZON), [12, 24], **QUICK)
    check(result, result.summary(), [*ARMS, TIME], report.plot_survival(result))


def test_follow_up_between_two_dates_is_not_called_by_the_last_ones_label(frame):
    dated = frame.assign(entry=pd.Timestamp("2010-01-01"))
    dated["y"] = dated["entry"] + pd.to_timedelta(np.ceil(30 * frame["y"]), "D")
    study = study_of(dated, status="status", horizon=2, entry="entry", unit="years")
    printed = nbiv.describe(study).summary()
    assert "Follow-up (years), me" in printed
    assert "status by 2 years" in printed


def test_counterfactuals(frame):
    result = nbiv.counterfactual(study_of(frame), **QUICK).by_group("sex")["1"]
    check(result, result.summary(), [*ARMS, f"{SEX} = Female"], report.plot_counterfactual(result))
    assert result.to_dict()["group"] == "sex = 1"


def test_falsification(frame):
    result = nbiv.falsify(study_of(frame), ["x1", "sex"], "2sls")
    check(result, result.summary(), [AGE, f"{SEX}[Female]"], report.plot_balance(result))


def test_the_report_calls_everything_by_its_label(frame, tmp_path):
    fit = nbiv.estimate(study_of(frame, status="status", horizon=HORIZON), **QUICK)
    assert fit.title == (
        f"Average effect of Surgery ({ARMS[1]} against {ARMS[0]}) on the risk of the event "
        f"(status) by {HORIZON:g} months"
    )
    report.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<b>" not in page
    lead = unescape(page.partition("<section>")[0])
    assert [label for label in (*ARMS, AGE, SEX) if label not in lead] == []
    assert "x1" not in re.sub(r'src="[^"]*"', "", page.partition("Settings and versions")[0])
    assert "Effect of Surgery" in drawn(report.plot_sensitivity(fit.sensitivity()))
