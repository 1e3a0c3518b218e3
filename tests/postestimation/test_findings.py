"""Every output renders a result's one list of findings."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest
from docx import Document
from openpyxl import load_workbook
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from nbiv.findings import Finding
from nbiv.printing.result import Result
from nbiv.report import write_report, write_table
from nbiv.report.columns import Columns

QUICK = {"learners": "glm", "folds": 2, "repeats": 1}
MADE_UP = [
    Finding("moon", "The moon is in 7 houses.", "Wait a week.", 7.0),
    Finding("tide", "The tide is out.", figure=np.nan, severity="note"),
]
SHOWN = ["Warning: The moon is in 7 houses. Wait a week.", "The tide is out."]
SCREENS = "text", "notebook", "page"


@pytest.fixture(scope="module")
def frame():
    frame = nbiv.simulation.design("additive").sample(500, seed=0)
    return frame.assign(time=frame["y"] - frame["y"].min(), ended=frame.index % 4 > 0)


def study_of(frame, instrument="z"):
    return nbiv.Study(frame, "y", "d", instrument, ["x1"])


def linear(frame, instrument="z"):
    return nbiv.estimate(study_of(frame, instrument), "2sls")


def over_time(frame):
    study = nbiv.Study(frame, "time", "d", "z", status="ended", horizon=frame["time"].median())
    return nbiv.survival(study, **QUICK)


def pooled(frame):
    tables = pd.concat(frame.assign(m=m, y=frame["y"] + (frame.index % 9 == m)) for m in (1, 2))
    return nbiv.estimate(nbiv.Study(tables, "y", "d", "z", imputation="m"), "2sls")


RESULTS = {
    "fit": linear,
    "comparison": lambda frame: nbiv.compare(study_of(frame), **QUICK),
    "survival": over_time,
    "counterfactual": lambda frame: nbiv.counterfactual(study_of(frame), **QUICK),
    "benchmark": lambda frame: nbiv.benchmark(study_of(frame), **QUICK),
    "description": lambda frame: nbiv.describe(study_of(frame)),
    "falsification": lambda frame: nbiv.falsify(study_of(frame), "x2", "2sls"),
    "groups": lambda frame: nbiv.estimate(study_of(frame), **QUICK).by_group("x1"),
    "decomposition": lambda frame: nbiv.estimate(study_of(frame), **QUICK).decomposition(),
    "curve": lambda frame: nbiv.estimate(study_of(frame), **QUICK).curve("x2"),
    "heterogeneity": lambda frame: nbiv.estimate(study_of(frame), **QUICK).heterogeneity(),
    "scan": lambda frame: nbiv.scan(study_of(frame), ["y", "time"], **QUICK),
    "columns": lambda frame: Columns({"a": linear(frame)}),
    "pooled": pooled,
    "sensitivity": lambda frame: linear(frame).sensitivity(),
    "modifier": lambda frame: nbiv.estimate(study_of(frame), **QUICK).sensitivity(modifier=2),
    "transport": lambda frame: nbiv.estimate(study_of(frame), **QUICK).transport(frame),
    "left out": lambda frame: linear(frame, ["z", "x2"]).leave_one_out(),
    "overidentification": lambda frame: linear(frame).overidentification(),
}


def outputs(result, fit, folder):
    """The text of each thing that a user can make of `result`, but for its JSON."""
    write_report(fit, folder / "page.html", further=[result] * (result is not fit))
    for suffix in ("tex", "docx", "xlsx"):
        write_table(result, folder / f"table.{suffix}")
    cells = load_workbook(folder / "table.xlsx")["Table"].values
    return {
        "text": " ".join(result.summary().split()),
        "notebook": result._repr_html_(),
        "page": unescape((folder / "page.html").read_text()),
        "tex": (folder / "table.tex").read_text(),
        "docx": " ".join(each.text for each in Document(folder / "table.docx").paragraphs),
        "xlsx": " ".join(str(row[0]) for row in cells),
    }


@pytest.mark.parametrize("kind", RESULTS)
def test_a_made_up_finding_is_in_every_output(kind, frame, tmp_path):
    result = RESULTS[kind](frame)
    result.findings += MADE_UP
    leads = kind in ("fit", "comparison", "pooled")
    fit = result if leads else nbiv.estimate(nbiv.Study(frame, "y", "d", "z"), "crude")
    for name, text in outputs(result, fit, tmp_path).items():
        assert [text.count(each) for each in SHOWN] == [1, 1], name
        assert "Warning: The tide" not in text
        # A table for a manuscript names no file of the manual.
        assert ("explain moon" in text, "explain tide" in text) == (name in SCREENS, False)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["warnings"][-1] == result.warnings[-1] == MADE_UP[0].text
    found = [(each["check"], each["figure"], each["severity"]) for each in stored["findings"]]
    assert found[-2:] == [("moon", 7.0, "warning"), ("tide", None, "note")]


def test_every_kind_of_result_is_tried(frame):
    def kinds(base):
        return {each for sub in base.__subclasses__() for each in kinds(sub)} or {base}

    assert kinds(Result) | {nbiv.Fit} == {type(make(frame)) for make in RESULTS.values()}


@pytest.mark.parametrize("direct", [0, 1])
def test_an_overidentification_test_reaches_the_files(direct, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.assign(y=frame["y"] + direct * (frame["z"] - frame["z"].mean()) ** 2).to_csv("data.csv")
    command = "estimate data.csv --outcome y --treatment d --instrument z --covariates x1,x2,x3"
    asked = "--method 2sls --overidentification --report r.html --table t.tex --json"
    ran = CliRunner().invoke(app, f"{command} {asked}".split())
    test = json.loads(ran.stdout)["overidentification"]
    assert len(test["findings"]) == direct
    for text in ((tmp_path / name).read_text() for name in ("r.html", "t.tex")):
        assert f"chi2(2) = {test['statistic']:.2f}" in text
        assert ("Warning: The overidentification test fails" in text) == direct
    lead = (tmp_path / "r.html").read_text().partition("<section>")[0]
    assert ("warnings under: Overidentification test" in lead) == direct
    assert ("(overidentification)”" in lead) == direct


def test_a_table_of_several_results_says_each_warning_once(frame, tmp_path):
    fits = [linear(frame), linear(frame)]
    for figure, fit in enumerate(fits):
        fit.findings.append(Finding("moon", "It is full.", figure=figure))
    write_table(fits, tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text().count("It is full.") == 1
