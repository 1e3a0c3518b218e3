"""The page on R runs in R from top to bottom, and tables arrive there as data frames."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from nbiv.reticulate import parts
from tests.examples import check

PAGE = Path(__file__).parents[1] / "docs" / "how-to" / "r.md"
NO_RETICULATE = 77
BEFORE = f'if (!requireNamespace("reticulate", quietly = TRUE)) quit(status = {NO_RETICULATE})'
AFTER = """
described <- nbiv$describe(study)
tables <- list(fit$to_frame(), fit$nuisances, fit$stack_weights, fit$robust_set()$to_frame(),
               fit$projection("age")$table, described$table, described$flow, described$to_frame())
for (table in tables) stopifnot(is.data.frame(table), nrow(table) > 0, sapply(table, is.atomic))
stopifnot(identical(rownames(result$table), result$to_frame()$method),
          result$table["rm", "estimate"] == result$fits$rm$estimate,
          is.na(described$to_frame()$level[1]), is.numeric(fit$instrument_weights()))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.skipif(sys.prefix == sys.base_prefix, reason="the page uses a virtual environment")
@pytest.mark.slow
def test_the_page_runs_and_gets_data_frames(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(PAGE.parents[1]))
    monkeypatch.delenv("RETICULATE_PYTHON", raising=False)
    code = re.findall(r"```r\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "page.R").write_text("\n".join([BEFORE, *code, AFTER]), encoding="utf-8")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    done = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == NO_RETICULATE:
        pytest.skip("needs reticulate")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "report.html").exists()
    (shown,) = re.findall(r"```text\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    check(done.stdout, shown)


def test_a_table_is_taken_apart_into_plain_lists():
    day = pd.to_datetime(["1970-01-02", None])
    frame = pd.DataFrame({"s": [None, "x"], "i": pd.array([3, None]), "t": day}, ["a", "b"])
    found = parts(frame)
    text, whole, dates = found["columns"]
    assert (found["names"], found["rows"]["levels"]) == (["s", "i", "t"], ["a", "b"])
    assert (text["values"], text["levels"]) == ([0, 1], ["x"])
    assert str(whole["values"] + dates["values"]) == "[3.0, nan, 86400.0, nan]"
    assert parts(frame.set_index("i", append=True))["names"] == ["level_0", "i", "s", "t"]
