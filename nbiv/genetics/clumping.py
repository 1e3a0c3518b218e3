"""Greedy LD clumping, with the conventions of `plink1.9 --clump`."""

from tempfile import TemporaryFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nbiv.arrays import Flags, Floats, Ints
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.ld import haplotype_r2

Bits = NDArray[np.uint64]  # (variants, 3, words): who has 0, 1 and 2 copies, a bit a person
_AT_ONCE = 2**15  # words compared: few enough for the processor's cache
_NEAREST = 24  # on each side
_ROUNDING = 1e-10  # in small samples r² can equal the threshold exactly


def clump(variants: pd.DataFrame, genotypes: Genotypes, r2: float, kb: float) -> Flags:
    """Mark the index variants among `variants`, which are in the genotypes' order.

    In order of P, ties in that order, each variant still unclaimed becomes an index. It claims
    those less than `kb` kilobases away whose r² with it, among founders, is above `r2`.
    """
    bits = _founders_bits(variants, genotypes)
    position, strength = variants["position"].to_numpy(float), variants["log10_p"].to_numpy()
    is_index = np.zeros(len(variants), dtype=bool)
    for rows in variants.groupby("chromosome").indices.values():
        rows = rows[np.argsort(position[rows], kind="stable")]
        order = np.lexsort((rows, -strength[rows]))
        is_index[rows] = _indexes(bits, rows, position[rows], order, 1000 * kb, r2)
        genotypes.progress("Clumping", int(rows.max()) + 1, len(variants))
    return is_index


def _indexes(bits: Bits, rows: Ints, places: Floats, order: Ints, reach: float, r2: float) -> Flags:
    """Those of one chromosome, whose variants are sorted by place.

    LD is mostly local, so a new index claims among its nearest neighbours only. A variant that is
    left is held against the earlier indexes when its own turn comes, and one that proves to reach
    so far then claims its whole window. The result is the same, from a fraction of the pairs.
    """
    starts = places.searchsorted(places - reach, "right")
    stops = places.searchsorted(places + reach)
    unclaimed, is_index = np.ones(len(places), dtype=bool), np.zeros(len(places), dtype=bool)

    def around(one: int, flags: Flags) -> Ints:
        return starts[one] + np.flatnonzero(flags[starts[one] : stops[one]])

    def linked(one: int, others: Ints) -> Ints:
        return others[haplotype_r2(_tables(bits, rows[one], rows[others])) > r2 + _ROUNDING]

    for one in order.tolist():
        if not unclaimed[one]:
            continue
        unclaimed[one] = False
        free = around(one, unclaimed)
        middle = free.searchsorted(one)
        nearest = free[max(0, middle - _NEAREST) : middle + _NEAREST]
        found = linked(one, np.concatenate([around(one, is_index), nearest]))
        if is_index[found].any():
            owner = found[is_index[found]][0]
            found = linked(owner, around(owner, unclaimed))
        else:
            is_index[one] = True
        unclaimed[found] = False
    return is_index


def _founders_bits(variants: pd.DataFrame, genotypes: Genotypes) -> Bits:
    """Read once and in order, which is all that a file without an index allows."""
    founders, people = genotypes.founders, int(genotypes.founders.sum())
    with TemporaryFile() as file:  # since they may not fit in memory
        bits = np.memmap(file, np.uint8, "w+", shape=(len(variants), 3, (people + 63) // 64 * 8))
    for rows, block in genotypes.blocks(variants, "Reading the genotypes"):
        calls = block if founders.all() else block.compress(founders, axis=1)
        calls = calls if calls.dtype == np.int8 else np.rint(calls).astype(np.int8)
        for call in range(3):
            bits[rows, call, : (people + 7) // 8] = np.packbits(calls == call, axis=1)
    return np.asarray(bits).view(np.uint64)


def _tables(bits: Bits, one: int, others: Ints) -> Floats:
    """The (m, 3, 3) genotype tables of one variant against m others, without missing calls."""
    tables, step = np.empty((len(others), 3, 3)), max(1, _AT_ONCE // bits[one].size)
    for start in range(0, len(others), step):
        part = bits[others[start : start + step]]
        for call, people in enumerate(bits[one]):
            tables[start : start + step, call] = np.bitwise_count(part & people).sum(2, np.uint32)
    return tables
