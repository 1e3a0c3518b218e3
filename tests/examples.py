"""Runs a page's examples in order, and holds what each prints to the `text` block after it.

`python -m tests.examples PAGE...` rewrites the numbers in those blocks.
"""

import io
import re
import shlex
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from typer.testing import CliRunner

from nbiv.cli import app
from reproduce import studies
from reproduce.__main__ import app as reproduce

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in (ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```(?:\s+```text\n(.*?)```)?", re.DOTALL)
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"
COMMANDS = {"nbiv ": app, "python -m reproduce ": reproduce}
SET_UP = ("make ", "pip install ")  # `.ci/run` does these itself
GAP = "..."


def shell(script):
    """What the last command prints."""
    printed = ""
    for line in script.replace("\\\n", "").splitlines():
        if not line.startswith(SET_UP):
            (start,) = filter(line.startswith, COMMANDS)
            arguments = shlex.split(line.removeprefix(start), comments=True)
            result = CliRunner().invoke(COMMANDS[start], arguments, catch_exceptions=False)
            assert result.exit_code == 0, (line, result.output)
            printed = re.sub("nbiv is compiling.*\n", "", result.output)
    return printed


def outputs(text):
    """Each example's match and what it prints, from a new folder that stands for the checkout."""
    names, found = {"__name__": "__main__"}, []
    with TemporaryDirectory() as folder, chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(studies, "STORES", Path("stores"))
        for example in EXAMPLE.finditer(text):
            with redirect_stdout(io.StringIO()) as printed:
                if example[1] == "python":
                    exec(example[2], names)
                else:
                    print(shell(example[2]), end="")
            found.append((example, printed.getvalue()))
    return found


def excerpt(printed, shown):
    """The lines of `printed` that are those of `shown` but for their numbers, or else None."""

    def pattern(line):
        words = [re.escape(part) for part in re.split(NUMBER, " ".join(line.split()))]
        return " *" + NUMBER.join(words).replace("\\ ", " +") + " *\n"

    stretches = [part.splitlines() for part in re.split(r"(?m)^\.\.\.\n", shown)]
    groups = [f"({''.join(map(pattern, lines))})" for lines in stretches]
    found = re.fullmatch("(?:.*\n)*?".join(groups), printed)
    return found and f"{GAP}\n".join(found.groups())


def check(printed, shown):
    """The words are exact. The numbers are near, as learners differ a little between machines."""
    found = excerpt(printed, shown)
    assert found, printed
    ours, theirs = (
        [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
        for text in (found, shown)
    )
    assert ours == pytest.approx(theirs, rel=0.05, abs=0.01), found


def refresh(page):
    text = page.read_text()
    for example, printed in reversed(outputs(text)):
        if example[3] is not None:
            start, end = example.span(3)
            text = text[:start] + (excerpt(printed, example[3]) or printed) + text[end:]
    page.write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
