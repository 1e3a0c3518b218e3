"""Weighted least squares with categories of any size, which are absorbed and never expanded.

The fit is the sum of three orthogonal parts: the means by the largest category, the fit of the
other categories to what those leave, and then that of the numeric columns.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.errors import InputError
from nbiv.factors import Coded, Factor

# Up to this many levels besides the largest category's, the normal equations are decomposed.
# Beyond, they are solved by conjugate gradients, and leverages come from random projections.
MOST_EXACT = 1_000
PROJECTIONS = 100
# Parts of a column's standard deviation. Powers of a calendar year leave as little as 1e-8.
NEGLIGIBLE, ALIASED, ALIASED_IF_CROSSED = 1e-5, 1e-10, 1e-7
MOST_STEPS = 1_000


class LeastSquares:
    """The regression on an intercept and `columns`. Rows run along an array's last axis."""

    def __init__(self, columns: Coded, w: Floats) -> None:
        self.w = w
        constant = Factor("", np.zeros(len(w), dtype=np.intp), 1)
        largest, *others = sorted([*columns.factors, constant], key=lambda each: -each.levels)
        self._means = _Means(largest, w)
        # A category that is coarser than another adds nothing to it.
        others = [
            each
            for k, each in enumerate(others)
            if all(finer.spans(each.codes).max() > 1 for finer in (largest, *others[:k]))
        ]
        self._crossed = _Crossed(others, self._means) if others else None
        self._basis = np.empty((0, len(w)))
        self._basis = self.orthonormal(columns.dense.T, ALIASED_IF_CROSSED if others else ALIASED)

    def __getstate__(self) -> dict[str, object]:
        return vars(self).copy()  # another thread may cache the leverage while this one pickles

    def widened(self, values: Floats) -> "LeastSquares":
        """The regression on each row of `values` too, less any that it all but determines."""
        wider = copy(self)
        vars(wider).pop("leverage", None)
        wider._basis = np.vstack([self._basis, self.orthonormal(values)])
        return wider

    @property
    def rank(self) -> int:
        crossed = self._crossed.rank if self._crossed else 0
        return int(np.count_nonzero(self._means.inverse_sizes)) + crossed + len(self._basis)

    @property
    def exact(self) -> bool:
        """Whether the leverages are exact."""
        return self._crossed is None or self._crossed.exact

    def residuals(self, values: Floats) -> Floats:
        left = np.empty(values.shape)
        for index in np.ndindex(values.shape[:-1]):
            row = self._means.residuals(values[index])
            left[index] = row - self._crossed.fit(row) if self._crossed else row
        if len(self._basis):
            left -= (left * self.w) @ self._basis.T / len(self.w) @ self._basis
        return left

    def orthonormal(self, values: Floats, least: float = NEGLIGIBLE) -> Floats:
        """Rows of mean square 1 that span the residuals of `values`. There may be none."""
        if not len(values):
            return values
        values = np.ascontiguousarray(values)
        left = self.residuals(values - values.mean(axis=1, keepdims=True))
        left /= np.where(np.ptp(values, axis=1) > 0, values.std(axis=1), np.inf)[:, None]
        triangle = _triangle((left * np.sqrt(self.w / len(self.w))).T)
        _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
        kept = sizes > least
        basis = axes[kept] / sizes[kept, None] @ left
        # Small singular values magnify rounding, which a second pass removes.
        return self.orthonormal(basis) if (sizes[kept] < NEGLIGIBLE).any() else basis

    @cached_property
    def leverage(self) -> Floats:
        diagonal = self._means.inverse_sizes[self._means.codes]
        for direction in self._directions():
            diagonal += direction**2
        return diagonal * self.w

    def explained(self, values: Floats, units: Ints) -> Floats:
        """For each unit, the sum of squares of the fit to `values` if other units' were zero."""
        weighted = self.w * values
        sums = sparse.csr_array((weighted, (units, self._means.codes)))
        total = sums.power(2) @ self._means.inverse_sizes
        for direction in self._directions():
            total += np.bincount(units, weighted * direction) ** 2
        return total

    def _directions(self) -> Iterator[Floats]:
        """Vectors v, one at a time, for which the sum of vv'W fits what the means leave."""
        yield from (row / np.sqrt(len(self.w)) for row in self._basis)
        if self._crossed:
            yield from map(self._crossed.predict, self._crossed.root)


def _triangle(columns: Floats) -> Floats:
    """R of the QR decomposition, from those of blocks of rows that fit the processor's cache."""
    blocks = np.array_split(columns, 1 + len(columns) // max(2048, 8 * columns.shape[1]))
    triangles = np.vstack([np.linalg.qr(block, mode="r") for block in blocks])
    return np.asarray(np.linalg.qr(triangles, mode="r")) if len(blocks) > 1 else triangles


def on_intercept(w: Floats) -> LeastSquares:
    return LeastSquares(Coded(np.empty((len(w), 0))), w)


def indicators(factors: Sequence[Factor]) -> sparse.csr_array:
    """Every level's dummy, as a sparse matrix of shape (n, levels)."""
    n = len(factors[0].codes)
    blocks = [
        sparse.csr_array((np.ones(n), each.codes, np.arange(n + 1)), (n, each.levels))
        for each in factors
    ]
    return sparse.hstack(blocks, format="csr")


def operator(size: int, product: Callable[[Floats], Floats]) -> LinearOperator:
    return LinearOperator((size, size), product, dtype=float)


class _Means:
    def __init__(self, factor: Factor, w: Floats) -> None:
        self.factor, self.codes, self.w = factor, factor.codes, w
        sizes = np.bincount(self.codes, w)
        self.inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)

    def residuals(self, values: Floats) -> Floats:
        if self.factor.levels == 1:
            return values - values @ self.w * self.inverse_sizes[0]
        return values - (np.bincount(self.codes, self.w * values) * self.inverse_sizes)[self.codes]


class _Crossed:
    """The regression on the dummies of `factors`, each less its `means`."""

    def __init__(self, factors: Sequence[Factor], means: _Means) -> None:
        self.factors, self.means = factors, means
        # Scaling each dummy to length 1 preconditions the equations.
        dummies = indicators(factors)
        sizes = means.w @ dummies
        self.dummies = (dummies * np.where(sizes > 0, sizes, np.inf) ** -0.5).tocsr()
        weighted = self.dummies * means.w[:, None]
        self.own = (self.dummies.T @ weighted).tocsr()
        shared = indicators([means.factor]).T @ weighted
        self.shared = (shared * np.sqrt(means.inverse_sizes)[:, None]).tocsr()
        self.exact = len(sizes) <= MOST_EXACT
        self._preconditioner: LinearOperator | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_preconditioner": None}  # a factorization does not pickle

    def fit(self, values: Floats) -> Floats:
        return self.predict(self._solve(values))

    def predict(self, coefficients: Floats) -> Floats:
        return self.means.residuals(self.dummies @ coefficients)

    @cached_property
    def root(self) -> Floats:
        """R, for which R'R inverts the normal equations: exactly, or in expectation."""
        if self.exact:
            sizes, axes = np.linalg.eigh((self.own - self.shared.T @ self.shared).toarray())
            kept = sizes > NEGLIGIBLE**2
            return (axes[:, kept] / np.sqrt(sizes[kept])).T
        w, rng = self.means.w, fixed_rng("leverage")
        spread = (PROJECTIONS * np.where(w > 0, w, np.inf)) ** -0.5
        # Signs are dealt by the rows' levels, so that the order of the rows cannot matter.
        place = np.lexsort([w, self.means.codes, *(each.codes for each in self.factors)]).argsort()
        draws = (spread * rng.choice([-1.0, 1.0], len(w))[place] for _ in range(PROJECTIONS))
        return np.array([self._solve(self.means.residuals(draw), 1e-6) for draw in draws])

    @cached_property
    def rank(self) -> int:
        if self.exact:
            return len(self.root)
        # Each group of connected levels loses one. For three or more categories this is a bound.
        ends = np.cumsum([each.levels for each in self.factors])
        rank = 0
        for end, each in zip(ends, self.factors, strict=True):
            links = self.shared[:, end - each.levels : end] > 0
            groups = connected_components(sparse.block_array([[None, links], [links.T, None]]))[0]
            rank += each.levels - groups + np.count_nonzero(self.means.inverse_sizes == 0)
        return int(rank)

    def _solve(self, values: Floats, tolerance: float = 1e-10) -> Floats:
        score = (self.means.w * values) @ self.dummies
        if self.exact:
            return self.root @ score @ self.root
        gram = operator(len(score), lambda b: self.own @ b - (self.shared @ b) @ self.shared)
        least = tolerance * np.sqrt(self.means.w @ values**2)
        preconditioner = self._preconditioner  # read once, since another thread may set it
        coefficients, unfinished = cg(
            gram, score, rtol=0, atol=least or 1.0, maxiter=MOST_STEPS, M=preconditioner
        )
        if unfinished and preconditioner is None:
            self._preconditioner = self._factorized()
            return self._solve(values, tolerance)
        if unfinished:
            names = ", ".join(repr(each.name) for each in (self.means.factor, *self.factors))
            raise InputError(
                f"The levels of {names} overlap too little to tell their effects apart. Combine "
                "them in one column."
            )
        return coefficients

    def _factorized(self) -> LinearOperator:
        """For levels linked in a long chain, which is slow to iterate on but stays sparse."""
        first, rest = self.shared.shape
        ridged = self.own + NEGLIGIBLE**2 * sparse.eye_array(rest)
        blocks = [[sparse.eye_array(first), self.shared], [self.shared.T, ridged]]
        factors = splu(sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", 0.0)
        return operator(rest, lambda score: factors.solve(np.r_[np.zeros(first), score])[first:])
