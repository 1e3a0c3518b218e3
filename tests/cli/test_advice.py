"""The command's messages advise flags, and Python's advise arguments."""

import json
import pickle

import numpy as np
import pytest
from typer.testing import CliRunner

import nbiv
from nbiv.advice import Option, Words, typed
from nbiv.cli import app

FRAME = nbiv.simulation.design("additive").sample(400, seed=0)


def command(frame, folder, *flags):
    frame.to_csv(folder / "f.csv", index=False)
    roles = ["--outcome", "y", "--treatment", "d", "--instrument", "z", "--covariates", "x1"]
    flags += "--method", "2sls"
    return CliRunner().invoke(app, ["estimate", str(folder / "f.csv"), *roles, *flags])


def test_an_error(tmp_path):
    frame = FRAME.assign(d=FRAME["d"] + FRAME["z"])
    message = typed(command(frame, tmp_path).exception.words)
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
    ("option", "python", "flag"),
    [
        (Option("event", "Died of cancer"), "event='Died of cancer'", "--event 'Died of cancer'"),
        (Option("n_jobs", -1), "n_jobs=-1", "--n-jobs -1"),
        (Option("as_is", ["a,b", "$c"]), "as_is=['a,b', '$c']", """--as-is '"a,b",$c'"""),
        (Option("dose", True), "dose=True", "--dose"),
    ],
)
def test_only_the_options_are_respelled(option, python, flag):
    error = nbiv.InputError("Column 'event=1' is empty. " + Words("Give ", option) + ".")
    error = pickle.loads(pickle.dumps(error))
    assert str(error) == f"Column 'event=1' is empty. Give {python}."
    assert typed(error.words) == f"Column 'event=1' is empty. Give {flag}."
