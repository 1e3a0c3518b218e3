"""The last step: from the variants left to each person's score."""

from collections import defaultdict

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.data.used import RECIPE
from nbiv.errors import InputError
from nbiv.genetics.alleles import as_genotyped
from nbiv.genetics.frequencies import check_frequencies
from nbiv.genetics.genotypes.cohort import Genotypes
from nbiv.genetics.log import variant_log
from nbiv.genetics.result import PolygenicScore
from nbiv.genetics.sieve import Sieve

_SHOWN = "id effect_allele other_allele weight p chromosome position frequency flipped log10_p info"


def build(sieve: Sieve, parts: int | None, others: list[pd.DataFrame]) -> PolygenicScore:
    """Given the `others`, the rows of the weights that were no candidates, it makes the log too."""
    table, genotypes = sieve.table, sieve.genotypes
    totals, missed, frequency = _weighted_sums(table, genotypes)
    sieve.table = table.assign(frequency=frequency)
    sieve.keep("Scored", ~np.isnan(frequency), "no calls", "None has a genotype call.")
    total = np.sum(list(totals.values()), axis=0)
    if np.ptp(total) <= 1e-12 * table["weight"].abs().sum():
        raise InputError("Everyone has the same score, so it cannot be standardized.")
    call_rate = 1 - missed / len(sieve.table)
    _review(sieve, call_rate)

    scores = genotypes.samples.assign(
        prs=_standardized(total), prs_sum=total, prs_call_rate=call_rate
    )
    effect, other = as_genotyped(table := sieve.table)
    variants = table.assign(
        id=table["id"].fillna(table["id_in_file"]), effect_allele=effect, other_allele=other
    )[_SHOWN.split()].reset_index(drop=True)
    for part, members in enumerate(_split_chromosomes(totals, parts) if parts else [], start=1):
        name, inside = f"prs_{part}", variants["chromosome"].isin(members)
        scores[name] = _standardized(np.sum([totals[number] for number in members], axis=0))
        variants.loc[inside, "part"] = name
        sieve.notes.append(
            f"{name}: chromosomes {', '.join(map(str, members))}; variants: {inside.sum():,}."
        )
    scores = scores.assign(**dict(zip(RECIPE, [len(variants), *sieve.clumped_at], strict=False)))
    log = variant_log(sieve, others) if others else None
    return PolygenicScore(scores, variants, sieve.steps, sieve.notes, sieve.warnings, log)


def _split_chromosomes(totals: dict[int, Floats], parts: int) -> list[list[int]]:
    """Sets of about equal variance: each chromosome, the largest first, joins the lightest set."""
    variance = {number: total.var() for number, total in totals.items()}
    if parts > (varying := sum(np.ptp(total) > 0 for total in totals.values())):
        fault = f" needs as many chromosomes, but the score varies on {varying}."
        raise InputError(Option("parts", parts), fault)
    sets: list[list[int]] = [[] for _ in range(parts)]
    for number in sorted(variance, key=lambda number: (-variance[number], number)):
        min(sets, key=lambda members: sum(variance[m] for m in members)).append(number)
    return sorted(map(sorted, sets))


def _standardized(total: Floats) -> Floats:
    return (total - total.mean()) / total.std(ddof=1)


def _review(sieve: Sieve, call_rate: Floats) -> None:
    table, founders = sieve.table, sieve.genotypes.founders.sum()
    sieve.warnings += check_frequencies(table, sieve.layout, founders, sieve.keep_ambiguous)
    sieve.notes.append(
        f"Of the variants scored, {table['swapped'].sum():,} count the genotypes' second (REF) "
        f"allele and {table['flipped'].sum():,} were on the other strand. "
        f"{1 - call_rate.mean():.2%} of calls were missing and took the variant's mean."
    )
    if poor := np.count_nonzero(call_rate < 0.9):
        sieve.warnings.append(f"For {poor:,} people over 10% of the calls are missing.")
    if flagged := table["low_confidence"].sum():
        sieve.warnings.append(
            f"{flagged:,} of the variants scored are marked as of low confidence, and may not be "
            "significant. Remove those rows from the file."
        )
    published = list(sieve.steps.values())[list(sieve.steps).index("Complete") - 1]
    if sieve.layout.is_scoring_file and len(table) < 0.75 * published:
        sieve.warnings.append(
            f"Only {len(table):,} of the scoring file's {published:,} variants were scored, so "
            "this is not the published score."
        )


def _weighted_sums(
    variants: pd.DataFrame, genotypes: Genotypes
) -> tuple[dict[int, Floats], Floats, Floats]:
    """People's scores by chromosome, their missing calls, and the effect alleles' frequencies.

    As in `plink2 --score`, a missing call takes the founders' mean.
    A variant that no founder has a call for adds nothing, and its frequency is NaN.
    """
    weight, swapped = variants["weight"].to_numpy(), variants["swapped"].to_numpy()
    chromosome = variants["chromosome"].to_numpy()
    slope, offset = np.where(swapped, -weight, weight), 2 * weight * swapped
    founders = genotypes.founders.astype(float)
    totals: dict[int, Floats] = defaultdict(lambda: np.zeros(len(founders)))
    missed, means, everyone = np.zeros(len(founders)), np.empty(len(variants)), founders.sum()
    for rows, block in genotypes.blocks(variants, "Scoring"):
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
    return totals, missed, np.where(swapped, 1 - means / 2, means / 2)
