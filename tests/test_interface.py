"""The public calls' signatures, and the frozen study."""

import copy
import inspect
import re
from dataclasses import FrozenInstanceError

import pytest
from mypy import api

import nbiv
from nbiv.settings import Settings

CALLS = ["estimate", "compare", "counterfactual", "survival", "falsify", "benchmark", "scan"]


@pytest.mark.parametrize("name", CALLS)
def test_every_analysis_takes_the_shared_settings_with_their_defaults(name):
    own = inspect.signature(getattr(nbiv, name)).parameters
    assert {name: own[name].default for name in Settings().shared} == Settings().shared


@pytest.mark.parametrize("name", CALLS)
def test_every_setting_reaches_the_result(name, golden_frame):
    frame = golden_frame.assign(time=golden_frame["y"].abs(), ended=golden_frame.index % 5 > 0)
    timed = {"status": "ended", "horizon": 1.0} if name == "survival" else {}
    study = nbiv.Study(frame, "time", "d", "z", ["x1"], **timed)
    given = {"learners": "glm", "folds": 2, "repeats": 1, "aggregate": "median", "level": 0.9}
    given |= {"seed": 3, "n_jobs": 1, "recenter": False}
    columns, seen = ["x2"] if name in ("falsify", "scan") else [], []
    result = getattr(nbiv, name)(study, *columns, **given, progress=lambda *now: seen.append(now))
    assert result.settings == Settings(**given)
    assert seen


@pytest.mark.slow
def test_a_type_checker_reads_the_arguments():
    program = ["import nbiv", "study: nbiv.Study", "nbiv.estimate(study, folds=3).ci"]
    program += ['nbiv.estimate(study, ["rm"])["rm"].ci', 'nbiv.compare(study, folds="x")']
    program += [
        'nbiv.estimate(study, folds="x")',
        "nbiv.survival(study, fold=3)",
        "study.dose = True",
    ]
    printed = api.run(["--config-file=", "--ignore-missing-imports", "-c", "\n".join(program)])[0]
    assert re.findall(r"^<string>:(\d+): error", printed, re.M) == ["5", "6", "7", "8"]


def test_a_study_cannot_be_changed(golden_frame, study_of):
    study = study_of(golden_frame)
    for name in ("outcome", "y", "notes", "anything"):
        with pytest.raises(FrozenInstanceError):
            setattr(study, name, None)
    before = dict(vars(study))
    nbiv.compare(study, "glm", repeats=1)
    assert all(before[name] is each for name, each in vars(study).items())
    assert copy.deepcopy(study).frame.equals(study.frame)


def test_a_study_has_only_the_members_that_the_manual_shows(golden_frame, study_of):
    methods = {"dichotomized", "encode", "terms", "labels", "label", "value_label"}
    described = set(
        re.findall(r"\w+", " ".join(re.findall(r"^    \S.*", nbiv.Study.__doc__, re.M)))
    )
    described |= set(re.findall(r"`(\w+)`", nbiv.Study.__doc__))
    assert {name for name in dir(study_of(golden_frame)) if name[0] != "_"} <= described | methods
