"""Among many covariates, an instrument that they determine is still found."""

import numpy as np
import pandas as pd
import pytest

import nbiv
from nbiv.crossfit import determination

DETERMINED = {
    "cut": lambda x: x[:, 7] > 0.3,
    "cut in the tail": lambda x: x[:, 7] > 2.2,
    "corner": lambda x: (x[:, 7] > 0.5) & (x[:, 30] < 0),
    "product": lambda x: x[:, 7] * x[:, 30],
    "many products": lambda x: np.sum(x[:, :15] * x[:, 15:30], axis=1),
    "many squares": lambda x: np.sum(x**2, axis=1),
    "square beside many slopes": lambda x: x[:, 7] ** 2 + x.sum(axis=1),
}


def checks_of(instrument, noise=0.0):
    rng = np.random.default_rng(0)
    x, (u, e) = rng.normal(size=(3000, 60)), rng.normal(size=(2, 3000))
    z = instrument(x).astype(float)
    z += noise * z.std() * e
    frame = pd.DataFrame(x).add_prefix("x")
    whole = frame.assign(z=z, d=z / z.std() + u > z.mean() / z.std(), y=u)
    fit = nbiv.estimate(nbiv.Study(whole, "y", "d", "z", list(frame), as_is="z"), "2sls")
    return [each.check for each in fit.findings]


@pytest.mark.parametrize("name", DETERMINED)
@pytest.mark.slow
def test_a_determined_instrument_is_found(name):
    assert "nearly-determined" in checks_of(DETERMINED[name])


def test_a_free_instrument_needs_no_fit_to_all_the_columns(monkeypatch):
    widths, fit_stack = [], determination.fit_stack

    def watched(task, library):
        widths.append(task.features.table.shape[1])
        return fit_stack(task, library)

    monkeypatch.setattr(determination, "fit_stack", watched)
    assert "nearly-determined" not in checks_of(DETERMINED["corner"], noise=1.5)
    assert max(widths) < 30
