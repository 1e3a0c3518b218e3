"""The paper's estimating equation, and the default's. Arrays have shape (repeats, n).

With y = Y - μ̂Y(X), r = D - μ̂D(X) and g = ξ̂τ̂, the paper takes the mean of g (y - δ̂r) + δ̂. The
default is 2SLS with one instrument g. Its estimate Δ is what `solved` finds from

    mean of Mg {y - (Δ + lλδ̃) r} = 0,    g = (1 - k) z̃ + k ξ̂τ̂ᵖ,    p = m (1 + λ) / 2.

ξ̂ is the fitted instrument, τ̂ one over its variance given X, and δ̂ the fitted effect. 𝓔 is y -
δ̂r, and J the mean of gr. z̃ is the linear first stage's fit, and δ̃ is δ̂ less its mean. M takes
residuals on the covariates and on any curves of theirs that predict the instrument
(`crossfit/recentring.py`). The shares k, l, m and λ, and the share of the learners' fits that y and
r keep, go from 0 to 1 as the held-out rows bear the learners out. So with little to learn from,
this is linear 2SLS.

`estimators/default.py` takes steps 1 to 6, and between 5 and 6 lets any strata adjust g and δ̃
(`strata.py`). The record takes step 7, and `robust.py` makes the interval.
"""

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares

HALFWAY = 50  # the held-out F at which the learners count as the line does; below, noise prevails
EFFECT_HALFWAY = 20  # that at which δ̂ counts by half: λ checks it too, and dropping it biases Δ
# A curve that the line misses is worth using at a lower F.
BEYOND = 5  # how many times over the F counts that one of them finds and the other misses
BOUND = 5  # τ̂ stays within this factor of its value if the strength is constant
# Noise in δ̂ lowers its coefficient, and whatever is shrunk away is averaged as 2SLS would.
UNDERSHRINKING = 1.5


def paper_score(parts: Moments) -> Floats:
    """ψ of Algorithm 1. Its mean is the estimate, and its variance that of the interval."""
    return parts.weight * (parts.outcome - parts.effect * parts.treatment) + parts.effect


def residual(observed: Floats, fitted: Floats, recentring: LeastSquares, rows: Sampling) -> Floats:
    """1. y or r. Of what a fit adds to the linear one, keep the share that clearly predicts."""
    added = recentring.residuals(fitted)
    products = recentring.residuals(observed) * added
    clear = rows.mean(products) - rows.se(rows.centre(products))
    share = np.clip(clear / rows.mean(added**2).clip(1e-300), 0, 1)[:, None]
    return observed - fitted + (1 - share) * added


def shares(line: Floats, xi: Floats, r: Floats, rows: Sampling) -> list[Floats]:
    """2. k, l and m: how far to trust ξ̂ over the line, δ̂, and τ̂."""

    def f(g: Floats, given: Floats) -> Floats:
        g, left = (each - given * ratio(each * given, given**2, rows) for each in (g, r))
        # Centred products also count the spread of g², so a few rows or clusters give a low F.
        t = rows.mean(g * left) / rows.se(rows.centre(g * left)).clip(1e-150)
        return t.clip(0, 1e30)[:, None] ** 2

    fitted, straight = f(xi, 0 * r), f(line, 0 * r)
    lost = BEYOND * f(line, xi) + np.maximum(straight - fitted, 0)
    shape = (fitted + BEYOND * f(xi, line)) / (HALFWAY + lost)
    best = np.maximum(fitted, straight)
    return [1 - 1 / (1 + odds**3) for odds in (shape, best / EFFECT_HALFWAY, best / HALFWAY)]


def bounded_tau(xi: Floats, tau: Floats, rows: Sampling) -> Floats:
    """τ̂ over its value if the strength is constant."""
    return np.clip(tau * rows.mean(xi**2)[:, None], 1 / BOUND, BOUND)


def weighted(xi: Floats, tau: Floats, recentring: LeastSquares, rows: Sampling) -> Floats:
    """3. M(ξ̂τ̂), on the scale of ξ̂ and the line."""
    g, xi = recentring.residuals(np.array([xi * tau, xi]))
    return g * ratio(xi**2, g * xi, rows)


def shrinkage(raw: Moments, recentring: LeastSquares, rows: Sampling) -> Floats:
    """4. λ, from the regression of y on r and δ̃r, with g and δ̃g as instruments."""
    varying = raw.varying(rows)
    varying_g = _varying_instrument(raw, varying, recentring, rows)
    share = ratio(varying_g * raw.outcome, varying_g * varying * raw.treatment, rows)
    return np.clip(UNDERSHRINKING * share, 0, 1)


def solved(raw: Moments, varying: Floats, recentring: LeastSquares, rows: Sampling) -> Moments:
    """5. The recentred moments, whose effect is Δ + `varying`."""
    g, r = recentring.residuals(np.array([raw.weight, raw.treatment]))
    y = recentring.residuals(raw.outcome - varying * raw.treatment)
    correction = np.array([rows.correction(recentring, each) for each in g])
    return Moments(g, y + varying * r, r, ratio(g * y, g * r, rows) + varying, correction)


def stretching(
    parts: Moments, varying: Floats, xi: Floats, recentring: LeastSquares, rows: Sampling
) -> Floats:
    """6. How much more of `varying` each row's residual asks for in the effect.

    These are the terms of the regression in `shrinkage`. Its divisor is J times δ̃'s variance
    under the weights g r. Noise in r can bring that near 0, so |gξ̂| stands in for them.
    """
    w = np.abs(parts.weight * xi)
    apart = varying - ratio(w * varying, w, rows)
    divisor = ratio(w * apart**2, w, rows) * rows.mean(parts.slope)[:, None]
    varying_g = _varying_instrument(parts, varying, recentring, rows)
    return varying_g * parts.residual * parts.correction / np.where(divisor != 0, divisor, np.inf)


def not_ruled_out(asked: Floats, kept: Floats, rows: Sampling) -> Floats:
    """6. The further share of δ̃ that the data allow, up to all of it, given its `stretching`.

    A weak instrument seldom bears out an effect that truly varies. What is then shrunk away biases
    Δ toward 2SLS, so the interval also reaches the estimate that keeps this share.
    """
    most = rows.mean(asked) + 2 * rows.se(rows.centre(asked))
    return np.clip(most[:, None], 0, 1 - kept)


def projected(
    parts: Moments,
    terms: Floats,
    recentring: LeastSquares,
    rows: Sampling,
    further: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """7. For one repeat, the effect's coefficients on `terms`, and their influence values.

    On a constant they are Δ, and Mg 𝓔 / J + λδ̃ plus the error of stretching δ̃.
    """
    g, r, varying = parts.weight, parts.treatment, parts.varying(rows)
    fitted, influence = solve_moments(terms, terms, parts.effect + further, rows.w)
    # A term may vary within a stratum, so its products need recentring too.
    instruments, regressors = recentring.residuals(terms * g), recentring.residuals(terms * r)
    weights = np.linalg.inv(instruments * rows.w @ regressors.T / len(g)) @ instruments
    change = rows.mean(weights * parts.residual)
    # Stretching δ̃ moves the fitted part, and the correction takes back its weighted mean.
    moved = solve_moments(terms, terms, varying, rows.w)[0] - rows.mean(weights * varying * r)
    weights *= [rows.correction(recentring, each) for each in weights]
    influence += rows.centre(weights * (parts.residual - change @ regressors))
    return fitted + change, influence + moved[:, None] * parts.spread_error


def ratio(top: Floats, bottom: Floats, rows: Sampling) -> Floats:
    """Of the means, with shape (repeats, 1). It is 0 where there is nothing to divide by."""
    divisor = rows.mean(bottom)
    return (rows.mean(top) / np.where(divisor != 0, divisor, np.inf))[..., None]


def _varying_instrument(
    parts: Moments, varying: Floats, recentring: LeastSquares, rows: Sampling
) -> Floats:
    """δ̃g, less as much of g as leaves it uncorrelated with r, and so with Δ."""
    g, varying_g = recentring.residuals(np.array([parts.weight, varying * parts.weight]))
    return varying_g - g * ratio(varying_g * parts.treatment, g * parts.treatment, rows)


def solve_moments(
    instruments: Floats, regressors: Floats, target: Floats, w: Floats
) -> tuple[Floats, Floats]:
    """The b for which the residual target - b'regressors is orthogonal to the instruments."""
    weighted = instruments * w / len(w)
    bread = np.linalg.inv(weighted @ regressors.T)
    coefficients = bread @ (weighted @ target)
    return coefficients, bread @ (instruments * (target - coefficients @ regressors))
