"""From the FORMAT fields of a VCF or BCF record to each person's copies of an allele."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Ints
from nbiv.errors import InputError
from nbiv.genetics.genotypes.source import expected_copies

# A field's (values, people) numbers, given its name and how many values a person should have.
# As in htslib, a value is MISSING where it is `.`, and ABSENT where a person has too few.
Values = NDArray[np.float32]
Field = Callable[[str, int], Values]
Who = slice | Ints  # the people whose values are wanted
MISSING, ABSENT = -1, -2
_ROUNDING = 0.01  # of probabilities and dosages that are written with few digits


class BadRecord(Exception):
    """Its message goes on from the record's name."""


@contextmanager
def named(path: Path, contig: str, position: int) -> Iterator[None]:
    try:
        yield
    except BadRecord as error:
        raise InputError(f"The variant at {contig}:{position} in {path} {error}.") from None


def dosage(
    names: Collection[str], fields: Callable[[Who, str, int], Values], alts: int, allele: int
) -> Values:
    """Each person's from the first that they have of DS, HDS, GP and GT. NaN if they have none."""
    readers = [read for name, read in _READERS.items() if name in names]
    if not readers:
        raise BadRecord("has none of the fields DS, HDS, GP and GT")
    everyone = partial(fields, slice(None))
    found = readers[0](everyone, alts, allele)
    for read in readers[1:]:
        if len(lacking := np.flatnonzero(np.isnan(found))):
            found[lacking] = read(partial(fields, lacking), alts, allele)
    if (np.abs(found - 1) > 1 + _ROUNDING).any():
        raise BadRecord("has a dosage outside 0 to 2")
    if {"DS", "GP", "GT"} <= {*names}:  # with no call and a GP of zeros, a DS of 0 is a filler
        uncalled = np.flatnonzero(everyone("GT", 2)[0] == MISSING)
        found[uncalled[~_probabilities(partial(fields, uncalled), alts).any(axis=0)]] = np.nan
    return found


def _unless_missing(copies: Values, values: Values) -> Values:
    """Some programs write -1 or -9 for a missing value."""
    copies[values.min(axis=0) <= MISSING] = np.nan
    return copies


def _from_ds(field: Field, alts: int, allele: int) -> Values:
    values = field("DS", alts)
    return _unless_missing(values[allele - 1].copy(), values)


def _from_hds(field: Field, alts: int, allele: int) -> Values:
    values = field("HDS", 2 * alts)
    return _unless_missing(values[allele - 1 :: alts].sum(axis=0), values)


def _from_gp(field: Field, alts: int, allele: int) -> Values:
    values = _probabilities(field, alts)
    known = (values.min(axis=0) > MISSING) & values.any(axis=0)
    values[:, ~known] = np.nan
    if (values > 1 + _ROUNDING).any():  # up to version 4.2, the standard has them phred-scaled
        values[:] = 10 ** (-values / 10)
        if abs(np.median(values[:, known].sum(axis=0)) - 1) > 0.5:
            raise BadRecord("has a GP that holds neither probabilities nor their phred scores")
    return expected_copies(values.T, allele)


def _probabilities(field: Field, alts: int) -> Values:
    return field("GP", (alts + 1) * (alts + 2) // 2)


def _from_gt(field: Field, alts: int, allele: int) -> Values:
    """As in plink2, a haploid call counts twice."""
    calls = field("GT", 2)
    if calls.max() > alts:
        raise BadRecord(f"has a call of allele {calls.max():g}, which its ALT lacks")
    np.copyto(calls[1], calls[0], where=calls[1] == ABSENT)
    return _unless_missing(np.add(*(calls == allele), dtype=np.float32), calls)


_READERS = {"DS": _from_ds, "HDS": _from_hds, "GP": _from_gp, "GT": _from_gt}
