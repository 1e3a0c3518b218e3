"""Whether the cohort bears out which allele was taken to have the effect."""

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.gwas.layout import Layout


def check_frequencies(
    table: pd.DataFrame, layout: Layout, founders: int, keep_ambiguous: bool
) -> list[str]:
    """Warnings from the effect alleles' `stated_frequency` and their `frequency` in the cohort.

    Populations differ, but seldom in which allele is the commoner. Where they differ so for
    nearly every variant, the column read as the effect allele holds the other one.
    """
    stated, found = table["stated_frequency"] - 0.5, table["frequency"] - 0.5
    margin = max(0.05, 2 * np.sqrt(0.25 / (2 * founders)))  # two standard errors
    telling, clear = (stated.abs() > 0.05) & (found.abs() > margin), ~table["ambiguous"]
    opposite = telling & (stated * found < 0)
    judged, contrary = (telling & clear).sum(), (opposite & clear).sum()
    effect, other = (layout.headers.get(f"{c}_allele", "NAME") for c in ("effect", "other"))
    reverse = (
        "If the other allele has the effect, as in MungeSumstats' files, the score is reversed: "
        f"give {layout.naming('effect_allele', other)}."
    )
    ignore = f"give {layout.naming('frequency', '')} to ignore the frequencies"
    if judged >= 3 and contrary >= 0.8 * judged:
        finding = (
            f"The frequencies in {layout.headers['frequency']!r} contradict the cohort's: for "
            f"{contrary:,} of {judged:,} variants they are those of the other allele."
        )
        if not layout.is_confirmed():
            raise InputError(f"{finding} {reverse} If not, {ignore}.")
        return [finding]
    if layout.assumed and judged < 3 and len(table) >= 20 and table["swapped"].mean() > 0.95:
        raise InputError(
            f"{effect} has the effect by convention, but it is nearly always the genotypes' "
            f"reference allele. {reverse} If not, confirm {layout.naming('effect_allele', effect)}."
        )
    if not (stated > 0).any():  # the column may hold minor-allele frequencies
        return []
    far = opposite & ((stated - found).abs() > 0.3)
    share = (far & clear).sum() / max(judged, 1)
    if judged >= 10 and share > 0.25:
        return [
            f"For {far.sum():,} of {len(table):,} variants the frequency in "
            f"{layout.headers['frequency']!r} is far from the cohort's. The two are of different "
            "ancestry, or some alleles are mislabelled."
        ]
    # Ancestry alone sets as large a share of the A/T and C/G variants apart as of the others.
    flipped = table["id_in_file"].fillna(table["id"])[far & ~clear]
    usual = share * (telling & ~clear).sum()
    if len(flipped) <= usual + 3 * np.sqrt(usual):
        return []
    finding = (
        f"By the frequencies in {layout.headers['frequency']!r}, {len(flipped):,} of the A/T and "
        f"C/G variants kept are on the other strand: {listing(flipped.dropna())}."
    )
    if not keep_ambiguous:
        raise InputError(f"{finding} Correct or remove those rows, or {ignore}.")
    return [finding]
