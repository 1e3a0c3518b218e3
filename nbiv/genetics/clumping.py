"""Greedy LD clumping, with the conventions of `plink1.9 --clump`."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import xlogy

from nbiv.arrays import Floats, Ints
from nbiv.genetics.genotypes import Calls, Genotypes

_ROUNDING = 1e-10  # in small samples r² can equal the threshold exactly


def clump(variants: pd.DataFrame, genotypes: Genotypes, r2: float, kb: float) -> NDArray[np.bool_]:
    """Mark the index variants among `variants` (columns `column`, `chromosome`, `position`, `p`).

    In order of P, ties in .bim order, each variant still unclaimed becomes an index. It claims
    those less than `kb` kilobases away whose r² with it, among founders, is above `r2`.
    """
    is_index = np.zeros(len(variants), dtype=bool)
    for rows in variants.groupby("chromosome").indices.values():
        column, position, p = (variants[c].to_numpy()[rows] for c in ("column", "position", "p"))
        unclaimed = np.ones(len(rows), dtype=bool)
        for index in np.lexsort((column, p)):
            if not unclaimed[index]:
                continue
            unclaimed[index] = False
            is_index[rows[index]] = True
            near = np.flatnonzero(unclaimed & (np.abs(position - position[index]) < 1000 * kb))
            if near.size:
                linked = _r2_with(column[index], column[near], genotypes) > r2 + _ROUNDING
                unclaimed[near[linked]] = False
    return is_index


def _r2_with(index: int, others: Ints, genotypes: Genotypes) -> Floats:
    first = genotypes.read(np.array([index]), founders_only=True)[:, 0]
    blocks = genotypes.blocks(others, founders_only=True)
    return haplotype_r2(np.concatenate([_tables(first, calls) for _, calls in blocks]))


def _tables(first: Calls, others: Calls) -> Floats:
    """The (m, 3, 3) genotype tables of one variant against m others, without missing calls."""
    tables = np.empty((others.shape[1], 3, 3))
    for i in range(3):
        people = others[first == i]
        for j in range(3):
            tables[:, i, j] = np.count_nonzero(people == j, axis=0)
    return tables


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
    companion = np.zeros((len(tables), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0, 0] = (Ab + aB + 3 * h - AB - ab) / 2
    companion[:, 0, 1] = (h * (AB + ab) - AB * ab - (Ab + h) * (aB + h)) / 2
    companion[:, 0, 2] = h * AB * ab / 2
    # A complex or outlying root becomes a feasible point, which the true maximum then beats.
    x = np.clip(np.linalg.eigvals(companion).real.T, 0, h)
    y = h - x
    likelihood = xlogy(h, (AB + x) * (ab + x) + (Ab + y) * (aB + y))
    for known, gain in ((AB, x), (ab, x), (Ab, y), (aB, y)):
        likelihood += xlogy(known, known + gain)
    best = x[likelihood.argmax(axis=0), np.arange(len(tables))]

    A, a, B, b = AB + Ab + h, aB + ab + h, AB + aB + h, Ab + ab + h
    variance = A * a * B * b
    return np.divide((AB + best - A * B) ** 2, variance, out=np.zeros_like(h), where=variance > 0)
