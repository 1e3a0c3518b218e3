"""PLINK 1 filesets (.bed, .bim, .fam) and PLINK 2 filesets (.pgen, .pvar, .psam)."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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

SUFFIXES = {"bfile": (".bed", ".bim", ".fam"), "pfile": (".pgen", ".pvar", ".psam")}
_FIELDS = ("POS", "ID", "CHROM", "REF", "ALT", "INFO")  # in the order of LISTING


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
            raise InputError(f"Cannot find {', '.join(absent)}.")
        self.path, self._listing, self.people = paths[0], paths[1], read_fam(paths[2])

    def listing(self, advance: Advance) -> Iterator[pa.Table]:
        alleles = [np.zeros(1, np.uint8)]
        for table in _variant_tables(self._listing, advance):
            alleles.append(2 + pc.count_substring(table["alt"], ",").to_numpy().astype(np.uint8))
            yield table
        counts = np.concatenate(alleles)
        self._variants, split = len(counts) - 1, not self._is_bed and counts.max() > 2
        self._offsets = counts.cumsum(dtype=np.uintp) if split else None
        with reading(f"{self.path} with {self._listing.name} and {len(self.people):,} people"):
            self._open().close()  # the library holds the counts against the file

    def _open(self) -> Any:
        counts = len(self.people), self._variants
        return self._pgenlib.PgenReader(os.fsencode(self.path), *counts, None, self._offsets)

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        columns = variants["column"].to_numpy(np.uint32, copy=True)
        alleles = variants["allele"].to_numpy()
        with reading(self.path), self._open() as file:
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
            if absent := [name for name in _FIELDS[:-1] if name not in header]:
                raise InputError(f"{path} has no column {listing(absent)}.")
            separator = "\t" if named and "\t" in first[0] else " "
        if "#" in text:
            text = re.sub(r"(?m)^#.*", "", text)
        with reading(path):
            table, ragged = split_cells(text, separator, header, _FIELDS, missing=())
            if ragged:
                raise InputError(f"Its line {listing(ragged[:1])} is not {' '.join(header)}.")
            positions = table["POS"].cast(pa.float64())  # R writes 100000 as 1e+05
            table = pa.table([positions, *table.columns[1:]], LISTING.names).cast(LISTING)
        yield table
