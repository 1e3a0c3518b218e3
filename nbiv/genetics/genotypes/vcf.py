"""VCF and BCF, read by htslib through cyvcf2."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files.source import BLOCK, expanded, open_file, reading
from nbiv.genetics.genotypes.fields import Values, VcfRecord
from nbiv.genetics.genotypes.source import QUALITY_FIELDS, Copies, Source, listings, unrelated
from nbiv.genetics.streams import Advance

_BGZIP = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.S)
_CLOSING = b"BC\x02\x00\x1b\x00\x03" + bytes(9)  # how bgzip's empty last block ends
_USUAL_CONTIGS = [f"{c}{n}" for c in ("", "chr") for n in (*range(1, 27), "X", "Y", "M", "MT")]
_WINDOW = 2**14  # base pairs. An index is no finer, so nearer variants are fetched together.


class Vcf(Source):
    def __init__(self, path: Path) -> None:
        self.path, self._cyvcf2 = path, require("cyvcf2", "genetics")
        self._cyvcf2.cyvcf2.set_htslib_log_level(0)
        with reading(path):
            self._contigs = _checked_contigs(path)
            with self._open() as file:
                self.people = unrelated(file.samples)

    @contextmanager
    def _open(self, samples: str | None = None) -> Iterator[Any]:
        try:  # htslib takes no absolute path for a URL
            file = self._cyvcf2.VCF(str(self.path.absolute()), samples=samples)
        except Exception as error:  # cyvcf2 has no class of its own for these
            raise InputError(
                "It is not a VCF or BCF that htslib reads. A VCF is plain or gzipped, starts with "
                "##fileformat and no byte-order mark, has tabs, and names each person once."
            ) from error
        with closing(file):
            # cyvcf2 returns a bad record half parsed, and may crash, if its contig is undeclared.
            for contig in self._contigs:
                file.add_to_header(f"##contig=<ID={contig}>")
            yield file

    def listing(self, advance: Advance) -> Iterator[pa.Table]:
        # Parsing one person's cell is quick, and the last one's shows that a line is whole.
        last = self.people["IID"].iloc[-1]
        last = None if "," in last or last.startswith("^") else last  # htslib's marks in a list
        with reading(self.path), self._open(last) as file:
            for table in listings((*_identity(r), _qualities(r)) for r in _whole(file)):
                advance(0, 1)
                yield table
        advance(1, 1)

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        with reading(self.path):
            yield from self.stacked(self._dosages(variants))

    def _dosages(self, variants: pd.DataFrame) -> Iterator[Values]:
        """By the index until it misses a record, as a stale one does, and then in one pass."""
        keys = variants[["column", "position", "id", "contig", "ref", "alt", "allele"]]
        with self._open() as indexed, self._open() as file:
            fetched, every, last = _fetched(indexed, variants), _whole(file), None
            for column, *identity, allele in keys.to_numpy(object, na_value=None):
                if column != last:  # else another allele of the same record
                    record = next(r for r in chain(fetched, every) if _identity(r) == identity)
                yield VcfRecord(record).dosage(allele)
                last = column


def _checked_contigs(path: Path) -> set[str]:
    """The usual contigs and those of the first records. A BCF declares its own.

    htslib lets pass a file that stops between two blocks, and cells beyond the header's.
    """
    with open_file(path) as file:
        if _BGZIP.match(file.peek(16)):
            file.seek(-len(_CLOSING), 2)
            if file.read() != _CLOSING:
                raise InputError("It is cut short: it lacks bgzip's closing block.")
            file.seek(0)
        content = expanded(file)
        header = next((line for line in content if not line.startswith(b"##")), b"").rstrip(b"\r\n")
        if not header.startswith(b"#CHROM\t"):
            return set()
        lines = content.readlines(BLOCK)
    if header.endswith(b" ") or any(line.count(b"\t") > header.count(b"\t") for line in lines):
        raise InputError("Its #CHROM line ends in a space, or has fewer cells than its records.")
    contigs = re.findall(rb"(?m)^([\w.]+)\t", b"".join(lines))
    return {*_USUAL_CONTIGS, *map(bytes.decode, contigs)}


def _fetched(file: Any, variants: pd.DataFrame) -> Iterator[Any]:
    """The records at these positions, and some between them, as far as an index finds them."""
    with suppress(Exception):  # there is no index, or it does not fit the file
        for contig, group in variants.groupby("contig", sort=False):
            positions = np.unique(group["position"])
            for run in np.split(positions, 1 + np.flatnonzero(np.diff(positions) > _WINDOW)):
                records = _whole(file(f"{contig}:{run[0]}-{run[-1]}"))
                with warnings.catch_warnings(action="error"):  # cyvcf2 only warns of a miss
                    first = next(records)
                yield from chain([first], records)


def _whole(records: Iterator[Any]) -> Iterator[Any]:
    """The records, until one that htslib cannot parse or that ends before its genotypes."""
    last = None
    try:
        for record in records:
            if record.FORMAT:
                yield (last := record)
            elif record.CHROM[:1] not in ("", "#"):  # else an empty line or a remark
                raise ValueError("no genotypes")
    except Exception as error:
        place = "Its first record" if last is None else f"The record after {last.CHROM}:{last.POS}"
        raise InputError(
            f"{place} is cut short or damaged, lacks a cell for someone, or has a position, call "
            "or dosage that is not a number. `bcftools view` shows which."
        ) from error


def _identity(record: Any) -> list[Any]:
    return [record.POS, record.ID or None, record.CHROM, record.REF, ",".join(record.ALT) or "."]


def _qualities(record: Any) -> str:
    """As a VCF writes them. htslib holds 0.3 as the nearest float32."""
    fields = []
    for name in QUALITY_FIELDS:
        if (value := record.INFO.get(name)) is not None:
            parts = value if isinstance(value, tuple) else [value]
            texts = (str(np.float32(x) if isinstance(x, float) else x) for x in parts)
            fields.append(f"{name}={','.join(texts)}")
    return ";".join(fields)
