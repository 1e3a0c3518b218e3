"""What a release offered is still offered, but for what `CHANGELOG.md` has an upgrade step for.

Each JSON file here is the interface of the commit that it is named for. To record one, run this
file as a script with that commit's nbiv installed, and keep what it prints.
"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import nbiv
from nbiv.cli import app

MODULES = ["", ".data", ".genetics", ".report", ".simulation", ".weighting"]
# Users get these from nbiv and do not make them, so their constructors may change.
UNCALLED = {"Benchmark", "ChiSquareTest", "Comparison", "Counterfactual", "Effects", "Estimate"}
UNCALLED |= {"Description", "Falsification", "FirstStage", "Fit", "InputError", "LeaveOneOut"}
UNCALLED |= {"Decomposition", "RobustSet", "Sensitivity", "Survival"}
ADDRESS = re.compile(r" at 0x\w+")
RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def signature(function):
    """[name, kind, default] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else ADDRESS.sub("", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(thing):
    """Each public member's signature, or None if it is not a method."""
    kind = thing if isinstance(thing, type) else type(thing)
    found = dict.fromkeys(name for name in dir(thing) if not name.startswith("_"))
    for name in found:
        method = getattr(kind, name, None)
        if inspect.isfunction(method) and method.__module__.startswith("nbiv"):
            found[name] = signature(method)
    return found


def keys(value, prefix=""):
    """The paths through nested dicts."""
    if not isinstance(value, dict):
        return []
    return [p for k, v in value.items() for p in [prefix + k, *keys(v, f"{prefix}{k}/")]]


def results():
    source = nbiv.simulation.design("additive")
    study, quick = source.study(400, seed=0), {"learners": "glm", "folds": 2, "repeats": 1}
    fit, arms = nbiv.estimate(study, **quick), nbiv.counterfactual(study, **quick)
    frame = study.frame.assign(time=study.y - study.y.min(), ended=study.frame.index % 4 > 0)
    timed = nbiv.Study(frame, "time", "d", "z", status="ended", horizon=frame["time"].median())
    two = nbiv.Study(frame, "y", "d", ["z", "x2"])
    return {
        "description": nbiv.describe(study),
        "falsification": nbiv.falsify(study, "x1", "2sls"),
        "left out": nbiv.estimate(two, "2sls").leave_one_out(),
        "sensitivity": fit.sensitivity(),
        "survival": nbiv.survival(timed, **quick),
        "design": source,
        "study": study,
        "fit": fit,
        "first stage": fit.first_stage,
        "settings": fit.settings,
        "robust set": fit.robust_set(),
        "test": fit.overidentification(),
        "groups": fit.by_group("x1"),
        "comparison": nbiv.compare(study, **quick),
        "counterfactual": arms,
        "estimate": arms.mean(1),
        "benchmark": nbiv.benchmark(study, **quick),
    }


def interface():
    found = {"signatures": {}, "members": {}, "keys": {}, "columns": {}, "flags": {}}
    for module in (import_module(f"nbiv{name}") for name in MODULES):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            if name not in UNCALLED:
                found["signatures"][label] = signature(thing)
            if isinstance(thing, type) and name != "SuperLearner":  # most of its are scikit-learn's
                found["members"][label] = members(thing)
    for label, result in results().items():
        found["members"][label] = members(result)
        if hasattr(result, "to_dict"):
            found["keys"][label] = keys(result.to_dict())
        for name in ("table", "nuisances", "stack_weights", "estimates"):
            if hasattr(frame := getattr(result, name, None), "columns"):
                found["columns"][f"{label}.{name}"] = list(map(str, frame.columns))
    for name, command in typer.main.get_command(app).commands.items():
        found["flags"][name] = {
            flag: [p.required, None if p.required else str(p.default)]
            for p in command.params
            for flag in p.opts
        }
    return found


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def check_extends(new, old, label):
    """The old parameters stand as they were, and any others are optional and keyword-only."""
    assert all(p in new for p in old), label
    ordered = [[p for p in each if p[1] != "KEYWORD_ONLY"] for each in (new, old)]
    assert ordered[0] == ordered[1], label
    for _, kind, default in (p for p in new if p not in old):
        assert (kind, default is not None) == ("KEYWORD_ONLY", True), label


def test_calls(released, today):
    for label, old in released["signatures"].items():
        check_extends(today["signatures"][label], old, label)


def test_members(released, today):
    for label, old in released["members"].items():
        assert old.keys() <= today["members"][label].keys(), label
        for name, parameters in old.items():
            check_extends(today["members"][label][name] or [], parameters or [], (label, name))


@pytest.mark.parametrize("kind", ["keys", "columns"])
def test_json_keys_and_table_columns(released, today, kind):
    for label, old in released[kind].items():
        assert set(old) <= set(today[kind][label]), label


def test_flags(released, today):
    for command, old in released["flags"].items():
        new = today["flags"][command]
        for flag, (required, default) in old.items():  # a required flag may become optional
            assert flag in new if required else new.get(flag) == [False, default], (command, flag)
        assert not [flag for flag in new.keys() - old.keys() if new[flag][0]], command


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f"  {json.dumps(label)}: {json.dumps(row)}" for label, row in rows.items())
        + "\n}"
        for section, rows in interface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
