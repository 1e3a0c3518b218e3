"""The last step: from the variants left to each person's score."""

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.errors import InputError
from nbiv.genetics.alleles import as_genotyped
from nbiv.genetics.frequencies import check_frequencies
from nbiv.genetics.log import variant_log
from nbiv.genetics.result import PolygenicScore
from nbiv.genetics.sieve import Sieve
from nbiv.genetics.streams import Advance
from nbiv.genetics.summing import split_chromosomes, weighted_sums
from nbiv.spelling import spelled

_SHOWN = "id effect_allele other_allele weight p chromosome position frequency flipped log10_p info"


def build(sieve: Sieve, parts: int | None, advance: Advance) -> PolygenicScore:
    table, genotypes = sieve.table, sieve.genotypes
    totals, missed, frequency = weighted_sums(table, genotypes, advance)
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
    variants = _as_in_the_genotypes(sieve.table)[_SHOWN.split()].reset_index(drop=True)
    for part, members in enumerate(split_chromosomes(totals, parts) if parts else [], start=1):
        name, inside = f"prs_{part}", variants["chromosome"].isin(members)
        scores[name] = _standardized(np.sum([totals[number] for number in members], axis=0))
        variants.loc[inside, "part"] = name
        sieve.notes.append(
            f"{name}: chromosomes {', '.join(map(str, members))}; variants: {inside.sum():,}."
        )
    log = variant_log(sieve) if sieve.source.passed_over is not None else None
    warnings = [spelled(warning) for warning in sieve.warnings]
    return PolygenicScore(scores, variants, sieve.steps, sieve.notes, warnings, log=log)


def _as_in_the_genotypes(table: pd.DataFrame) -> pd.DataFrame:
    effect, other = as_genotyped(table)
    return table.assign(
        id=table["id"].fillna(table["id_in_file"]),
        effect_allele=effect,
        other_allele=other,
    )


def _standardized(total: Floats) -> Floats:
    return (total - total.mean()) / total.std(ddof=1)


def _review(sieve: Sieve, call_rate: Floats) -> None:
    table, source = sieve.table, sieve.source
    founders = sieve.genotypes.founders.sum()
    sieve.warnings += check_frequencies(table, source.layout, founders, sieve.keep_ambiguous)
    sieve.notes.append(
        f"Of the variants scored, {table['swapped'].sum():,} count the genotypes' second (REF) "
        f"allele and {table['flipped'].sum():,} were on the other strand. "
        f"{1 - call_rate.mean():.2%} of calls were missing and took the variant's mean."
    )
    if poor := np.count_nonzero(call_rate < 0.9):
        sieve.warnings.append(
            f"For {poor:,} of the people over 10% of the calls are missing, which pulls their "
            "scores to the mean."
        )
    if flagged := table["low_confidence"].sum():
        sieve.warnings.append(
            f"{flagged:,} of the variants scored are marked as of low confidence, and may not be "
            "significant. Remove those rows from the file."
        )
    published = list(source.steps.values())[-2]  # the step before "Complete"
    if source.chosen and len(table) < 0.75 * published:
        sieve.warnings.append(
            f"Only {len(table):,} of the scoring file's {published:,} variants were scored, so "
            "this is not the published score."
        )
