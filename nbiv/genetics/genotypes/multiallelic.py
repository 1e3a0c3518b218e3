"""Sites with more than two alleles, whether a file has them in one record or split over several."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nbiv.genetics.alleles import as_genotyped
from nbiv.genetics.genotypes.source import MISSING, Copies, Source

_PLACE = ["file", "contig", "position"]
_SLACK = 0.1  # copies a person, since the records of a site may be imputed apart


def one_allele_a_row(sites: pd.DataFrame) -> pd.DataFrame:
    """`allele` counts from `ref`. `info` may have a quality for each, or one for all."""
    split = sites.assign(allele_1=sites["alt"].str.split(",")).explode("allele_1")
    split["allele"] = 1 + split.groupby(level=0).cumcount()
    qualities = (str(text).split(",") for text in split["info"])
    split["info"] = [q[min(k, len(q)) - 1] for q, k in zip(qualities, split["allele"], strict=True)]
    return split.reset_index(drop=True)


def third_alleles(variants: pd.DataFrame, crowded: pd.DataFrame) -> pd.DataFrame:
    """The rows of `crowded` that may have a further allele of a variant's site.

    A row counts its ALT against all other alleles, so the effect allele G of G/A passes for
    present in those who have the T of G/T. Records may be one site if they share that allele,
    and are both SNPs or both indels. `variant` is the place in `variants`, and `inverted` says
    that the further allele is the row's second, as it can be in a .bim or a BGEN.
    """
    if not crowded["position"].isin(variants["position"]).any():
        return crowded.head(0).assign(variant=0, same_record=False)
    counted, uncounted = as_genotyped(variants)
    ours = variants[[*_PLACE, "column", "swapped"]]
    ours = ours.assign(variant=np.arange(len(variants)), effect=counted, other=uncounted)
    pairs = ours.merge(crowded, on=_PLACE, suffixes=("_ours", ""))
    inverted = pairs["effect"] == pairs["allele_1"]
    third = pairs["allele_2"].where(inverted, pairs["allele_1"])
    shared = (inverted | (pairs["effect"] == pairs["allele_2"])) & (third != pairs["other"])
    effect, other, size = (bases.str.len() for bases in (pairs["effect"], pairs["other"], third))
    snps = (other == effect) & (size == effect)
    indels = ((other != effect) & (size != effect)) | (third == "*")  # a deletion from further up
    same_side = inverted != pairs["swapped"]  # the A of A/AT is not the A of ATT/A
    same_record = pairs["column_ours"] == pairs["column"]
    split = ~same_record & (snps | (indels & same_side)) & third.str.fullmatch(r"[ACGT]+|\*")
    found = pairs.assign(third=third, inverted=inverted, same_record=same_record)
    found = found[shared & (split | (same_record & pairs["swapped"]))]
    return found.drop_duplicates(["variant", "third"])


def read_joined(source: Source, variants: pd.DataFrame, thirds: pd.DataFrame) -> Iterator[Copies]:
    """As `source.read`, with each variant's third alleles counted against its effect allele."""
    needed = thirds.drop_duplicates("order").sort_values("order")
    rows = (row for block in source.read(needed) for row in block)
    stream = zip(needed["order"], rows, strict=True)
    held: dict[int, Copies] = {}
    uses, waiting = Counter(thirds["order"]), thirds.groupby("variant").indices
    keys, swapped = thirds[["order", "inverted"]].to_numpy(int), variants["swapped"].to_numpy()
    done = 0
    for block in source.read(variants):
        for place, copies in enumerate(block, start=done):
            for order, inverted in keys[waiting.get(place, [])]:
                while order not in held:
                    held.update([next(stream)])
                uses[order] -= 1
                third = held[order] if uses[order] else held.pop(order)
                _join(copies, swapped[place], third, inverted)
        done += len(block)
        yield block


def _join(copies: Copies, swapped: bool, third: Copies, inverted: bool) -> None:
    """Take the third allele's copies from the effect allele's, in place."""
    known = (copies >= 0) & (third >= 0)
    left = (2 - copies if swapped else copies) - (2 - third if inverted else third)
    # The deletions AT/A and ATT/A share their ALT, which in a .bim or a BGEN can pass for REF.
    # The calls tell: beside a true REF, the other alleles come to at most two a person.
    if left[known].sum() < -_SLACK * known.sum():
        return
    known &= left > -0.5  # more than two alleles are no call, unless dosages round to two
    left = left.clip(0, 2)
    copies[:] = np.where(known, 2 - left if swapped else left, MISSING)
