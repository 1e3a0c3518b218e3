"""Variable and value labels travel from a file to the study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nbiv
from nbiv.data import join_by_id
from nbiv.data.where import where

LABELS = {"y": "Pain  score ", "d": "Surgery", "z": "Distance", "a": "Age", "b": "Age", "c": ""}


def saved(path, write, **more):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 5)), columns=list("yzabc"))
    write(frame.assign(d=[0, 1] * 20, id=range(40)), path, column_labels=LABELS, **more)
    return nbiv.read(path)


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_label_replaces_a_name_unless_another_used_column_shares_it(tmp_path, kind):
    frame = saved(tmp_path / "f", getattr(pyreadstat, f"write_{kind}"))
    study = nbiv.Study(frame, "Y", "d", "z", ["a", "b", "c"])
    shown = [study.label(name) for name in ("Y", "d", "a", "b", "c", "no such")]
    assert shown == ["Pain score", "Surgery", "a", "b", "c", "no such"]
    assert nbiv.Study(frame, "y", "d", "z", ["a"]).label("a") == "Age"


def test_labels_outlast_conditions_joins_and_derived_studies(tmp_path):
    arms = {"d": {0: "No surgery", 1: "Surgery"}}
    frame = saved(tmp_path / "f", pyreadstat.write_dta, variable_value_labels=arms)
    joined = join_by_id(pd.DataFrame({"id": range(40)}), frame, "id").frame
    chosen = where(joined, ["id>3"], str.split)
    study = nbiv.Study(chosen, "y", "d", "z", ["a"], na=-9).dichotomized(0.5)
    assert [study.label(name) for name in "dz"] == ["Surgery", "Distance"]
    shown = [study.value_label("d", code) for code in (0, 1.0, "1", "surgery", 2)]
    assert shown == ["No surgery", "Surgery", "Surgery", "Surgery", None]
    assert study.value_label("z", 1) is None


@pytest.mark.parametrize("kind", ["rds", "dta", "sav", "xpt", "sas7bdat"])
def test_labels_that_haven_wrote(kind):
    frame = nbiv.read(Path(__file__).parent / "saved" / f"timed.{kind}")  # by make.R
    study = nbiv.Study(frame, "dead", "d", "z")
    assert [study.label(name) for name in ("dead", "entry")] == ["État vital", "Date of diagnosis"]
