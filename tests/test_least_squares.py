"""Absorbed categories against the same regression on dummies."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbiv import least_squares
from nbiv.factors import Coded, Factor
from nbiv.least_squares import LeastSquares


def factor(values):
    levels, codes = np.unique(values, return_inverse=True)
    return Factor("f", codes, len(levels))


def projector(columns, w):
    dummies = [np.eye(each.levels)[each.codes] for each in columns.factors]
    design = np.column_stack([np.ones(len(w)), columns.dense, *dummies]) * np.sqrt(w)[:, None]
    return design @ np.linalg.pinv(design, rtol=1e-9)


@given(st.integers(0, 10**6), st.lists(st.integers(2, 40), max_size=3), st.integers(0, 3))
@settings(deadline=None, derandomize=True, max_examples=40)
def test_residuals_rank_and_leverages_are_those_of_dummies(seed, levels, width):
    rng = np.random.default_rng(seed)
    factors = [factor(rng.integers(count, size=120)) for count in levels]
    factors += [factor(each.codes // 3) for each in factors[-1:]]  # nested, so it adds nothing
    columns = Coded(rng.normal(size=(120, width)), tuple(factors))
    w, y, units = rng.exponential(size=120), rng.normal(size=120), np.arange(120) % 17
    w[:5] = 0
    fit, hat, root = LeastSquares(columns, w), projector(columns, w), np.sqrt(w)

    assert fit.residuals(y) * root == pytest.approx(y * root - hat @ (y * root), abs=1e-8)
    assert fit.rank == round(np.trace(hat))
    assert fit.leverage == pytest.approx(np.diag(hat), abs=1e-8)
    expected = [np.sum((hat @ (root * y * (units == k))) ** 2) for k in range(17)]
    assert fit.explained(y, units) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("levels", [[], [7], [7, 11]])
def test_a_widened_regression_is_that_on_all_the_columns(levels):
    rng = np.random.default_rng(0)
    x, more = rng.normal(size=(2, 120, 2))
    columns = Coded(x, tuple(factor(rng.integers(count, size=120)) for count in levels))
    w, y = rng.exponential(size=120), rng.normal(size=120)
    narrow, hat = LeastSquares(columns, w), projector(columns + Coded(more), w)
    before, root = narrow.leverage.copy(), np.sqrt(w)
    wide = narrow.widened(np.array([*more.T, x[:, 0] - more[:, 1]]))  # the last adds nothing

    assert wide.residuals(y) * root == pytest.approx(y * root - hat @ (y * root), abs=1e-8)
    assert wide.leverage == pytest.approx(np.diag(hat), abs=1e-8)
    assert wide.rank == narrow.rank + 2
    assert np.array_equal(narrow.leverage, before)


@pytest.mark.parametrize("steps", [1000, 5], ids=["iterated", "factorized"])
def test_beyond_the_exact_size(monkeypatch, steps):
    monkeypatch.setattr(least_squares, "MOST_EXACT", 10)
    monkeypatch.setattr(least_squares, "MOST_STEPS", steps)
    rng = np.random.default_rng(0)
    date = np.arange(900) // 6
    judge = factor(date // 2 + rng.integers(2, size=900))  # on rotation, so they form a chain
    columns = Coded(rng.normal(size=(900, 2)), (factor(date), judge, factor(judge.codes // 4)))
    w, y = np.ones(900), rng.normal(size=900)
    fit, hat = LeastSquares(columns, w), projector(columns, w)

    assert not fit.exact
    assert fit.residuals(y) == pytest.approx(y - hat @ y, abs=1e-6)
    assert fit.rank == round(np.trace(hat))
    assert np.sqrt(np.mean((fit.leverage - np.diag(hat)) ** 2)) < 0.02
    assert pickle.loads(pickle.dumps(fit)).residuals(y) == pytest.approx(y - hat @ y, abs=1e-6)


def test_powers_of_a_calendar_year_are_all_kept():
    year = 2000.0 + np.arange(400) % 20
    fit = LeastSquares(Coded(np.column_stack([year, year**2, year**3])), np.ones(400))
    assert fit.rank == 4
    assert fit.residuals((year - 2010) ** 3) == pytest.approx(0, abs=1e-4)
