"""The non-linear functions of the covariates that predict the instrument.

They are chosen from Z and X alone, so a needless one costs a row's worth of the instrument and no
bias. The choice is therefore generous, once the instrument's mean is seen not to be linear.
"""

import numpy as np
from scipy.special import chdtrc

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.data import Study
from nbiv.data.strata import Coded
from nbiv.learners.features import Features
from nbiv.learners.least_squares import LeastSquares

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
    columns, smooths = features.linear[:, 1:], features.layout.smooths
    pairs = np.transpose(np.triu_indices(x.shape[1], k=1))
    rows = np.flatnonzero(linear.w)
    if len(rows) > SCREENED_ROWS:
        rows = fixed_rng("screened rows").choice(rows, SCREENED_ROWS, replace=False)
    z, w, screened = z[:, rows], linear.w[rows], (x[rows], columns[rows])
    units = None if study.fold_clusters is None else study.fold_clusters[rows]

    def term(k: int, raw: Floats, scaled: Floats) -> Floats:
        if k < len(smooths):
            return smooths[k].basis(raw[:, smooths[k].column])
        return scaled[:, pairs[k - len(smooths)]].prod(axis=1, keepdims=True)

    count, weighted = len(smooths) + len(pairs), z * w
    p = np.array([_p_value(term(k, *screened), weighted, units) for k in range(count)])
    if not count or p.min() * count > 0.05:
        return []
    independent = float(np.count_nonzero(linear.w))
    if units is not None:
        independent = independent * _within_share(z, units) + len(np.unique(units))
    room = min(independent / ROWS_A_TERM, MOST_CELLS / study.n)
    order = np.argsort(p, kind="stable")
    widths = np.array([smooths[k].width if k < len(smooths) else 1 for k in order])
    chosen = order[np.cumsum(widths) - widths < room]
    terms = [term(k, x, columns) for k in chosen]

    rough = [smooths[k].column for k in chosen if k < len(smooths)][:ROUGH_COLUMNS]
    smooth = LeastSquares(
        Coded(np.hstack([x[rows], *(each[rows] for each in terms)])), w / w.mean()
    )
    found = _breaks(columns[rows], rough, z, smooth, int(min(MOST_ROUGH, room / 3)))
    return terms + [_break(columns[:, [j]], place, step) for j, place, step in found]


def _p_value(values: Floats, z: Floats, units: Ints | None) -> float:
    """Of the score test that `values` predict Z, robust to heteroskedasticity and clusters."""
    statistic, centred = 0.0, values - values.mean(axis=0)
    for instrument in z:
        parts = centred * instrument[:, None]
        if units is not None:
            parts = np.transpose([np.bincount(units, column) for column in parts.T])
        total = parts.sum(axis=0)
        statistic += total @ np.linalg.pinv(parts.T @ parts, hermitian=True) @ total
    return float(chdtrc(values.shape[1] * len(z), statistic))


def _within_share(z: Floats, units: Ints) -> float:
    sizes = np.maximum(np.bincount(units), 1)
    return 1 - sum(np.sum(np.bincount(units, row) ** 2 / sizes) for row in z) / np.sum(z**2)


def _break(column: Floats, place: float, step: bool) -> Floats:
    return (column > place).astype(float) if step else np.maximum(column - place, 0)


def _breaks(
    x: Floats, columns: list[int], z: Floats, smooth: LeastSquares, most: int
) -> list[tuple[int, float, bool]]:
    """Steps and kinks by forward selection, on what the `smooth` regression leaves."""
    places = [
        (j, float(place), step)
        for j in columns
        for step, count in ((True, STEPS), (False, KINKS))
        for place in np.unique(np.quantile(x[:, j], np.arange(1, count) / count, method="lower"))
    ]
    if not places:
        return []
    root = np.sqrt(smooth.w)
    candidates = (
        smooth.residuals(np.array([_break(x[:, j], at, step) for j, at, step in places])) * root
    )
    z, found = smooth.orthonormal(z) * root, []
    for _ in range(most if len(z) else 0):
        sizes = np.einsum("ij,ij->i", candidates, candidates)
        gains = ((candidates @ z.T) ** 2).sum(axis=1) / np.where(sizes > 1e-6, sizes, np.inf)
        best = int(gains.argmax())
        if chdtrc(len(z), gains[best]) > chdtrc(1, ROUGH_BAR):
            break
        found.append(places[best])
        candidates -= np.outer(candidates @ candidates[best] / sizes[best], candidates[best])
    return found
