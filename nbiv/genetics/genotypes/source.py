"""What the readers of the formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nbiv.arrays import Ints
from nbiv.genetics.identifiers import names
from nbiv.genetics.streams import Advance

# (variants, people) copies of `allele_1`: whole calls or dosages, and negative where missing.
Copies = NDArray[np.int8] | NDArray[np.float32]
MISSING = -9
BLOCK_CALLS = 2**18  # held at once: few enough for the processor's cache
LISTED_AT_ONCE = 100_000  # variants
QUALITY_FIELDS = ("R2", "DR2", "INFO")  # of Minimac, Beagle and IMPUTE, in order of preference
# The fields of a variant. `info` is a VCF's INFO.
LISTING = pa.schema(
    {"position": pa.int64()} | dict.fromkeys(("id", "contig", "ref", "alt", "info"), pa.string())
)


@dataclass
class Wanted:
    """The variants to look for, by any of their `names` or at their `positions`."""

    names: pa.Array
    positions: Ints
    examples: list[str] = field(default_factory=list)  # the first IDs met, for messages

    def among(self, listings: Iterable[pa.Table]) -> Iterator[pa.Table]:
        """The wanted variants, and those at their positions, which may be of the same site.

        Each gains its `column`, which is its place in the file.
        """
        last, done = LISTING.empty_table(), 0
        for listing in filter(len, listings):
            table = pa.concat_tables([last, listing])
            positions = table["position"].to_numpy()
            cut = 1 + np.flatnonzero(positions != positions[-1]).max(initial=-1)
            cut = cut if positions[-1] > 0 else len(table)  # a site may go on in the next table
            yield self._kept(table[:cut], done)
            last, done = table[cut:], done + cut
        yield self._kept(last, done)

    def _kept(self, listing: pa.Table, before: int) -> pa.Table:
        ids = listing["id"].combine_chunks()
        ids = pc.if_else(pc.is_in(ids, pa.array([".", ""])), None, ids)
        self.examples = self.examples or ids.drop_null()[:2].to_pylist()
        positions, (rows, found) = listing["position"].to_numpy(), names(ids)
        named = rows[pc.is_in(found, self.names).to_numpy(zero_copy_only=False)]
        sought = np.concatenate([self.positions, positions[named]])
        placed = pc.is_in(positions, pa.array(sought[sought > 0]))
        kept = np.union1d(named, np.flatnonzero(placed.to_numpy(zero_copy_only=False)))
        return listing.set_column(1, "id", ids).take(kept).append_column("column", [before + kept])


class Source(ABC):
    """One file of genotypes. `people` has `FID`, `IID`, `PAT` and `MAT`, None where unknown."""

    path: Path
    people: pd.DataFrame
    own_ids: Sequence[str] = ()  # those inside the file, where another file may rename them

    @abstractmethod
    def listing(self, advance: Advance) -> Iterator[pa.Table]:
        """All the variants, in the columns of LISTING."""

    @abstractmethod
    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        """Blocks of these variants, which are in the file's order. `allele` counts from `ref`."""

    @property
    def width(self) -> int:
        return max(4, BLOCK_CALLS // len(self.people))

    def stacked(self, dosages: Iterable[NDArray[Any]]) -> Iterator[Copies]:
        """Blocks from single variants' dosages, which are NaN where missing."""
        rows = iter(dosages)
        while block := list(islice(rows, self.width)):
            # A dosage that was rounded to just below 0 must not pass for missing.
            copies = np.array(block, np.float32).clip(0, 2)
            copies[np.isnan(copies)] = MISSING
            yield copies


def listings(rows: Iterable[tuple[Any, ...]]) -> Iterator[pa.Table]:
    """Tables from single variants, each with the fields of LISTING."""
    remaining = iter(rows)
    while batch := list(islice(remaining, LISTED_AT_ONCE)):
        yield pa.table(list(zip(*batch, strict=True)), schema=LISTING)


def unrelated(iids: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame({"FID": None, "IID": list(iids), "PAT": None, "MAT": None}, dtype=object)


def expected_copies(probabilities: NDArray[Any], allele: int) -> NDArray[Any]:
    """From those of the diploid genotypes, ordered 00, 01, 11, 02, 12, 22, ... in VCF and BGEN.

    They are scaled to add up to 1. Zeros throughout stand for a missing genotype.
    """
    high, low = np.tril_indices(int(np.sqrt(2 * probabilities.shape[1])))
    copies = probabilities @ ((high == allele).astype(np.float32) + (low == allele))
    total = probabilities.sum(axis=1)
    return copies / np.where(total > 0, total, np.nan)
