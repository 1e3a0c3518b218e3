"""Linkage disequilibrium between two variants, from their table of genotypes."""

import numpy as np

from nbiv.arrays import Floats

_TURNS = 2 * np.pi * np.arange(3)[:, None]


def haplotype_r2(tables: Floats) -> Floats:
    """r² from maximum-likelihood haplotype frequencies, for (m, 3, 3) genotype tables.

    Only double heterozygotes have unknown phase. If haplotypes AB and ab each gain the frequency
    x from them, and Ab and aB each gain h - x, the likelihood is stationary where

        x (Ab + h - x)(aB + h - x) = (h - x)(AB + x)(ab + x),

    a cubic. A pair in which either variant is constant gets 0.
    """
    shares = tables / np.maximum(2 * tables.sum(axis=(1, 2), keepdims=True), 1)
    h = shares[:, 1, 1]
    AB, Ab, aB, ab = (
        2 * shares[:, i, j] + shares[:, i, 1] + shares[:, 1, j] for i in (0, 2) for j in (0, 2)
    )
    roots = _real_roots(
        (AB + ab - Ab - aB - 3 * h) / 2,
        (AB * ab + (Ab + h) * (aB + h) - h * (AB + ab)) / 2,
        -h * AB * ab / 2,
    )
    # An outlying root becomes a feasible point, which the true maximum then beats.
    x = np.clip(roots, 0, h)
    y = h - x
    likelihood = _xlog(h, (AB + x) * (ab + x) + (Ab + y) * (aB + y))
    for known, gain in ((AB, x), (ab, x), (Ab, y), (aB, y)):
        likelihood += _xlog(known, known + gain)
    best = x[likelihood.argmax(axis=0), np.arange(len(tables))]

    A, a, B, b = AB + Ab + h, aB + ab + h, AB + aB + h, Ab + ab + h
    variance = A * a * B * b
    return np.divide((AB + best - A * B) ** 2, variance, out=np.zeros_like(h), where=variance > 0)


def _real_roots(b: Floats, c: Floats, d: Floats) -> Floats:
    """Those of x³ + bx² + cx + d, as (3, m). A lone root is repeated."""
    q, r = (b * b - 3 * c) / 9, (2 * b * b * b - 9 * b * c + 27 * d) / 54
    excess = r * r - q * q * q
    angle = np.arctan2(np.sqrt(np.maximum(-excess, 0)), r)
    three = -2 * np.sqrt(np.maximum(q, 0)) * np.cos((angle + _TURNS) / 3)
    spread = np.sqrt(np.maximum(excess, 0))
    return np.where(excess <= 0, three, -np.cbrt(r + spread) - np.cbrt(r - spread)) - b / 3


def _xlog(x: Floats, y: Floats) -> Floats:
    return x * np.log(np.maximum(y, 1e-300))
