"""The estimators as learners of other packages. These tests need the bench extra."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from nbiv import SuperLearner, SuperLearnerClassifier

PLAIN = LinearRegression(), LogisticRegression(C=1e9, tol=1e-10)
GLM = SuperLearner("glm"), SuperLearnerClassifier("glm")
DEFAULT = SuperLearner(), SuperLearnerClassifier()


def doubleml(frame, regressor, classifier):
    package = pytest.importorskip("doubleml")
    data = package.DoubleMLData(frame, "y", "d", ["x"], "z")
    model = package.DoubleMLIIVM(data, regressor, classifier, classifier, n_folds=2)
    even, odd = frame.index[::2].to_numpy(), frame.index[1::2].to_numpy()
    model.set_sample_splitting([(even, odd), (odd, even)]).fit()
    return model.coef[0], model.se[0]


def econml(frame, regressor, classifier):
    model = pytest.importorskip("econml.iv.dr").LinearDRIV(
        model_y_xw=regressor,
        model_t_xw=classifier,
        model_z_xw=classifier,
        model_tz_xw=regressor,
        discrete_treatment=True,
        discrete_instrument=True,
        random_state=0,
    )
    model.fit(frame["y"], frame["d"], Z=frame["z"], W=frame[["x"]])
    return model.intercept_, model.intercept__inference().stderr


@pytest.mark.parametrize("peer", [doubleml, econml])
def test_as_the_learners_of_a_peer(peer):
    x, u, noise, draw = np.random.default_rng(0).normal(size=(4, 2000))
    z = (0.3 * x + draw > 0) * 1
    d = (2 * z - 1 + 0.3 * x + u > 0) * 1
    frame = pd.DataFrame({"y": d + x + u + noise, "d": d, "z": z, "x": x})
    assert peer(frame, *GLM) == pytest.approx(peer(frame, *PLAIN), abs=1e-4)
    estimate, se = peer(frame, *DEFAULT)
    assert abs(estimate - 1) < 3 * se < 0.5
