import pytest

from nbiv import InputError
from reproduce.benchmarks import shapes

# An earlier nbiv that fits nothing, and whose clock says that each estimate took 1,000 seconds.
EARLIER = {
    "__init__.py": """
import itertools, time
time.process_time = itertools.count(0, 1000).__next__
Study = estimate = lambda *arguments, **options: None
""",
    "simulation.py": """
from types import SimpleNamespace
from pandas import DataFrame
design = lambda name: SimpleNamespace(sample=lambda n, rng: DataFrame(index=range(n)))
""",
}


def test_each_version_is_run_from_its_own_source(tmp_path, monkeypatch):
    def unpack(commit, folder):
        (folder / "nbiv").mkdir()
        for name, source in EARLIER.items():
            (folder / "nbiv" / name).write_text(source)

    monkeypatch.setattr(shapes, "unpack", unpack)
    small = {"n": 300, "covariates": 5, "strata": 30, "flags": 2}
    monkeypatch.setattr(shapes, "SHAPES", {"small": (small, 1), "large": ({"n": 2000}, 1)})
    shapes.shapes("abc", most_rows=1000, out=tmp_path)
    page = (tmp_path / "shapes.md").read_text()
    header, _, row = (line.split(" | ") for line in page.splitlines() if line.startswith("|"))
    cells = dict(zip(header, row, strict=True))
    assert row[:2] == ["| small", "1"]
    assert cells["At abc"] == "1000.00" != cells["CPU s"]


def test_an_unknown_commit_is_named(tmp_path):
    with pytest.raises(InputError, match="no-such-commit"):
        shapes.shapes("no-such-commit", out=tmp_path)
