"""Objects that threads share, with the other thread's step put at the worst moment."""

import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import cg

from nbiv import least_squares
from nbiv.factors import Coded, as_factor
from nbiv.learners.features import Features
from nbiv.least_squares import LeastSquares, on_intercept


@pytest.mark.parametrize(
    ("shared", "cache"), [(Features(np.eye(5)), "bins"), (on_intercept(np.ones(5)), "leverage")]
)
def test_a_cache_may_fill_while_its_owner_is_pickled(shared, cache):
    class Interruption:
        def __reduce__(self):
            getattr(shared, cache)
            return tuple, ()

    shared.interruption = Interruption()
    copy = pickle.loads(pickle.dumps(shared))
    assert np.array_equal(getattr(copy, cache), getattr(shared, cache))


def test_a_solve_tries_the_factorization_that_another_made_meanwhile(monkeypatch):
    monkeypatch.setattr(least_squares, "MOST_EXACT", 10)
    monkeypatch.setattr(least_squares, "MOST_STEPS", 5)
    rng, date = np.random.default_rng(0), np.arange(900) // 6
    chain = as_factor(date), as_factor(date // 2 + rng.integers(2, size=900))
    fit = LeastSquares(Coded(np.empty((900, 0)), chain), np.ones(900))
    y, others = rng.normal(size=900), []

    def overtaken(*arguments, **options):
        monkeypatch.setattr(least_squares, "cg", cg)
        others.append(fit.residuals(y))
        return cg(*arguments, **options)

    monkeypatch.setattr(least_squares, "cg", overtaken)
    assert fit.residuals(y) == pytest.approx(others[0])
