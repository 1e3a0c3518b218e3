"""The command's messages advise flags, and Python's advise arguments."""

import json

import numpy as np
import pytest
from nbiv.spelling import as_flags, spelled
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app

FRAME = nbiv.simulation.design("additive").sample(400, seed=0)


def command(frame, folder, *flags):
    frame.to_csv(folder / "f.csv", index=False)
    roles = ["--outcome", "y", "--treatment", "d", "--instrument", "z", "--covariates", "x1"]
    flags += "--method", "2sls"
    return CliRunner().invoke(app, ["estimate", str(folder / "f.csv"), *roles, *flags])


def test_an_error(tmp_path):
    frame = FRAME.assign(d=FRAME["d"] + FRAME["z"])
    message = str(command(frame, tmp_path).exception)
    assert "--dose" in message
    assert "dose=" not in message
    with pytest.raises(nbiv.InputError, match="dose=True") as caught:
        nbiv.Study(frame, "y", "d", "z")
    assert "--" not in str(caught.value)


def test_a_warning(tmp_path):
    frame = FRAME.assign(x1=np.where(FRAME.index % 2, np.nan, FRAME["x4"]))
    printed = " ".join(json.loads(command(frame, tmp_path, "--json").stdout)["warnings"])
    assert "--missing adjust" in printed
    assert "missing=" not in printed
    warnings = " ".join(nbiv.estimate(nbiv.Study(frame, "y", "d", "z", "x1"), "2sls").warnings)
    assert "missing='adjust'" in warnings.replace('"', "'")
    assert "--" not in warnings


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Give event='Died of cancer'.", 'Give --event "Died of cancer".'),
        ("Give event=-1 or n_jobs=2.", "Give --event -1 or --n-jobs 2."),
        ("Column 'event=1' is empty.", "Column 'event=1' is empty."),
        ("Give --na event=9.", "Give --na event=9."),
        ("Give splits=, which no flag sets.", "Give splits=, which no flag sets."),
        ("Use nbiv.survival, not nbiv.report.plot_curve.", None),
    ],
)
def test_only_advice_is_respelled(text, shown):
    with as_flags(["--event", "--n-jobs", "--na"]):
        assert spelled(text) == (shown or text.replace("nbiv.survival", "nbiv survival"))
    assert spelled(text) == text
