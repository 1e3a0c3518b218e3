import numpy as np
import pytest
from scipy.stats import norm

import nbiv
from nbiv import InputError, weighting

GRID = np.linspace(-7, 7, 5601)
MIDDLE = np.abs(GRID) < 3


@pytest.mark.parametrize("seed", range(5))
def test_gamma_represents_the_pairwise_contrast(seed):
    rng = np.random.default_rng(seed)
    p, h = rng.dirichlet(np.ones(4), size=3), rng.normal(size=4)
    omega = np.tril(rng.normal(size=(3, 4, 4)), k=-1)
    gamma = weighting.gamma_from_pairs(omega, p)
    contrast = (omega * (h[:, None] - h)).sum(axis=(1, 2))
    assert (p * gamma) @ h == pytest.approx(contrast)
    neighbours = weighting.pairs_from_gamma(gamma + 5, p)
    assert weighting.gamma_from_pairs(neighbours, p) == pytest.approx(gamma)


def test_steins_lemma():
    # For a standard normal, γ = z has ω = 1, and γ = z² - 1 has ω = z.
    omega, gamma = np.array([np.ones_like(GRID), GRID]), np.array([GRID, GRID**2 - 1])
    found = weighting.gamma_from_derivative(omega, GRID, norm.pdf(GRID))
    assert found[:, MIDDLE] == pytest.approx(gamma[:, MIDDLE], abs=1e-3)
    found = weighting.derivative_from_gamma(gamma + 2, GRID, norm.pdf(GRID))
    assert found[:, MIDDLE] == pytest.approx(omega[:, MIDDLE], abs=1e-3)


def test_a_linear_weight_on_a_normal_instrument_follows_its_density():
    study = nbiv.simulation.design("homoskedastic").study(30_000, seed=0)
    weights = nbiv.estimate(study, "2sls").instrument_weights()
    density = norm.pdf(weights.index, study.z.mean(), study.z.std())
    assert np.corrcoef(weights, density)[0, 1] > 0.99


def test_weights_on_the_steps_of_a_category_have_the_signs_of_the_first_stage():
    study = nbiv.simulation.design("categorical").study(3000, seed=0)
    weights = nbiv.estimate(study, learners="glm", repeats=1).instrument_weights()
    assert list(weights.index) == ["1", "2", "3"]
    assert weights["1"] > 0 > weights["3"]


def test_bad_weights():
    with pytest.raises(InputError, match="k < j"):
        weighting.gamma_from_pairs([[0, 1], [0, 0]], [0.5, 0.5])
    with pytest.raises(InputError, match="sum to 1"):
        weighting.pairs_from_gamma([0, 1], [0.5, 0.6])
    with pytest.raises(InputError, match="vanish at both ends"):
        weighting.gamma_from_derivative(np.ones(5), np.arange(5), np.full(5, 0.25))
