"""Linkage disequilibrium between two variants, from their table of genotypes."""

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Floats
from nbiv.genetics.genotypes.source import Copies

Bits = NDArray[np.uint64]  # (..., 3, words): who has 0, 1 and 2 copies, a bit a person
_TURNS = 2 * np.pi * np.arange(3)[:, None]


def as_bits(copies: Copies) -> Bits:
    """A dosage counts as the nearest whole call."""
    calls = copies if copies.dtype == np.int8 else np.rint(copies).astype(np.int8)
    packed = np.zeros((len(calls), 3, 8 * words(calls.shape[1])), np.uint8)
    for call in range(3):
        packed[:, call, : (calls.shape[1] + 7) // 8] = np.packbits(calls == call, axis=1)
    return packed.view(np.uint64)


def words(people: int) -> int:
    return (people + 63) // 64


def genotype_tables(first: Bits, others: Bits) -> Floats:
    """The (m, 3, 3) tables of one variant against m others, without missing calls."""
    counts = [np.bitwise_count(others & people).sum(axis=2, dtype=np.uint32) for people in first]
    return np.stack(counts, axis=1).astype(np.float64)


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
