"""BGEN, with its .sample file and, if there is one, its bgenix index."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from nbiv.advice import Option
from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files.source import reading
from nbiv.genetics.genotypes.samples import read_sample
from nbiv.genetics.genotypes.source import Copies, Source, expected_copies, listings, unrelated
from nbiv.genetics.people import has_withdrawn, places_in
from nbiv.genetics.streams import Advance

_INDEXED = (
    "SELECT position, rsid, chromosome, number_of_alleles, allele1, allele2 FROM Variant "
    "ORDER BY file_start_position"
)
_END = "SELECT max(file_start_position + size_in_bytes) FROM Variant"


class Bgen(Source):
    def __init__(self, path: Path, sample: Path | None) -> None:
        self.path, self._index = path, Path(f"{path}.bgi")
        self._reader = require("bgen", "genetics").BgenReader
        with reading(path), self._open() as file:
            count, self._variants = file.header.nsamples, file.header.nvariants
            inside = file.samples if file.header.has_sample_ids else None
        if sample is None and path.with_suffix(".sample").is_file():
            sample = path.with_suffix(".sample")
        if sample is None and inside is None:
            raise InputError(f"{path} needs its .sample file. Give it with ", Option("sample"), ".")
        self.people = unrelated(inside or []) if sample is None else read_sample(sample)
        if len(self.people) != count:
            raise InputError(f"{sample} lists {len(self.people)} people, but {path} has {count}.")
        self.own_ids = inside or []
        if inside and not self.people["IID"].equals(unrelated(inside)["IID"]):
            # A .sample file may rename the people, but not reorder them.
            named = self.people[~has_withdrawn(self.people["IID"])]
            places = places_in(unrelated(inside), named).dropna()
            if len(places) >= len(named) / 2 and (places != places.index).any():
                raise InputError(f"{sample} lists the people of {path} in another order.")

    def _open(self) -> Any:
        return self._reader(str(self.path), delay_parsing=True)

    def listing(self, advance: Advance) -> Iterator[pa.Table]:
        done = 0
        with reading(self.path), self._open() as file:
            rows = ((*site, ref, ",".join(alt), None) for *site, (ref, *alt) in self._listed(file))
            for table in listings(rows):
                done += len(table)
                advance(done, self._variants)
                yield table
        if done != self._variants:
            raise self._stale()

    def _listed(self, file: Any) -> Iterator[tuple[int, str, str, list[str]]]:
        if not self._index.is_file():
            yield from ((v.pos, v.rsid, v.chrom, v.alleles) for v in file)
            return
        uri = f"{self._index.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True)) as index:
            if index.execute(_END).fetchone()[0] != self.path.stat().st_size:
                raise self._stale()
            for column, (position, rsid, contig, count, *two) in enumerate(index.execute(_INDEXED)):
                yield position, rsid, contig, two if count == 2 else file[column].alleles

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        with reading(self.path), self._open() as file:
            yield from self.stacked(self._dosages(file, variants))

    def _dosages(self, file: Any, variants: pd.DataFrame) -> Iterator[NDArray[Any]]:
        indexed, place = self._index.is_file(), -1
        keys = variants[["column", "position", "ref", "alt", "allele"]]
        for column, position, ref, alt, allele in keys.to_numpy():
            while place < column:
                place = column if indexed else place + 1
                variant = file[place] if indexed else next(file)
            if (variant.pos, ",".join(variant.alleles)) != (position, f"{ref},{alt}"):
                raise self._stale()
            yield _copies(variant, allele)

    def _stale(self) -> InputError:
        return InputError(
            f"{self._index} is not the index of {self.path}, or that file is cut short. "
            "Rebuild or delete the index."
        )


def _copies(variant: Any, allele: int) -> NDArray[Any]:
    """As in plink2, a haploid person is put on the scale 0 to 2."""
    alleles, haploid = len(variant.alleles), variant.ploidy == 1
    if haploid.all():
        return 2 * variant.probabilities[:, allele]
    if variant.is_phased:  # each haplotype has a probability for each allele
        copies = variant.probabilities[:, allele::alleles].sum(axis=1)
    elif alleles == 2:
        copies = variant.alt_dosage
    else:
        copies = expected_copies(np.asarray(variant.probabilities), allele)
    if haploid.any():
        copies = np.where(haploid, 2 * variant.probabilities[:, allele], copies)
    return copies
