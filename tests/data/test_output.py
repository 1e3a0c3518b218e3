import csv
import errno
import os

import pandas as pd
import pytest

from nbiv import InputError
from nbiv.files.output import write_csv, write_whole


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
