"""Greedy LD clumping, with the conventions of `plink1.9 --clump`."""

from collections.abc import Callable
from tempfile import TemporaryFile

import numpy as np
import pandas as pd

from nbiv.arrays import Flags, Floats, Ints
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.gwas.rows import UNDERFLOW
from nbiv.genetics.ld import Bits, as_bits, genotype_tables, haplotype_r2, words
from nbiv.genetics.streams import Advance

IN_MEMORY = 2**30  # bytes of candidates' genotypes; more go to a temporary file
_AT_ONCE = 2**15  # words compared: few enough for the processor's cache
_NEAREST = 24  # on each side
_ROUNDING = 1e-10  # in small samples r² can equal the threshold exactly


def clump(
    variants: pd.DataFrame, genotypes: Genotypes, r2: float, kb: float, advance: Advance
) -> Flags:
    """Mark the index variants among `variants`, which are in the genotypes' order.

    In order of P, ties in that order, each variant still unclaimed becomes an index. It claims
    those less than `kb` kilobases away whose r² with it, among founders, is above `r2`.
    """
    count = len(variants)
    bits = _founders_bits(variants, genotypes, lambda done, _: advance(done, 2 * count))
    position, p, log10_p = (variants[c].to_numpy() for c in ("position", "p", "log10_p"))
    beyond = np.where(p < UNDERFLOW, -log10_p, 0)
    # A P of 0 whose effect shows it to be merely rounded takes its proper place.
    p = np.where(p < UNDERFLOW, np.where(log10_p < 300, 10.0**-log10_p, 0), p)
    is_index, done = np.zeros(count, dtype=bool), count
    for rows in variants.groupby("chromosome").indices.values():
        rows = rows[np.argsort(position[rows], kind="stable")]
        order = np.lexsort((rows, beyond[rows], p[rows]))

        def linked(one: int, others: Ints, rows: Ints = rows) -> Ints:
            return others[_r2_with(bits, rows[one], rows[others]) > r2 + _ROUNDING]

        is_index[rows] = _indexes(position[rows].astype(float), order, 1000 * kb, linked)
        done += len(rows)
        advance(done, 2 * count)
    return is_index


def _indexes(
    places: Floats, order: Ints, reach: float, linked: Callable[[int, Ints], Ints]
) -> Flags:
    """Those of one chromosome, whose variants are sorted by place.

    LD is mostly local, so a new index claims among its nearest neighbours only. A variant that is
    left is held against the earlier indexes when its own turn comes, and one that proves to reach
    so far then claims its whole window. The result is the same, from a fraction of the pairs.
    """
    starts, stops = (
        places.searchsorted(places - reach, "right"),
        places.searchsorted(places + reach),
    )
    unclaimed, is_index = np.ones(len(places), dtype=bool), np.zeros(len(places), dtype=bool)

    def around(one: int, flags: Flags) -> Ints:
        return starts[one] + np.flatnonzero(flags[starts[one] : stops[one]])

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


def _founders_bits(variants: pd.DataFrame, genotypes: Genotypes, advance: Advance) -> Bits:
    """Read once and in order, which is all that a file without an index allows."""
    founders = genotypes.founders
    shape = len(variants), 3, words(int(founders.sum()))
    if 8 * np.prod(shape) <= IN_MEMORY:
        bits = np.empty(shape, np.uint64)
    else:
        with TemporaryFile() as file:
            bits = np.memmap(file, np.uint64, "w+", shape=shape)
    for rows, block in genotypes.blocks(variants, advance):
        bits[rows] = as_bits(block if founders.all() else block.compress(founders, axis=1))
    return bits


def _r2_with(bits: Bits, index: int, others: Ints) -> Floats:
    if not others.size:
        return np.empty(0)
    step = max(1, _AT_ONCE // bits[index].size)
    parts = (bits[others[start : start + step]] for start in range(0, len(others), step))
    return haplotype_r2(np.concatenate([genotype_tables(bits[index], part) for part in parts]))
