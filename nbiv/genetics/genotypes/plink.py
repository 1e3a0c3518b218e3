"""PLINK 1 filesets (.bed, .bim, .fam) and PLINK 2 filesets (.pgen, .pvar, .psam)."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files.cells import listing
from nbiv.files.source import reading
from nbiv.genetics.genotypes.samples import read_fam
from nbiv.genetics.genotypes.source import LISTING, Copies, Source
from nbiv.genetics.streams import Advance, split_cells, utf8_blocks
from nbiv.spelling import either

SUFFIXES = {"bfile": (".bed", ".bim", ".fam"), "pfile": (".pgen", ".pvar", ".psam")}
_BED_MAGIC = b"\x6c\x1b\x01"
_FIELDS = {
    "CHROM": "contig",
    "POS": "position",
    "ID": "id",
    "REF": "ref",
    "ALT": "alt",
    "INFO": "info",
}


class Plink(Source):
    def __init__(self, path: Path) -> None:
        self._pgenlib = require("pgenlib", "genetics")
        self._is_bed = path.suffix == ".bed"
        companions = map(path.with_suffix, SUFFIXES["bfile" if self._is_bed else "pfile"])
        paths = [
            packed if not p.is_file() and (packed := Path(f"{p}.zst")).is_file() else p
            for p in companions
        ]
        if absent := [str(p) for p in paths if not p.is_file()]:
            other, format = (".pgen", "pfile") if self._is_bed else (".bed", "bfile")
            option = either(f"format={format!r}", f"--{format}")
            hint = f" For the {other}, use {option}." if path.with_suffix(other).is_file() else ""
            raise InputError(f"Cannot find {', '.join(absent)}.{hint}")
        self.path, self._listing, self.people = paths[0], paths[1], read_fam(paths[2])

    def listing(
        self, sites: pd.DataFrame | None, advance: Advance, notes: list[str]
    ) -> Iterator[pa.Table]:
        alleles, done = [np.zeros(1, np.uint8)], 0
        for table in _variant_tables(self._listing, advance):
            alleles.append(2 + pc.count_substring(table["alt"], ",").to_numpy().astype(np.uint8))
            cells = {"column": done + np.arange(len(table)), "info": pa.nulls(len(table), "string")}
            cells |= {name: table[name] for name in table.column_names}
            done += len(table)
            yield pa.table(cells | {"position": _positions(table["position"])}, schema=LISTING)
        if self._is_bed:
            _check_bed(self.path, len(self.people), done)
        counts = np.concatenate(alleles)
        split = not self._is_bed and counts.max() > 2
        self._shape = len(self.people), done, None, counts.cumsum(dtype=np.uintp) if split else None
        with reading(self.path):  # the library holds the counts against the .pgen's own
            self._pgenlib.PgenReader(os.fsencode(self.path), *self._shape).close()

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        columns, alleles = (
            variants["column"].to_numpy(np.uint32, copy=True),
            variants["allele"].to_numpy(),
        )
        with (
            reading(self.path),
            self._pgenlib.PgenReader(os.fsencode(self.path), *self._shape) as file,
        ):
            for start in range(0, len(columns), self.width):
                wanted = columns[start : start + self.width]
                block = np.empty((len(wanted), len(self.people)), "i1" if self._is_bed else "f4")
                if self._is_bed:
                    file.read_list(wanted, block)
                else:
                    for row, column, allele in zip(block, wanted, alleles[start:], strict=False):
                        file.read_dosages(column, row, allele)
                yield block


def _variant_tables(path: Path, advance: Advance) -> Iterator[pa.Table]:
    """A .pvar names its columns. Without names it is a .bim, which may lack the centimorgans.

    Any other line that starts with # is a remark.
    """
    header: list[str] = []
    for text in utf8_blocks(path, advance):
        if not header:
            if not (first := re.search(r"(?m)^(#CHROM\b.*|(?!#).*\S.*)$", text)):
                continue
            named = first[0].startswith("#CHROM")
            header = first[0][1:].split() if named else ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
            if not named and len(first[0].split()) == 5:
                header.remove("CM")
            if absent := [name for name in list(_FIELDS)[:5] if name not in header]:
                raise InputError(f"{path} has no column {listing(absent)}.")
            separator = "\t" if named and "\t" in first[0] else " "
            wanted = {
                field: header.index(name) for name, field in _FIELDS.items() if name in header
            }
            text = text[first.end() if named else first.start() :]
        if "\n#" in text or text.startswith("#"):
            text = re.sub(r"(?m)^#.*", "", text)
        table, ragged = split_cells(text, separator, len(header), wanted, missing=())
        if ragged:
            raise InputError(
                f"Every line of {path} must have the fields {' '.join(header)}, but one is "
                f"{listing(ragged[:1])}."
            )
        yield table


def _positions(text: pa.Array) -> pa.Array:
    """Null where unreadable. R writes 100000 as 1e+05."""
    try:
        return text.cast(pa.float64()).cast(pa.int64())
    except pa.ArrowInvalid:
        numbers = pd.to_numeric(text.to_pandas(), errors="coerce").astype(float)
        return pa.array(numbers.where((numbers % 1 == 0) & (numbers.abs() < 2**53)), pa.int64())


def _check_bed(path: Path, people: int, variants: int) -> None:
    with reading(path), path.open("rb") as file:
        magic = file.read(len(_BED_MAGIC))
    if not _BED_MAGIC.startswith(magic):
        raise InputError(
            f"{path} is not a variant-major PLINK .bed file. PLINK writes one with --make-bed."
        )
    size, expected = path.stat().st_size, len(_BED_MAGIC) + variants * ((people + 3) // 4)
    if size != expected:
        cause = "It is truncated, or does" if size < expected else "It does"
        raise InputError(
            f"{path} has {size:,} bytes, but {people:,} people and {variants:,} variants need "
            f"{expected:,}. {cause} not belong with this .bim and .fam."
        )
