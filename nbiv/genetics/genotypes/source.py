"""What the readers of the formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nbiv.errors import InputError
from nbiv.genetics.identifiers import names
from nbiv.genetics.streams import Advance

# (variants, people) copies of `allele_1`: whole calls or dosages, and negative where missing.
Copies = NDArray[np.int8] | NDArray[np.float32]
MISSING = -9
BLOCK_CALLS = 2**18  # held at once: few enough for the processor's cache
QUALITY_FIELDS = ("R2", "DR2", "INFO")  # of Minimac, Beagle and IMPUTE
# `column` orders a file's variants. `alt` and `info` have a value for each allele but `ref`.
LISTING = pa.schema(
    {"column": pa.int64(), "position": pa.int64()}
    | dict.fromkeys(("id", "contig", "ref", "alt", "info"), pa.string())
)


@dataclass
class Wanted:
    """The variants to look for, by any of their `names` or at their `sites`."""

    names: pa.Array
    sites: pd.DataFrame  # chromosome and position
    examples: list[str] = field(default_factory=list)  # the first IDs met, for messages

    def among(self, listing: pa.Table) -> pa.Table:
        ids = listing["id"].combine_chunks()
        self.examples = self.examples or ids.drop_null()[:2].to_pylist()
        kept = pc.is_in(listing["position"], pa.array(self.sites["position"])).to_numpy().copy()
        if len(self.names):
            rows, found = names(ids)
            kept[rows[pc.is_in(found, self.names).to_numpy(zero_copy_only=False)]] = True
        return listing.filter(kept)


class Source(ABC):
    """One file of genotypes. `people` has `FID` (None if it has none), `IID` and `founder`."""

    path: Path
    people: pd.DataFrame

    @abstractmethod
    def find(self, wanted: Wanted, advance: Advance) -> Iterator[pa.Table]:
        """The wanted variants, in the columns of LISTING."""

    @abstractmethod
    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        """Blocks of these variants, which are in the file's order. `allele` counts from `ref`."""

    @property
    def width(self) -> int:
        return max(4, BLOCK_CALLS // len(self.people))

    def stacked(self, dosages: Iterable[NDArray[Any]]) -> Iterator[Copies]:
        """Blocks from single variants, whose missing values are NaN."""
        rows = iter(dosages)
        while block := list(islice(rows, self.width)):
            yield np.nan_to_num(np.array(block, np.float32), copy=False, nan=MISSING)


def listings(rows: Iterable[tuple[Any, ...]]) -> Iterator[pa.Table]:
    """Tables from single variants, each with the fields of LISTING."""
    remaining = iter(rows)
    while batch := list(islice(remaining, 100_000)):
        yield pa.table(list(zip(*batch, strict=True)), schema=LISTING)


def unrelated(iids: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame({"FID": None, "IID": list(iids), "founder": True})


def expected_copies(probabilities: NDArray[Any], allele: int) -> NDArray[Any]:
    """From those of the diploid genotypes, ordered 00, 01, 11, 02, 12, 22, ... in VCF and BGEN."""
    high, low = np.tril_indices(int(np.sqrt(2 * probabilities.shape[1])))
    return probabilities @ ((high == allele).astype(np.float32) + (low == allele))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = str(error).strip().rstrip(".")
        raise InputError(f"Cannot read {path}. It may be damaged or cut short: {cause}.") from error
