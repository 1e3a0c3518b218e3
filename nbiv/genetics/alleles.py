"""Lining up a file's alleles with the genotypes', and checking the result by their frequencies."""

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.genetics.gwas.layout import Layout

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


def orient(pairs: pd.DataFrame) -> pd.DataFrame:
    """Compare `effect_allele` and `other_allele` with the genotypes' `allele_1` and `allele_2`.

    `other_allele` may list several, as in C/T. Adds four boolean columns:

    - `matched`: the alleles agree, on one strand or the other;
    - `flipped`: they agree only on the other strand;
    - `swapped`: the effect allele is the genotypes' second;
    - `ambiguous`: A/T or C/G, where a flip cannot be told from a swap.
    """
    columns = ["effect_allele", "other_allele", "allele_1", "allele_2"]
    alleles = pairs[columns].fillna("")
    distinct = alleles.drop_duplicates()
    flags = pd.DataFrame(
        [_compare(*row) for row in distinct.to_numpy()],
        columns=["matched", "flipped", "swapped", "ambiguous"],
        dtype=bool,
    )
    kind = alleles.groupby(columns, sort=False).ngroup()
    return pairs.assign(**{name: flags[name].to_numpy()[kind] for name in flags})


def _compare(effect: str, other: str, first: str, second: str) -> tuple[bool, bool, bool, bool]:
    ambiguous = _COMPLEMENT.get(first) == second
    others = other.replace("/", ",").split(",") if other else [first, second]
    if (effect == first and second in others) or (effect == second and first in others):
        return True, False, effect != first, ambiguous
    # Without exactly one other allele, a third would pass for a flip, so none is tried.
    flipped = {_COMPLEMENT.get(effect), _COMPLEMENT.get(other)} == {first, second}
    return flipped, flipped, flipped and _COMPLEMENT[effect] == second, ambiguous


def check_frequencies(table: pd.DataFrame, layout: Layout, founders: int) -> list[str]:
    """Warnings from the effect alleles' `stated_frequency` and their `frequency` in the cohort.

    Populations differ, but seldom in which allele is the commoner. Where they differ so for
    nearly every variant, the column read as the effect allele holds the other one.
    """
    stated, found = table["stated_frequency"] - 0.5, table["frequency"] - 0.5
    margin = max(0.05, 2 * np.sqrt(0.25 / (2 * founders)))  # two standard errors
    telling = (stated.abs() > 0.05) & (found.abs() > margin)
    opposite = telling & (stated * found < 0)
    judged, contrary = (int((flags & ~table["ambiguous"]).sum()) for flags in (telling, opposite))
    effect = layout.headers.get("effect_allele", "the effect allele")
    other = layout.headers.get("other_allele", "NAME")
    if judged >= 3 and contrary >= 0.8 * judged:
        message = (
            f"The frequencies in {layout.headers['frequency']!r} contradict the cohort's: for "
            f"{contrary:,} of {judged:,} variants they are those of the other allele, not of "
            f"{effect}. If that one has the effect too, as in MungeSumstats' files, the score is "
            f"reversed: give {layout.option}effect_allele={other}."
        )
        if layout.assumed:
            raise InputError(f"{message} If not, confirm {layout.option}effect_allele={effect}.")
        return [message]
    if layout.assumed and judged < 3 and len(table) >= 20 and table["swapped"].mean() > 0.95:
        return [
            f"{effect} was taken as the effect allele, but it is nearly always the genotypes' "
            f"reference allele. If {other} has the effect, as in MungeSumstats' files, the score "
            f"is reversed: give {layout.option}effect_allele={other}, or confirm ={effect}."
        ]
    far = opposite & ((stated - found).abs() > 0.3)
    if not (stated > 0).any():  # the column may hold minor-allele frequencies
        return []
    if judged >= 10 and (far & ~table["ambiguous"]).sum() > 0.25 * judged:
        return [
            f"For {far.sum():,} of {len(table):,} variants the frequency in "
            f"{layout.headers['frequency']!r} is far from the cohort's. The two are of different "
            "ancestry, or some alleles are mislabelled."
        ]
    if doubtful := (far & table["ambiguous"]).sum():
        return [
            f"By their frequencies, {doubtful:,} of the A/T and C/G variants kept are on "
            "the other strand."
        ]
    return []
