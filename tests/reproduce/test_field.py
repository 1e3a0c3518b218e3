import numpy as np
import pytest

import nbiv
from reproduce.trust.field import SETUPS


@pytest.mark.parametrize("name", [name for name, case in SETUPS.items() if case.valid])
def test_the_linear_estimator_is_centred_where_it_is_called_valid(name):
    case, errors = SETUPS[name], []
    for seed in range(12):
        fit = nbiv.estimate(case.design.study(np.random.default_rng(seed)), case.linear)
        errors.append((fit.estimate - case.design.truth) / fit.se)
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(12)
