"""BCF, read by htslib, and by its CSI index if there is one."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.extras import require
from nbiv.genetics.genotypes.bgzf import open_lines
from nbiv.genetics.genotypes.fields import ABSENT, MISSING, BadRecord, Values, Who, dosage, named
from nbiv.genetics.genotypes.source import (
    QUALITY_FIELDS,
    Copies,
    Source,
    listings,
    reading,
    unrelated,
)
from nbiv.genetics.genotypes.tabix import index_of
from nbiv.genetics.identifiers import chromosomes
from nbiv.genetics.streams import Advance

_WINDOW = 2**14  # base pairs. An index is no finer, so nearer variants are fetched together.


def is_bcf(path: Path) -> bool:
    with reading(path), open_lines(path) as (lines, _):
        return lines.readline().startswith(b"BCF")


class Bcf(Source):
    def __init__(self, path: Path) -> None:
        self.path, self._reader = path, require("cyvcf2", "genetics").VCF
        with self._open() as file:
            self.people = unrelated(file.samples)

    @contextmanager
    def _open(self, samples: list[str] | None = None) -> Iterator[Any]:
        with reading(self.path), closing(self._reader(str(self.path), samples=samples)) as file:
            yield file

    def listing(
        self, sites: pd.DataFrame | None, advance: Advance, notes: list[str]
    ) -> Iterator[pa.Table]:
        self._indexed = index_of(self.path, notes) is not None
        with self._open(samples=[]) as file:
            records = file
            if self._indexed and sites is not None:
                contigs = pd.DataFrame({"contig": file.seqnames}, dtype=object)
                contigs["chromosome"] = chromosomes(contigs["contig"])
                records = _fetch(file, contigs.merge(sites))
            rows = (
                (column, r.POS, r.ID, r.CHROM, r.REF, _alt(r), _info(r))
                for column, r in enumerate(records)
            )
            for table in listings(rows):
                advance(0, 0)
                yield table

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        by_index = self._indexed and (variants["position"] > 0).all()
        with self._open() as file:
            records = _fetch(file, variants) if by_index else file
            yield from self.stacked(self._dosages(iter(records), variants))

    def _dosages(self, records: Iterator[Any], variants: pd.DataFrame) -> Iterator[Values]:
        keys = variants[["column", "contig", "position", "id", "ref", "alt", "allele"]].astype(
            object
        )
        record, last = None, None
        for column, contig, position, *names, allele in keys.where(keys.notna(), None).to_numpy():
            if column != last:  # else another allele of the same record
                here = (r for r in records if position == r.POS and contig == r.CHROM)
                record = next((r for r in here if names == [r.ID, r.REF, _alt(r)]), None)
                last = column
            with named(self.path, contig, position):
                if record is None:
                    raise BadRecord("is missed by the index, which must be rebuilt")
                yield dosage(record.FORMAT, partial(_field, record), len(record.ALT) or 1, allele)


def _fetch(file: Any, sites: pd.DataFrame) -> Iterator[Any]:
    for contig, group in sites.groupby("contig", sort=False):
        positions = np.unique(group["position"])
        for run in np.split(positions, 1 + np.flatnonzero(np.diff(positions) > _WINDOW)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "no intervals found")
                records = file(f"{contig}:{run[0]}-{run[-1]}")
                first = next(records, None)
            if first is not None:
                # A long deletion that starts before the region also overlaps it.
                yield from (r for part in ([first], records) for r in part if run[0] <= r.POS)


def _alt(record: Any) -> str:
    return ",".join(record.ALT) or "."


def _info(record: Any) -> str | None:
    """The imputation quality, as a VCF writes it."""
    for name in QUALITY_FIELDS:
        if (value := record.INFO.get(name)) is not None:
            parts = np.atleast_1d(value).tolist()
            return f"{name}=" + ",".join(f"{x:.6g}" if type(x) is float else str(x) for x in parts)
    return None


def _field(record: Any, who: Who, name: str, width: int) -> Values:
    given = record.genotype.array()[:, :-1] if name == "GT" else record.format(name)  # less phase
    if given.dtype.kind not in "if":
        raise BadRecord(f"has a {name} that the header does not declare as Float")
    given = np.nan_to_num(given[who].T.astype(np.float32), nan=MISSING)
    values = np.full((width, given.shape[1]), ABSENT, np.float32)
    values[: len(given)] = given[:width]
    values[0, (given[width:] > MISSING).any(axis=0)] = MISSING  # too many
    return values
