"""VCF and BCF, read by htslib, and by their index if there is one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.errors import InputError
from nbiv.files.source import reading
from nbiv.genetics.genotypes.fields import Record, Values
from nbiv.genetics.genotypes.htslib import HtsFile
from nbiv.genetics.genotypes.regions import fetch, indexed_contigs
from nbiv.genetics.genotypes.source import QUALITY_FIELDS, Copies, Source, listings, unrelated
from nbiv.genetics.identifiers import chromosomes
from nbiv.genetics.streams import Advance


class Vcf(Source):
    def __init__(self, path: Path) -> None:
        self.path, self._file = path, HtsFile(path)
        with reading(path), self._file.open() as file:
            self.people = unrelated(file.samples)

    def listing(
        self, sites: pd.DataFrame | None, advance: Advance, notes: list[str]
    ) -> Iterator[pa.Table]:
        # Parsing one person's cell is quick, and the last one's shows that a line is whole.
        last, index = self.people["IID"].iloc[-1], self._file.index
        last = None if "," in last or last.startswith("^") else last  # htslib's marks in a list
        with reading(self.path):
            with self._file.open(last) as file:
                self._indexed = indexed_contigs(file) if index else []
            if index and not self._indexed:
                notes.append(f"{index} is stale or damaged, so all of {self.path.name} was read.")
            elif index and index.stat().st_mtime < self.path.stat().st_mtime:
                sites = None  # it may only fetch records that are known, so that a miss shows
            with self._file.open(last) as file:
                records = file
                if self._indexed and sites is not None:
                    contigs = pd.DataFrame({"contig": self._indexed})
                    contigs["chromosome"] = chromosomes(contigs["contig"])
                    records = fetch(file, contigs.merge(sites))
                for table in listings(
                    (column, r.POS, r.ID, r.CHROM, r.REF, _alt(r), _qualities(r))
                    for column, r in enumerate(_whole(records))
                ):
                    advance(0, 1)
                    yield table
        advance(1, 1)

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        by_index = self._indexed and (variants["position"] > 0).all()
        with reading(self.path), self._file.open() as file:
            records = _whole(fetch(file, variants) if by_index else file)
            yield from self.stacked(_dosages(records, variants))


def _whole(records: Iterator[Any]) -> Iterator[Any]:
    """The records, until one that htslib cannot parse or that ends before its genotypes."""
    last = None
    try:
        for record in records:
            if record.FORMAT:
                yield (last := record)
            elif record.CHROM[:1] not in ("", "#"):  # else an empty line or a remark
                raise ValueError("no genotypes")
    except Exception as error:  # cyvcf2 has no class of its own for these
        place = "Its first record" if last is None else f"The record after {last.CHROM}:{last.POS}"
        raise InputError(
            f"{place} is cut short or damaged, lacks a cell for someone, or has a position, call "
            "or dosage that is not a number. `bcftools view` shows which."
        ) from error


def _dosages(records: Iterator[Any], variants: pd.DataFrame) -> Iterator[Values]:
    keys = variants[["column", "contig", "position", "id", "ref", "alt", "allele"]].astype(object)
    record, last = None, None
    for column, contig, position, *names, allele in keys.where(keys.notna(), None).to_numpy():
        if column != last:  # else another allele of the same record
            here = (r for r in records if position == r.POS and contig == r.CHROM)
            record = next((r for r in here if names == [r.ID or None, r.REF, _alt(r)]), None)
            last = column
        if record is None:
            raise InputError(f"Its index misses {contig}:{position}. Rebuild or delete the index.")
        yield Record(record).dosage(allele)


def _alt(record: Any) -> str:
    return ",".join(record.ALT) or "."


def _qualities(record: Any) -> str:
    """As a VCF writes them. htslib holds 0.3 as the nearest float32."""
    fields = []
    for name in QUALITY_FIELDS:
        if (value := record.INFO.get(name)) is not None:
            parts = value if isinstance(value, tuple) else [value]
            texts = (str(np.float32(x) if isinstance(x, float) else x) for x in parts)
            fields.append(f"{name}={','.join(texts)}")
    return ";".join(fields)
