"""`nbiv explain`, and the warnings that point to it."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.cli import app
from nbiv.findings import Finding
from nbiv.text import WIDTH, Summary

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
ENTRIES = dict(part.split("\n## ")[0].split("\n", 1) for part in PAGE.split("\n### ")[1:])


def explain(*arguments):
    return CliRunner().invoke(app, ["explain", *arguments], catch_exceptions=False).stdout


def test_each_entry_is_printed_whole_and_alone_as_plain_text():
    for name, entry in ENTRIES.items():
        printed = explain(name)
        title, text = printed.split("\n\n")[:2]
        unlinked = re.sub(r"\]\(.*?\)|\[", "", entry)
        assert (title, text.split()) == (name, unlinked.split())
        assert not re.search(r"\.md|\]\(|[#*]", printed), name
        assert max(map(len, printed.splitlines())) <= WIDTH


def test_an_entry_comes_with_the_terms_that_it_uses():
    terms = explain("weak-instrument").split("\n\n")[2]
    assert re.findall(r"^\S+", terms, re.M) == ["SE", "Held-out"]
    assert explain("tied-outcomes").count("\n\n") == 1


def test_no_name_lists_them_all():
    listing = explain().split("\n\n")[1]
    assert re.findall(r"(?:  |, )([a-z2-]+)(?=,|$)", listing, re.M) == list(ENTRIES)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'weak-instrument'"):
        explain("weak_instruments")


def test_a_warning_ends_in_a_command_that_runs_wherever_its_line_breaks():
    for length in range(WIDTH):
        warning = Finding("few-events", "x" * length)
        last = Summary("", warnings=[warning.text]).splitlines()[-1]
        (command,) = re.findall(r"nbiv explain [a-z-]+(?=\))", last)
    assert explain(*shlex.split(command)[2:]).startswith("few-events\n")
    assert Finding("few-events", "Few.", severity="note").text == "Few."


def test_it_needs_only_what_a_wheel_holds_and_no_heavy_library(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    for path in map(Path, wheel["only-include"]):
        if (ROOT / path).is_dir():
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / path, tmp_path / path, ignore=ignored)
        else:
            shutil.copy(ROOT / path, tmp_path / wheel["sources"][str(path.parent)])
    code = (
        "import sys; sys.modules.update(numpy=None, pandas=None); from nbiv.cli import main; main()"
    )
    command = [sys.executable, "-c", code, "explain", "imbalance"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == explain("imbalance")
