"""From the FORMAT fields of a VCF or BCF record to each person's copies of an allele."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Flags
from nbiv.errors import InputError
from nbiv.genetics.genotypes.source import expected_copies

# A field's (values, people) numbers. As in cyvcf2's calls, a value is MISSING where it is `.`,
# and ABSENT where a person has fewer.
Values = NDArray[np.float32]
MISSING, ABSENT = -1, -2
_ENDS = 0x7F800002, 0x80000001  # the bits that pad a BCF's lists of floats and of integers
_ROUNDING = 0.01  # of probabilities and dosages that are written with few digits


class VcfRecord:
    """As in plink2, a haploid person is put on the scale 0 to 2, whatever the field."""

    def __init__(self, record: Any) -> None:
        self._record, self._names, self._alts = record, record.FORMAT, len(record.ALT) or 1

    def dosage(self, allele: int) -> Values:
        """From the first that each person has of DS, HDS, GP and GT. NaN if they have none."""
        usual = {"DS": self._by_ds, "HDS": self._by_hds, "GP": self._by_gp, "GT": self._by_gt}
        readers = [read for name, read in usual.items() if name in self._names]
        if not readers:
            raise self._error("none of the fields DS, HDS, GP and GT")
        found = readers[0](allele)
        for read in readers[1:]:
            if (lacking := np.isnan(found)).any():
                found[lacking] = read(allele)[lacking]
        if (np.abs(found - 1) > 1 + _ROUNDING).any():
            raise self._error("a dosage outside 0 to 2, or a haploid one outside 0 to 1")
        # With no call and a GP of zeros, a DS of 0 is a filler.
        if {"DS", "GP", "GT"} <= {*self._names} and (uncalled := self._calls[0] == MISSING).any():
            found[uncalled & ~self._probabilities().any(axis=0)] = np.nan
        return found

    def _by_ds(self, allele: int) -> Values:
        values = self._field("DS", self._alts)
        copies = _unless_missing(values[allele - 1].copy(), values)
        copies[self._haploid()] *= 2
        return copies

    def _by_hds(self, allele: int) -> Values:
        first, second = np.split(self._field("HDS", 2 * self._alts), 2)
        both = np.stack([first, np.where(second[0] == ABSENT, first, second)])
        return _unless_missing(both[:, allele - 1].sum(axis=0), both.min(axis=0))

    def _by_gp(self, allele: int) -> Values:
        values, alleles = self._probabilities(), self._alts + 1
        haploid = values[alleles] == ABSENT
        known = (values[:alleles].min(axis=0) > MISSING) & (values > 0).any(axis=0)
        known &= haploid | (values.min(axis=0) > MISSING)
        values[:, ~known] = np.nan
        if (values > 1 + _ROUNDING).any():  # up to version 4.2, the standard has them phred-scaled
            values = np.where(values == ABSENT, 0, 10 ** (-values / 10))
            if abs(np.median(values[:, known].sum(axis=0)) - 1) > 0.5:
                raise self._error("a GP that holds neither probabilities nor their phred scores")
        copies = expected_copies(values.T, allele)
        copies[haploid] = 2 * values[allele, haploid] / values[:alleles, haploid].sum(axis=0)
        return copies

    def _by_gt(self, allele: int) -> Values:
        first, second, *further = self._calls
        if (highest := self._calls.max()) > self._alts:
            raise self._error(f"a call of allele {highest}, which its ALT lacks")
        if further:
            raise self._error("a call of more than two alleles")
        calls = np.stack([first, np.where(second == ABSENT, first, second)])
        return _unless_missing(np.add(*(calls == allele), dtype=np.float32), calls)

    def _haploid(self) -> Flags | list[int]:
        """A lone `.` is how many programs write any missing call, so it shows nothing by itself."""
        if "GT" in self._names:
            first, second = self._calls[:2]
        elif "HDS" in self._names:
            first, second = self._field("HDS", 2 * self._alts)[:: self._alts]
        elif "GP" in self._names:
            first, second = self._probabilities()[self._alts : self._alts + 2]
        else:
            return []
        single = second == ABSENT
        return single if (first[single] > MISSING).any() else []

    @cached_property
    def _calls(self) -> NDArray[np.int16]:
        calls = np.ascontiguousarray(self._record.genotype.array()[:, :-1].T)  # less the phase
        return calls if len(calls) > 1 else np.vstack([calls, np.full_like(calls, ABSENT)])

    def _probabilities(self) -> Values:
        return self._field("GP", (self._alts + 1) * (self._alts + 2) // 2)

    def _field(self, name: str, width: int) -> Values:
        given = self._record.format(name).T
        if given.dtype.kind not in "if":
            raise self._error(f"a {name} that the header does not declare as Float")
        if (given[width:] >= 0).any():
            raise self._error(f"more values of {name} than its alleles allow, or a decimal comma")
        given, values = given[:width], np.full((width, given.shape[1]), ABSENT, np.float32)
        bits = given.view(np.uint32)
        held = (bits != _ENDS[0]) & (bits != _ENDS[1])
        # Some programs write -1 or -9 for a missing value.
        np.copyto(values[: len(given)], np.where(given > MISSING, given, MISSING), where=held)
        return values

    def _error(self, fault: str) -> InputError:
        return InputError(f"The variant at {self._record.CHROM}:{self._record.POS} has {fault}.")


def _unless_missing(copies: Values, values: NDArray[Any]) -> Values:
    copies[values.min(axis=0) <= MISSING] = np.nan
    return copies
