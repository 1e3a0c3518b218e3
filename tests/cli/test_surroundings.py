"""The command on other people's machines and terminals."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import nbiv
from nbiv.cli import app, main
from nbiv.learners.glm import GLM

FRAME = nbiv.simulation.design("additive").sample(300, seed=0)
ROLES = ["--outcome", "y", "--treatment", "d", "--instrument", "z"]
QUICK = ["--learners", "glm,mean", "--repeats", "1", "--folds", "2", "--n-jobs", "1"]


@pytest.fixture
def call(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["nbiv", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("command", ["", *get_command(app).commands])
def test_flags_show_no_type(command):
    page = CliRunner().invoke(app, [*command.split(), "--help"]).output
    assert "Show this message" in page
    assert "bool" not in page.lower()


@pytest.mark.parametrize("fault", [MemoryError(), ValueError("std::bad_alloc"), BrokenExecutor()])
def test_lack_of_memory_is_one_message_and_not_a_dropped_learner(call, monkeypatch, fault):
    def fail(*arguments, **options):
        raise fault

    if isinstance(fault, BrokenExecutor):
        monkeypatch.setattr("nbiv.crossfit.dispatch.locally", fail)
    else:
        monkeypatch.setattr(GLM, "validate", fail)
    status, out, err = call("demo", "--n", 300, *QUICK)
    assert (status, out, len(err.strip().splitlines())) == (1, "", 1)
    assert "memory" in err


@pytest.mark.parametrize(("more", "status"), [(QUICK, 0), (["--covariates", "absent"], 2)])
def test_control_characters_do_not_reach_the_terminal(call, tmp_path, more, status):
    name, label = "s\x1b[2Jex", "\x1b]0;title\x07\x9b31m\u202e"
    FRAME.assign(**{name: ["plain", label] * 150}).to_csv(tmp_path / "a.csv", index=False)
    groups = ["--covariates", name, "--by-group", name]
    ran = call("estimate", tmp_path / "a.csv", *ROLES, *groups, *more)
    printed = ran[1] + ran[2]
    assert ran[0] == status
    assert r"\x1b[2J" in printed
    assert printed.replace("\n", "").isprintable()


def test_kernels_compile_with_no_folder_to_cache_them_in(tmp_path):
    # Files stand where the folders would be made, which stops root too.
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(nbiv.__file__).parent, tmp_path / "nbiv", ignore=ignored)
    (copy / "learners" / "__pycache__").touch()
    (copy / "learners" / "small.py").write_text(
        "from nbiv.compile import kernel\n@kernel\ndef twice(x): return 2 * x\n"
    )
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = "from nbiv.learners import presets, small; print(small.twice(21))"
    ran = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ran.stdout == "42\n", ran.stderr
    assert "NUMBA_CACHE_DIR" in ran.stderr
