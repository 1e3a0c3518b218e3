from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from nbiv import InputError
from reproduce import studies
from reproduce.__main__ import app


def test_no_command_writes_among_the_recorded_results_by_default():
    for command in get_command(app).commands.values():
        defaults = [p.default for p in command.params if isinstance(p.default, str | Path)]
        assert not [d for d in defaults if Path(d).is_relative_to(studies.RESULTS)], command.name


@pytest.mark.parametrize(
    ("flags", "folder"),
    [
        ([], studies.STORES / "results"),
        (["--record"], studies.RESULTS),
        (["--out", "mine"], Path("mine")),
    ],
)
def test_recording_is_asked_for(monkeypatch, flags, folder):
    written = []
    monkeypatch.setattr(
        "reproduce.paper.tables.outputs.render", lambda *given: written.append(given[2])
    )
    CliRunner().invoke(app, ["tables", "--render-only", *flags], catch_exceptions=False)
    assert written == [folder]


def test_recording_elsewhere_is_refused():
    with pytest.raises(InputError, match="cannot go with --out"):
        studies.destination(Path("mine"), record=True)
