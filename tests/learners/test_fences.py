"""A stray value or a long tail spoils no fit, and a true trend goes on."""

import numpy as np
import pandas as pd
import pytest

import nbiv


def mean(x):
    return x[:, 0] + np.sin(x[:, 1]) + 0.5 * x[:, 2] * x[:, 3]


def with_slips(x, rng):
    slipped = x.copy()
    slipped[rng.choice(len(x), 6), rng.integers(4, size=6)] *= 100
    return slipped


@pytest.mark.parametrize("centre", [0, 5])
@pytest.mark.parametrize("seed", range(3))
def test_slips_in_training_hardly_move_the_error(seed, centre):
    rng = np.random.default_rng(seed)
    x, new = rng.normal(size=(2, 3000, 4))
    y = mean(x) + rng.normal(size=3000)
    clean, slipped = (
        np.mean((nbiv.SuperLearner().fit(each, y).predict(new + centre) - mean(new)) ** 2)
        for each in (x + centre, with_slips(x + centre, rng))
    )
    assert slipped < 1.5 * clean


def test_nor_an_estimates_standard_error():
    rng = np.random.default_rng(0)
    x, (z, u), names = rng.normal(size=(3000, 4)), rng.normal(size=(2, 3000)), list("abce")
    d = (z + u > 0) * 1
    frames = (pd.DataFrame(each, columns=names) for each in (x + 5, with_slips(x + 5, rng)))
    studies = (
        nbiv.Study(each.assign(y=d + mean(x) + u, d=d, z=z), "y", "d", "z", names, as_is=names)
        for each in frames
    )
    clean, slipped = (nbiv.estimate(each, repeats=1).se for each in studies)
    assert slipped < 1.1 * clean


def test_a_trend_extends_to_new_rows_but_not_to_a_slip():
    rng = np.random.default_rng(0)
    x = rng.random((500, 2))
    stack = nbiv.SuperLearner().fit(x, 2 * x[:, 0] + 0.1 * rng.normal(size=500))
    found = stack.predict([[-2, 0.5], [4, 0.5], [100, 0.5], [0.5, 1e6]])
    assert found == pytest.approx([-4, 8, 2, 1], rel=0.1)


@pytest.mark.parametrize("shape", [np.asarray, np.log])
def test_a_long_tail_keeps_its_own_shape(shape):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, (4000, 2))
    stack = nbiv.SuperLearner().fit(x, shape(x[:, 0]) + 0.5 * rng.normal(size=4000))
    far = x[np.argsort(x[:, 0])[-20:]]
    assert stack.predict(far) == pytest.approx(shape(far[:, 0]), rel=0.25)
