"""The risk-difference and odds-product model of Richardson, Robins and Wang (2017).

With risks p0 and p1 given X, p1 - p0 = tanh(α'X) and p0·p1 / ((1 - p0)(1 - p1)) = exp(β'X).
"""

import numpy as np
from scipy.special import expit

from nbiv.arrays import Floats
from nbiv.errors import InputError


def untreated_risk(difference: Floats, log_odds_product: Floats) -> Floats:
    """p0, the root of a quadratic, in a form that is exact at an odds product of 1."""
    a, b = expit(log_odds_product), expit(-log_odds_product)
    root = np.sqrt(difference**2 * (a - b) ** 2 + 4 * a * b)
    return 2 * a * (1 - difference) / (2 * a - difference * (a - b) + root)


# The search may try odds products that overflow. It then backs off, or fails the check at its end.
@np.errstate(invalid="ignore", divide="ignore")
def fit_odds_product(terms: Floats, d: Floats, y: np.ndarray, w: Floats) -> tuple[Floats, Floats]:
    """The maximum-likelihood α for `terms` of shape (k, n), and its influence values (k, n)."""
    from scipy.optimize import minimize

    k, n = terms.shape

    def evaluate(parameters: Floats) -> tuple[Floats, Floats]:
        """Each row's log likelihood, and its derivatives in α'X and β'X."""
        difference = np.tanh(parameters[:k] @ terms)
        p0 = untreated_risk(difference, parameters[k:] @ terms)
        risks = np.clip([p0, p0 + difference], 1e-12, 1 - 1e-12)  # against log(0) in the search
        v0, v1 = risks * (1 - risks)
        risk = np.where(d == 1, risks[1], risks[0])
        slope = (y - risk) / (v0 + v1)
        derivatives = np.array([(2 * d - 1) * (1 - difference**2), np.where(d == 1, v0, v1)])
        return np.log(np.where(y, risk, 1 - risk)), slope * derivatives

    def loss(parameters: Floats) -> tuple[float, Floats]:
        likelihood, derivatives = evaluate(parameters)
        return -likelihood @ w / n, -(derivatives * w @ terms.T).ravel() / n

    best = minimize(loss, np.zeros(2 * k), jac=True, method="BFGS", options={"gtol": 1e-9})
    steps = 1e-5 * np.eye(2 * k)
    hessian = np.array([loss(best.x + step)[1] - loss(best.x - step)[1] for step in steps]) / 2e-5
    if not (np.abs(best.jac).max() <= 1e-5 and np.isfinite(hessian).all()):
        raise InputError(
            "The adjusted risk difference did not converge. Some covariate pattern probably has "
            "only events, or none, in one arm."
        )
    gradients = (evaluate(best.x)[1][:, None, :] * terms).reshape(2 * k, n)
    return best.x[:k], (np.linalg.pinv(hessian) @ gradients)[:k]
