"""The stack's weights: non-negative least squares, normalized to sum to 1."""

import numpy as np
from scipy.optimize import nnls

from nbiv.arrays import Floats


def combine(predictions: Floats, w: Floats, wy: Floats) -> Floats:
    """Weights for `predictions` of shape (learners, n). All are zero if NNLS finds no use for any.

    Of learners with the same predictions, the first gets the weight.
    """
    distinct = [
        k
        for k, row in enumerate(predictions)
        if not any(np.array_equal(row, earlier) for earlier in predictions[:k])
    ]
    # With A = √w P = U S V', the loss is |S V'a - S⁻¹V'P'wy|², which never divides by w.
    used = predictions[distinct]
    triangle = np.linalg.qr((used * np.sqrt(w)).T, mode="r")
    _, singular, axes = np.linalg.svd(triangle, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    weights = np.zeros(len(predictions))
    if kept.any():
        singular, axes = singular[kept] / singular[0], axes[kept]
        target = axes @ (used @ wy) / singular / np.square(triangle).sum()
        weights[distinct] = nnls(singular[:, None] * axes, target)[0]
    return weights / (weights.sum() or 1.0)
