"""Passes over the dosages: their imputation quality, and their weighted sums."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.streams import Advance


class Sums(NamedTuple):
    by_chromosome: dict[int, Floats]  # each person's score
    missed: Floats  # each person's number of missing calls
    frequency: Floats  # of each effect allele


def weighted_sums(variants: pd.DataFrame, genotypes: Genotypes, advance: Advance) -> Sums:
    """As in `plink2 --score`, a missing call takes the founders' mean.

    A variant that no founder has a call for adds nothing, and its frequency is NaN.
    """
    weight, swapped, chromosome = (
        variants[c].to_numpy() for c in ("weight", "swapped", "chromosome")
    )
    slope, offset = np.where(swapped, -weight, weight), 2 * weight * swapped
    founders = genotypes.founders.astype(float)
    totals: dict[int, Floats] = defaultdict(lambda: np.zeros(len(founders)))
    missed, means, everyone = np.zeros(len(founders)), np.empty(len(variants)), founders.sum()
    for rows, block in genotypes.blocks(variants, advance):
        gaps = np.flatnonzero(block < 0)
        variant, person = np.divmod(gaps, len(founders))
        copies = block.astype(np.float64, order="C")
        copies.ravel()[gaps] = 0
        seen = everyone - np.bincount(variant, founders[person], len(block))
        mean = copies @ founders / np.maximum(seen, 1)
        copies.ravel()[gaps] = mean[variant]
        for number in set(chromosome[rows].tolist()):
            counted = (chromosome[rows] == number) & (seen > 0)
            totals[number] += (slope[rows] * counted) @ copies + offset[rows] @ counted
        np.add.at(missed, person[seen[variant] > 0], 1.0)
        means[rows] = np.where(seen > 0, mean, np.nan)
    return Sums(dict(totals), missed, np.where(swapped, 1 - means / 2, means / 2))


def mach_r2(variants: pd.DataFrame, genotypes: Genotypes, advance: Advance) -> Floats:
    """The variance of the founders' dosages over 2p(1 − p), as plink2's `--mach-r2-filter` has it.

    It is NaN for a variant of whole calls, which say nothing of how they were imputed.
    """
    r2 = np.full(len(variants), np.nan)
    for rows, block in genotypes.blocks(variants, advance):
        dosages = block.compress(genotypes.founders, axis=1).astype(np.float64)
        called = dosages >= 0
        count = np.maximum(called.sum(axis=1), 1)
        mean, square = ((dosages**power * called).sum(axis=1) / count for power in (1, 2))
        imputed = (np.abs(dosages - np.rint(dosages)) > 1e-6).any(axis=1)
        np.divide(square - mean**2, mean * (1 - mean / 2), out=r2[rows], where=imputed)
    return r2


def split_chromosomes(totals: dict[int, Floats], parts: int) -> list[list[int]]:
    """Sets of about equal variance: each chromosome, the largest first, joins the lightest set."""
    variance = {number: total.var() for number, total in totals.items()}
    varying = sum(np.ptp(total) > 0 for total in totals.values())
    if parts > varying:
        raise InputError(
            f"parts={parts} needs as many chromosomes, but the score varies on {varying}."
        )
    sets: list[list[int]] = [[] for _ in range(parts)]
    for number in sorted(variance, key=lambda number: (-variance[number], number)):
        min(sets, key=lambda members: sum(variance[m] for m in members)).append(number)
    return sorted(map(sorted, sets))
