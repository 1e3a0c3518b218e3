import csv
import errno
import os

import pandas as pd
import pytest
from typer.testing import CliRunner

from nbiv import InputError
from nbiv.cli import app
from nbiv.files.output import write_csv, write_whole
from nbiv.simulation import estimation_cell, run


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "report.html"
    write_whole(path, "é")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match=r"report\.html: No space left"):
        write_whole(path, b"new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == "é".encode()


def test_a_private_file_stays_private(tmp_path):
    path = tmp_path / "scores.csv"
    path.touch(mode=0o600)
    before = path.stat().st_mode
    write_whole(path, "new")
    assert (path.read_text(), path.stat().st_mode) == ("new", before)


@pytest.mark.parametrize("name", ["absent/file.csv", "."])
def test_an_impossible_path_is_named(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write"):
        write_whole(tmp_path / name, "text")


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-1.5", "007", "a,\rb", None], "x": -0.1})
    before = frame.copy()
    write_csv(frame, tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        texts, numbers = zip(*csv.reader(file), strict=True)
    assert texts == ("'=name", "'=1+1", "'@a", "-1.5", "007", "a,\rb", "")
    assert set(numbers[1:]) == {"-0.1"}
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("mode", [0o444, 0o464])
@pytest.mark.parametrize("name", ["final.csv", "link.csv"])
def test_a_write_protected_file_stays_as_it_was(tmp_path, name, mode):
    path = tmp_path / "final.csv"
    path.write_text("old")
    path.chmod(mode)
    (tmp_path / "link.csv").symlink_to(path)
    with pytest.raises(InputError, match=f"{name}: it is write-protected"):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / name)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("old", mode)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("flag", "name"), [("--report", "a.html"), ("--table", "a.docx"), ("--plot", "a.png")]
)
def test_a_command_refuses_a_protected_file_before_it_reads_its_data(tmp_path, flag, name):
    (path := tmp_path / name).touch(0o444)
    roles = ["--outcome", "y", "--treatment", "d", "--instrument", "z"]
    ended = CliRunner().invoke(
        app, ["compare", str(tmp_path / "none.csv"), *roles, flag, str(path)]
    )
    assert str(ended.exception) == f"Cannot write {path}: it is write-protected."


def test_a_protected_store_is_read_but_not_added_to(tmp_path):
    cell = estimation_cell("no-interaction", 200, "2sls")
    run([cell], 1, tmp_path, n_jobs=1, progress=False)
    before = sorted(tmp_path.rglob("*"))
    for folder in (tmp_path, before[0]):
        folder.chmod(0o555)
        assert len(run([cell], 1, tmp_path, n_jobs=1, progress=False)[cell.name].log) == 1
        with pytest.raises(InputError, match="write-protected"):
            run([cell], 2, tmp_path, n_jobs=1, progress=False)
        folder.chmod(0o755)
    assert sorted(tmp_path.rglob("*")) == before
