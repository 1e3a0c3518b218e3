"""The quick searches for the recentring's terms, against plain least squares."""

import numpy as np
import pytest
import statsmodels.api as sm

from nbiv.crossfit.recentring import _p_value, _product_p_values, _steps


@pytest.mark.parametrize("clustered", [False, True])
def test_products_are_tested_as_any_other_term(clustered):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(300, 4)), rng.normal(size=(2, 300))
    x[:, 3], units = 0, rng.integers(40, size=300) if clustered else None
    pairs = zip(*np.triu_indices(4, k=1), strict=True)
    expected = [_p_value(x[:, [i]] * x[:, [j]], z, units) for i, j in pairs]
    assert np.concatenate(list(_product_p_values(x, z, units))) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_each_step_is_the_one_that_lowers_the_squared_error_most():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2, 400)).round(2), rng.uniform(0.5, 1.5, 400)
    z, w = 2 * (x[0] > 0.5) + 2 * (x[1] > -1) + rng.normal(size=400), w / w.mean()

    def error(steps):
        design = np.column_stack([np.ones(400), *x, *(x[j] >= place for j, place in steps)])
        return sm.WLS(z, design, w).fit().ssr

    places = [(j, place) for j in (0, 1) for place in np.unique(x[j])[1:]]
    found = _steps(x, z[None], x, w, most=2)
    assert {j for j, _ in found} == {0, 1}
    for k in (0, 1):
        assert found[k] == min(places, key=lambda each: error([*found[:k], each]))
