"""Lining up a file's alleles with the genotypes'."""

from functools import cache
from itertools import starmap

import pandas as pd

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
