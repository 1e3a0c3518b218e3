import json
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app
from reproduce.trust.incomplete import Trial

FRAME = Trial(600).censored(np.random.default_rng(0)).round(6)
ROLES = [
    "--outcome",
    "y",
    "--treatment",
    "d",
    "--instrument",
    "z",
    "--covariates",
    "x1",
    "--status",
    "status",
]
QUICK = ["--learners", "glm", "--repeats", "1", "--horizon", "12"]
OPTIONS = {"learners": "glm", "repeats": 1}
STUDY = nbiv.Study(FRAME, "y", "d", "z", "x1", status="status", horizon=12)


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)

    def run(command, *flags):
        ran = CliRunner().invoke(
            app, [command, "data.csv", *ROLES, *flags, "--json"], catch_exceptions=False
        )
        return json.loads(ran.stdout, parse_constant=pytest.fail)

    return run


def plain(result):
    return json.loads(json.dumps(result.to_dict()))


def test_survival_takes_its_horizon_from_the_times(call, tmp_path):
    printed = call(
        "survival", *QUICK[:4], "--times", "6,12", "--plot", "p.png", "--table", "t.xlsx"
    )
    assert printed["table"] == plain(nbiv.survival(STUDY, [6, 12], **OPTIONS))["table"]
    assert (tmp_path / "p.png").exists()


def test_falsify_and_describe_print_the_librarys_results(call, tmp_path):
    printed = call("falsify", *QUICK, "--columns", "x1,x2", "--plot", "p.svg", "--table", "t.tex")
    assert printed["rows"] == plain(nbiv.falsify(STUDY, ["x1", "x2"], **OPTIONS))["rows"]
    assert call("describe", "--horizon", "12", "--columns", "x2") == plain(
        nbiv.describe(STUDY, columns="x2")
    )


def test_estimate_answers_the_referee_in_one_table(call):
    printed = call(
        "estimate", *QUICK, "--direct", "-0.01,0.02", "--falsify", "x2", "--table", "t.csv"
    )
    fit = nbiv.estimate(STUDY, **OPTIONS)
    assert printed["sensitivity"] == plain(fit.sensitivity(direct=(-0.01, 0.02)))
    assert printed["falsify"]["test"] == plain(nbiv.falsify(STUDY, "x2", **OPTIONS).test)
    assert list(pd.read_csv("t.csv")["label"]) == ["rm", "-0.01", "0.0", "0.02", "x2"]


def test_the_estimate_is_printed_before_the_slower_questions(call, monkeypatch):
    def seen(fit):
        assert b"Average effect" in sys.stdout.buffer.getvalue()
        raise KeyboardInterrupt

    monkeypatch.setattr(nbiv.Fit, "overidentification", seen)
    arguments = ["estimate", "data.csv", *ROLES, *QUICK, "--overidentification"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 130


@pytest.mark.parametrize("command", ["compare", "counterfactual", "benchmark"])
def test_the_other_commands_write_their_tables(call, command):
    call(command, *QUICK, "--table", "t.csv")
    expected = getattr(nbiv, command)(STUDY, **OPTIONS).to_frame()
    np.testing.assert_allclose(pd.read_csv("t.csv")["estimate"], expected["estimate"])


def test_a_counterfactual_table_holds_all_that_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = nbiv.simulation.design("additive").study(500, seed=0)
    study.frame.to_csv("whole.csv", index=False)
    roles = f"--outcome y --treatment d --instrument z --covariates {','.join(study.covariates)}"
    asked = ["--at", "0.5", "--by-group", "x1", "--table", "t.csv"]
    command = ["counterfactual", "whole.csv", *roles.split(), *QUICK[:4], *asked]
    CliRunner().invoke(app, command, catch_exceptions=False)
    part = nbiv.counterfactual(study, **OPTIONS).by_group("x1")["1"]
    table = pd.read_csv("t.csv").set_index(["table", "label"])["estimate"]
    found = table["y with and without d, where x1 = 1", "P(Y(1) <= 0.5)"]
    assert found == pytest.approx(part.cdf(1, 0.5).estimate)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--table", "data.csv"], "an input"),
        (["--direct", "1"], "two numbers"),
        (["--leave-one-out"], "several"),
        (["--falsify", "status"], "cannot be tested"),
    ],
)
def test_bad_questions_are_refused_before_the_fit(call, monkeypatch, flags, message):
    monkeypatch.setattr(nbiv, "estimate", None, raising=False)
    with pytest.raises(nbiv.InputError, match=message):
        call("estimate", *QUICK, *flags)
