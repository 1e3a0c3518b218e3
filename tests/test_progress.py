"""The bar of a call that was given no `progress`."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import nbiv
from nbiv import progress
from nbiv.simulation import estimation_cell, run

FRAME = nbiv.simulation.design("additive").sample(400, seed=0)
STUDY = nbiv.Study(FRAME, "y", "d", ["z", "x4"])


def fit(**options):
    return nbiv.estimate(STUDY, learners="glm", folds=2, repeats=1, **options)


def drawn(call, terminal=True, quick=0):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", screen)
        patch.setattr(progress, "QUICK", quick)
        patch.setattr(progress, "PAUSE", 0)
        call()
    return screen.getvalue()


def test_a_long_call_draws_one_bar_and_erases_it():
    for call, steps in (fit, 4), (fit().leave_one_out, 2):
        _, *bars, blank, end = drawn(call).split("\r")
        assert (len(bars), blank.strip(), end) == (steps, "", "")
        assert "100%" in bars[-1]


def test_no_bar_is_drawn_where_it_is_not_wanted(tmp_path):
    cell = estimation_cell("additive", 400, ["rm"], learners="glm", folds=2)
    assert not drawn(fit, terminal=False)
    assert not drawn(fit, quick=float("inf"))
    assert not drawn(lambda: fit(progress=lambda *_: None))
    assert not drawn(lambda: ThreadPoolExecutor(1).submit(fit).result())
    assert not drawn(lambda: run([cell], 1, tmp_path, n_jobs=1, progress=False))
