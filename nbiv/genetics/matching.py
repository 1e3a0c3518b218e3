"""Lining up a file's alleles with the genotypes'."""

import numpy as np
import pandas as pd

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


def orient(pairs: pd.DataFrame) -> pd.DataFrame:
    """Compare `effect_allele` and `other_allele` with the .bim's `allele_1` and `allele_2`.

    Adds four boolean columns:

    - `matched`: the alleles agree, on one strand or the other;
    - `flipped`: they agree only on the other strand;
    - `swapped`: the effect allele is the .bim's second;
    - `ambiguous`: A/T or C/G, where a flip cannot be told from a swap.
    """
    effect, other = pairs["effect_allele"], pairs["other_allele"]
    first, second = pairs["allele_1"], pairs["allele_2"]
    # With one allele alone, a third allele would pass for a flip, so none is tried.
    alone = other.isna()
    same = _equal(effect, first) & (_equal(other, second) | alone)
    swap = _equal(effect, second) & (_equal(other, first) | alone)
    effect, other = effect.map(_COMPLEMENT), other.map(_COMPLEMENT)
    flip_same = _equal(effect, first) & _equal(other, second) & ~swap
    flip_swap = _equal(effect, second) & _equal(other, first) & ~same
    return pairs.assign(
        matched=same | swap | flip_same | flip_swap,
        flipped=flip_same | flip_swap,
        swapped=swap | flip_swap,
        ambiguous=_equal(first.map(_COMPLEMENT), second),
    )


def _equal(left: pd.Series, right: pd.Series) -> pd.Series:
    """Elementwise equality in which a missing allele equals nothing."""
    return left.astype(object) == right.astype(object)


def chromosomes(labels: pd.Series) -> pd.Series:
    """The autosome's number from labels such as `10` or `chr10`; 0 for any other chromosome."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    names = [str(label).lower().removeprefix("chr").removesuffix(".0") for label in distinct]
    numbers = [int(name) if name.isdecimal() and int(name) <= 22 else 0 for name in names]
    return pd.Series(np.array(numbers, dtype=np.int64)[codes], index=labels.index)
