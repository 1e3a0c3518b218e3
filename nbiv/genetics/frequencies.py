"""Whether the cohort bears out which allele was taken to have the effect."""

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.gwas.layout import GwasLayout


def check_frequencies(
    table: pd.DataFrame, layout: GwasLayout, founders: int, keep_ambiguous: bool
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
    reverse = " If the other allele has the effect, as in MungeSumstats' files, give "
    reverse += layout.naming("effect_allele", other) + ". If not, give "
    column = f"The frequencies in {layout.headers.get('frequency')!r}"
    ignore = layout.naming("frequency", "") + " to ignore the frequencies."
    if judged >= 3 and contrary >= 0.8 * judged:
        finding = f"{column} contradict the cohort's for {contrary:,} of {judged:,} variants."
        raise InputError(finding, reverse, ignore)
    if layout.assumed and judged < 3 and len(table) >= 20 and table["swapped"].mean() > 0.95:
        finding = f"{effect} has the effect by convention, but is nearly always the genotypes' REF."
        raise InputError(finding, reverse, layout.naming("effect_allele", effect), ".")
    if not (stated > 0).any():  # the column may hold minor-allele frequencies
        return []
    far = opposite & ((stated - found).abs() > 0.3)
    share = (far & clear).sum() / max(judged, 1)
    if judged >= 10 and share > 0.25:
        return [
            f"{column} are far from the cohort's for {far.sum():,} of {len(table):,} variants. "
            "The two are of different ancestry, or some alleles are mislabelled."
        ]
    # Ancestry alone sets as large a share of the A/T and C/G variants apart as of the others.
    flipped = table["id_in_file"].fillna(table["id"])[far & ~clear]
    usual = share * (telling & ~clear).sum()
    if len(flipped) <= usual + 3 * np.sqrt(usual):
        return []
    finding = f"{column} put A/T or C/G variants on the other strand: {listing(flipped)}."
    if not keep_ambiguous:
        raise InputError(finding, " Correct or remove those rows, or give ", ignore)
    return [finding]
