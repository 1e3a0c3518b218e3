"""The quick searches for the recentring's terms, against plain least squares."""

import numpy as np
import pytest
import statsmodels.api as sm

from nbiv.crossfit.curvature import KINKS, STEPS, _breaks, _p_value, _product_p_values


@pytest.mark.parametrize("clustered", [False, True])
def test_products_are_tested_as_any_other_term(clustered):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(300, 4)), rng.normal(size=(2, 300))
    x[:, 3], units = 0, rng.integers(40, size=300) if clustered else None
    pairs = zip(*np.triu_indices(4, k=1), strict=True)
    expected = [_p_value(x[:, [i]] * x[:, [j]], z, units) for i, j in pairs]
    assert np.concatenate(list(_product_p_values(x, z, units))) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_each_break_is_the_one_that_lowers_the_squared_error_most():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(400, 2)), rng.uniform(0.5, 1.5, 400)
    z, w = 2 * (x[:, 0] > 0.5) + 2 * np.abs(x[:, 1]) + rng.normal(size=400), w / w.mean()

    def column(j, place, step):
        return 1.0 * (x[:, j] > place) if step else np.maximum(x[:, j] - place, 0)

    def error(breaks):
        design = np.column_stack([np.ones(400), x, *(column(*each) for each in breaks)])
        return sm.WLS(z, design, w).fit().ssr

    places = [
        (j, place, step)
        for j in (0, 1)
        for step, count in ((True, STEPS), (False, KINKS))
        for place in np.quantile(x[:, j], np.arange(1, count) / count, method="lower")
    ]
    found = _breaks(x, [0, 1], z[None], x.T, w, most=2)
    assert {(j, step) for j, _, step in found} == {(0, True), (1, False)}
    for k in (0, 1):
        assert found[k] == min(places, key=lambda each: error([*found[:k], each]))
