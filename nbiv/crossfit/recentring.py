"""The regression on the covariates that takes the mean given X out of a fitted instrument.

ξ̂ is the difference of two shrunken fits, so its mean given X is not 0, and that error times the
error of μ̂Y is a bias. Least-squares residuals are orthogonal to the regressors, so any error of
μ̂Y or μ̂D that the regressors span drops out, as in 2SLS. It uses Z and X alone.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.data.setup import Setup
from nbiv.factors import Coded, Factor
from nbiv.learners.design import LINEAR, Basis
from nbiv.learners.features import Features
from nbiv.least_squares import ALIASED, LeastSquares, on_intercept

WITHIN = 0.75  # losing the rest widens a standard error by 15%
ROWS_A_TERM = 15  # each term takes some of the instrument's variance with it
MOST_CELLS = 4 * 10**7
SCREENED_ROWS = 20_000
STEP_COLUMNS, MOST_STEPS = 8, 20  # where steps, which splines miss, are sought, and how many
STEP_BAR = 8.0  # the χ² that a step must reach


def recentring(
    setup: Setup, on_x: LeastSquares, dense: Features, labelled: Factor | None
) -> LeastSquares:
    """In the informative rows, with the groups and curves that the covariates hold."""
    w = setup.informative_w
    linear = on_x if w.all() else LeastSquares(setup.x, w)
    curved = curved_terms(setup, dense, linear)
    groups = _groups_as_strata(setup, labelled, linear) if labelled else ()
    added = Coded(np.hstack([np.empty((setup.n, 0)), *curved]), groups)
    return LeastSquares(setup.x + added, w) if curved or groups else linear


def _groups_as_strata(setup: Setup, groups: Factor, linear: LeastSquares) -> tuple[Factor, ...]:
    """Groups that the covariates label, if most of the instrument's variance lies within them.

    The learners' guesses at a held-out group's level would otherwise pass for an instrument.
    """
    both = LeastSquares(setup.x + setup.z, linear.w)
    instrument = linear.residuals(setup.d) - both.residuals(setup.d)
    within = LeastSquares(Coded(np.empty((setup.n, 0)), (groups,)), linear.w).residuals(instrument)
    return (groups,) if linear.w @ within**2 > WITHIN * (linear.w @ instrument**2) else ()


def curved_terms(setup: Setup, features: Features, linear: LeastSquares) -> list[Floats]:
    """Blocks of shape (n, k) that predict Z: splines and products by their evidence, then steps.

    A needless one costs a row's worth of the instrument and no bias. The choice is therefore
    generous, once the instrument's mean is seen not to be linear.
    """
    x, z = setup.x.dense, linear.orthonormal(setup.z.dense.T)
    if not x.shape[1] or not len(z):
        return []
    smooths, pairs = features.layout.smooths, features.pairs
    curved, scaled = list(smooths), features.design(Basis(plain=True)).matrix
    rows = np.flatnonzero(linear.w)
    if len(rows) > SCREENED_ROWS:
        rows = fixed_rng("screened rows").choice(rows, SCREENED_ROWS, replace=False)
    z, w, some = z[:, rows], linear.w[rows], x[rows]
    screened = some, scaled(some)[:, 1:]
    units = None if setup.fold_clusters is None else setup.fold_clusters[rows]

    def term(k: int, raw: Floats, columns: Floats) -> Floats:
        if k < len(smooths):
            return smooths[curved[k]].basis(raw[:, curved[k]])
        return columns[:, list(pairs[k - len(smooths)])].prod(axis=1, keepdims=True)

    count, weighted = len(smooths) + len(pairs), z * w
    splines = [_p_value(term(k, *screened), weighted, units) for k in range(len(smooths))]
    p = np.concatenate([splines, *_product_p_values(screened[1], weighted, units)])
    if not count or p.min() * count > 0.05:
        return []
    independent = float(np.count_nonzero(linear.w))
    if units is not None:
        independent = independent * _within_share(z, units) + len(np.unique(units))
    room = min(independent / ROWS_A_TERM, MOST_CELLS / setup.n)
    order = np.argsort(p, kind="stable")
    widths = np.array([smooths[curved[k]].width if k < len(smooths) else 1 for k in order])
    chosen = order[np.cumsum(widths) - widths < room]
    columns = scaled(x)[:, 1:]
    terms = [term(k, x, columns) for k in chosen]
    if features.layout.tailed.size:  # where the splines stop
        terms.append(features.design(LINEAR).matrix(x)[:, 1 + x.shape[1] :])

    rough = [curved[k] for k in chosen if k < len(smooths)][:STEP_COLUMNS]
    smooth = np.hstack([some, *(each[rows] for each in terms)]).T
    found = _steps(some[:, rough].T, z, smooth, w / w.mean(), int(min(MOST_STEPS, room / 3)))
    return terms + [(x[:, [rough[j]]] >= place).astype(float) for j, place in found]


def _p_value(values: Floats, z: Floats, units: Ints | None) -> float:
    """Of the score test that `values` predict Z, robust to heteroskedasticity and clusters."""
    statistic, centred = 0.0, values - values.mean(axis=0)
    for instrument in z:
        parts = _by_unit(centred * instrument[:, None], units)
        total = parts.sum(axis=0)
        statistic += total @ np.linalg.pinv(parts.T @ parts, hermitian=True) @ total
    return float(chdtrc(values.shape[1] * len(z), statistic))


def _product_p_values(x: Floats, z: Floats, units: Ints | None) -> Iterator[Floats]:
    """`_p_value` for the product of each column with each later one."""
    x = np.ascontiguousarray(x.T)
    for j in range(len(x) - 1):
        products, statistics = x[j + 1 :] * x[j], np.zeros(len(x) - j - 1)
        products -= products.mean(axis=1, keepdims=True)
        for instrument in z:
            parts = _by_unit((products * instrument).T, units)
            squares = np.einsum("ij,ij->j", parts, parts)
            statistics += parts.sum(axis=0) ** 2 / np.where(squares > 0, squares, np.inf)
        yield chdtrc(len(z), statistics)


def _by_unit(parts: Floats, units: Ints | None) -> Floats:
    return parts if units is None else np.transpose([np.bincount(units, c) for c in parts.T])


def _within_share(z: Floats, units: Ints) -> float:
    sizes = np.maximum(np.bincount(units), 1)
    return 1 - sum(np.sum(np.bincount(units, row) ** 2 / sizes) for row in z) / np.sum(z**2)


def _steps(x: Floats, z: Floats, smooth: Floats, w: Floats, most: int) -> list[tuple[int, float]]:
    """The row of `x` and the place of each step that predicts Z beyond the `smooth` terms."""
    found: list[tuple[int, float]] = []
    fitted = np.vstack([np.ones(len(w)), on_intercept(w).orthonormal(smooth, ALIASED)])
    root, order = np.sqrt(w / len(w)), np.argsort(-x, axis=1, kind="stable")
    ordered = np.take_along_axis(x, order, axis=1)

    def above(rows: Floats) -> Floats:
        """The product of each of `rows` with every step, of shape (rows, columns, n - 1)."""
        return np.cumsum((rows * root)[:, order], axis=-1)[..., :-1]

    fitted *= root
    z = on_intercept(w).orthonormal(z - (z * root) @ fitted.T @ fitted / root) * np.sqrt(w)
    scores, sizes = above(z), above(root[None])[0] - sum(above(f[None])[0] ** 2 for f in fitted)
    for _ in range(most if len(z) and len(x) else 0):
        possible = (np.diff(ordered) < 0) & (sizes > 1e-9)
        gains = (scores**2).sum(axis=0) / np.where(possible, sizes, np.inf)
        j, k = np.unravel_index(gains.argmax(), gains.shape)
        if chdtrc(len(z), gains[j, k]) > chdtrc(1, STEP_BAR):
            break
        found.append((int(j), float(ordered[j, k])))
        new = (x[j] >= ordered[j, k]) * root
        new = (new - fitted @ new @ fitted) / np.sqrt(sizes[j, k])
        along, fitted = above(new[None]), np.vstack([fitted, new])
        sizes, scores = sizes - along[0] ** 2, scores - (z @ new)[:, None, None] * along
    return found
