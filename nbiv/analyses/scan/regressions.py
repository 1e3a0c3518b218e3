"""μY and δ for many outcomes at once, by least squares on one basis.

Each block of terms, such as one covariate's curve, is shrunk by James and Stein's factor. So every
outcome gets a smoothness of its own, with no search, from cross-products that all of them share.
"""

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.design import Basis, DesignMatrix
from nbiv.learners.features import Features

MOST_CURVES, MOST_PRODUCTS = 40, 120  # a fit costs the square of its terms


def held_out(features: Features, y: Floats, xi: Floats, w: Floats, folds: Ints) -> Floats:
    """For one split and `y` of shape (n, outcomes): μ̂Y and δ̂, with shape (2, n, outcomes)."""
    design, blocks = _basis(features)
    parts = [rows for k in np.unique(folds) if len(rows := np.flatnonzero(folds == k)) < len(y)]
    fitted = np.zeros((2, *y.shape))
    sums = []
    for rows in parts:
        root = np.sqrt(w[rows, None])
        terms, own = design.matrix(features.values[rows]) * root, y[rows] * root
        moved = terms * xi[rows, None]
        products = terms.T @ terms, moved.T @ terms, moved.T @ moved, terms.T @ own, moved.T @ own
        sums.append([*products, w[rows] @ own**2, w[rows].sum()])
    for k, rows in enumerate(parts):
        training = (np.sum(each, axis=0) for each in zip(*sums[:k], *sums[k + 1 :], strict=True))
        gram, mixed, strength, with_y, with_xi_y, squares, total = training
        mean = _shrunk(gram, with_y, squares / total, blocks)
        # δ is the regression of Y - μY(X) on ξ times the terms.
        left = (squares - np.sum(mean * with_y, axis=0)).clip(0) / total
        effect = _shrunk(strength, with_xi_y - mixed @ mean, left, blocks)
        fitted[:, rows] = design.matrix(features.values[rows]) @ np.array([mean, effect])
    return fitted


def _basis(features: Features) -> tuple[DesignMatrix, list[Ints]]:
    """With the places of its blocks: the intercept, the slopes, each curve, and the products."""
    products = features.pairs if len(features.pairs) <= MOST_PRODUCTS else ()
    curves = tuple(features.layout.smooths)[:MOST_CURVES]
    design = features.design(Basis(curves, products))
    widths = [features.layout.smooths[j].width for j in curves]
    ends = np.cumsum([1, design.width - 1 - sum(widths) - len(products), *widths])
    return design, np.split(np.arange(design.width), ends)


def _shrunk(gram: Floats, scores: Floats, variances: Floats, blocks: list[Ints]) -> Floats:
    """Each outcome's coefficients. The first block is not shrunk."""
    basis, coefficients = np.empty((len(gram), 0)), np.zeros_like(scores)
    for block in filter(len, blocks):
        # Orthonormal terms for what this block adds to the earlier ones.
        added = np.eye(len(gram))[:, block] - basis @ (basis.T @ gram[:, block])
        sizes, axes = np.linalg.eigh(added.T @ gram @ added)
        kept = sizes > 1e-8 * gram[block, block].max()
        added = added @ axes[:, kept] / np.sqrt(sizes[kept])
        own = added.T @ scores
        explained = np.sum(own**2, axis=0)
        noise = len(own) * variances if basis.size else 0.0
        coefficients += added @ own * (1 - noise / np.maximum(explained, noise + 1e-300))
        basis = np.hstack([basis, added])
    return coefficients
