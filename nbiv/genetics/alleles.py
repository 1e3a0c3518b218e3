"""Lining up a file's alleles with the genotypes', and checking the result by their frequencies."""

from functools import cache
from itertools import starmap

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.genetics.gwas.layout import Layout

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


def orient(pairs: pd.DataFrame) -> pd.DataFrame:
    """Compare `effect_allele` and `other_allele` with the genotypes' `allele_1` and `allele_2`.

    `other_allele` may list several, as in C/T. Adds five boolean columns:

    - `forward`, `reverse`: the alleles fit as written, and they fit on the other strand;
    - `matched`: they fit as written, or both are given and fit on the other strand;
    - `swapped`: the effect allele is the genotypes' second;
    - `indel`: the genotypes' alleles differ in length.
    """
    columns = ["effect_allele", "other_allele", "allele_1", "allele_2"]
    alleles = zip(*(pairs[column].to_numpy(object, na_value="") for column in columns), strict=True)
    flags = list(starmap(cache(_compare), alleles))
    names = ["forward", "reverse", "matched", "swapped", "indel"]
    return pd.concat([pairs, pd.DataFrame(flags, pairs.index, names, bool)], axis=1)


def as_genotyped(pairs: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The effect allele and the other one, as the genotypes write them."""
    first, second, swapped = pairs["allele_1"], pairs["allele_2"], pairs["swapped"]
    return second.where(swapped, first), first.where(swapped, second)


def _compare(effect: str, other: str, first: str, second: str) -> tuple[bool, ...]:
    others = other.replace("/", ",").split(",") if other else []
    if len(others) == 1:
        (effect, others[0]), (first, second) = _trimmed(effect, other), _trimmed(first, second)

    def fits(effect: str, others: list[str]) -> bool:
        partner = {first: second, second: first}.get(effect)
        return partner is not None and (partner in others or not others)

    flipped, *flipped_others = (_COMPLEMENT.get(allele, "") for allele in (effect, *others))
    forward, indel = fits(effect, others), len(first) != len(second)
    reverse = not indel and fits(flipped, flipped_others)
    # Without exactly one other allele, a third would pass for a flip.
    matched = forward or (reverse and len(others) == 1)
    return forward, reverse, matched, (effect if forward else flipped) == second, indel


def _trimmed(one: str, other: str) -> tuple[str, str]:
    """A record with several ALTs pads them, so that its AT and ATT are the usual A and AT."""
    while min(len(one), len(other)) > 1 and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return one, other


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
    reverse, confirm = (layout.naming("effect_allele", header) for header in (other, effect))
    if judged >= 3 and contrary >= 0.8 * judged:
        message = (
            f"The frequencies in {layout.headers['frequency']!r} contradict the cohort's: for "
            f"{contrary:,} of {judged:,} variants they are those of the other allele, not of "
            f"{effect}. If that one has the effect too, as in MungeSumstats' files, the score is "
            f"reversed: give {reverse}."
        )
        if layout.assumed:
            raise InputError(f"{message} If not, confirm {confirm}.")
        return [message]
    if layout.assumed and judged < 3 and len(table) >= 20 and table["swapped"].mean() > 0.95:
        return [
            f"{effect} was taken as the effect allele, but it is nearly always the genotypes' "
            f"reference allele. If {other} has the effect, as in MungeSumstats' files, the score "
            f"is reversed: give {reverse}, or confirm {confirm}."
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
