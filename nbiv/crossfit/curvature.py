"""The non-linear functions of the covariates that predict the instrument.

They are chosen from Z and X alone, so a needless one costs a row's worth of the instrument and no
bias. The choice is therefore generous, once the instrument's mean is seen not to be linear.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.data import Study
from nbiv.learners.features import Features
from nbiv.learners.least_squares import ALIASED, LeastSquares, on_intercept

ROWS_A_TERM = 15
MOST_CELLS = 4 * 10**7
SCREENED_ROWS = 20_000
# Steps and kinks, which splines miss, are sought in this many columns at this many places.
ROUGH_COLUMNS, STEPS, KINKS = 8, 100, 20
MOST_ROUGH, ROUGH_BAR = 20, 5.0  # terms, and the χ² that each must reach


def curved_terms(study: Study, linear: LeastSquares) -> list[Floats]:
    """Blocks of shape (n, k): splines and products in order of evidence, then steps and kinks."""
    x, z = study.coded_x.dense, linear.orthonormal(study.coded_z.dense.T)
    if not x.shape[1] or not len(z):
        return []
    features = Features(x)
    columns, smooths, pairs = features.linear[:, 1:], features.layout.smooths, features.pairs
    curved = list(smooths)
    rows = np.flatnonzero(linear.w)
    if len(rows) > SCREENED_ROWS:
        rows = fixed_rng("screened rows").choice(rows, SCREENED_ROWS, replace=False)
    z, w, screened = z[:, rows], linear.w[rows], (x[rows], columns[rows])
    units = None if study.fold_clusters is None else study.fold_clusters[rows]

    def term(k: int, raw: Floats, scaled: Floats) -> Floats:
        if k < len(smooths):
            return smooths[curved[k]].basis(raw[:, curved[k]])
        return scaled[:, list(pairs[k - len(smooths)])].prod(axis=1, keepdims=True)

    count, weighted = len(smooths) + len(pairs), z * w
    splines = [_p_value(term(k, *screened), weighted, units) for k in range(len(smooths))]
    p = np.concatenate([splines, *_product_p_values(screened[1], weighted, units)])
    if not count or p.min() * count > 0.05:
        return []
    independent = float(np.count_nonzero(linear.w))
    if units is not None:
        independent = independent * _within_share(z, units) + len(np.unique(units))
    room = min(independent / ROWS_A_TERM, MOST_CELLS / study.n)
    order = np.argsort(p, kind="stable")
    widths = np.array([smooths[curved[k]].width if k < len(smooths) else 1 for k in order])
    chosen = order[np.cumsum(widths) - widths < room]
    terms = [term(k, x, columns) for k in chosen]

    rough = [curved[k] for k in chosen if k < len(smooths)][:ROUGH_COLUMNS]
    smooth = np.hstack([x[rows], *(each[rows] for each in terms)]).T
    found = _breaks(columns[rows], rough, z, smooth, w / w.mean(), int(min(MOST_ROUGH, room / 3)))
    return terms + [_break(columns[:, [j]], place, step) for j, place, step in found]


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


def _break(column: Floats, place: float, step: bool) -> Floats:
    return (column > place).astype(float) if step else np.maximum(column - place, 0)


def _breaks(
    x: Floats, columns: list[int], z: Floats, smooth: Floats, w: Floats, most: int
) -> list[tuple[int, float, bool]]:
    """Steps and kinks by forward selection, on what the regression on `smooth`'s rows leaves."""
    places = [
        (j, float(place), step)
        for j in columns
        for step, count in ((True, STEPS), (False, KINKS))
        for place in np.unique(np.quantile(x[:, j], np.arange(1, count) / count, method="lower"))
    ]
    if not places:
        return []
    root, x = np.sqrt(w), np.ascontiguousarray(x.T)
    mixes, pieces = _piecewise(x, places, root)
    # Orthonormal rows for what is fitted so far. The candidates themselves are never residualized.
    fitted = np.vstack([np.ones(len(w)), on_intercept(w).orthonormal(smooth, ALIASED)])
    z = z - (z * w) @ fitted.T / len(w) @ fitted
    z, fitted = on_intercept(w).orthonormal(z) * root, fitted * root / np.sqrt(len(w))
    sizes = np.array([w @ _break(x[j], place, step) ** 2 for j, place, step in places])
    sizes -= ((mixes @ (pieces @ fitted.T)) ** 2).sum(axis=1)
    scores, found = mixes @ (pieces @ z.T), []
    for _ in range(most if len(z) else 0):
        gains = (scores**2).sum(axis=1) / np.where(sizes > 1e-6, sizes, np.inf)
        best = int(gains.argmax())
        if chdtrc(len(z), gains[best]) > chdtrc(1, ROUGH_BAR):
            break
        found.append(places[best])
        j, place, step = places[best]
        new = _break(x[j], place, step) * root
        new = (new - fitted @ new @ fitted) / np.sqrt(sizes[best])
        along, fitted = mixes @ (pieces @ new), np.vstack([fitted, new])
        sizes, scores = sizes - along**2, scores - np.outer(along, z @ new)
    return found


def _piecewise(
    x: Floats, places: list[tuple[int, float, bool]], root: Floats
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Two sparse matrices whose product has a row for each break, times `root`.

    Between neighbouring places a break is a line, so it mixes each stretch's 1 and its x.
    """
    mixes, pieces = [], []
    for j, breaks in groupby(places, key=lambda each: each[0]):
        _, at, step = (np.array(part)[:, None] for part in zip(*breaks, strict=True))
        cuts = np.unique(at)
        above = np.r_[-np.inf, cuts] >= at
        mixes.append(np.hstack([above * np.where(step, 1, -at), above * ~step]))
        cells = np.searchsorted(cuts, x[j]), np.arange(len(root))
        shape = len(cuts) + 1, len(root)
        pieces += [sparse.csr_array((values, cells), shape) for values in (root, root * x[j])]
    return sparse.csr_array(sparse.block_diag(mixes)), sparse.vstack(pieces, format="csr")
