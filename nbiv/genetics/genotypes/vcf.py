"""VCF, plain or gzipped. The pass that finds the variants notes where their lines start."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.errors import InputError
from nbiv.genetics.genotypes.bgzf import open_lines
from nbiv.genetics.genotypes.fields import BadRecord, Values, Who, dosage, named
from nbiv.genetics.genotypes.source import MISSING, Copies, Source, listings, reading, unrelated
from nbiv.genetics.genotypes.tabix import index_of
from nbiv.genetics.streams import Advance

_FIXED = 9  # columns before the first person's


class Vcf(Source):
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path), open_lines(path) as (lines, _):
            while (line := lines.readline()).lstrip(b"\xef\xbb\xbf").startswith(b"##"):
                pass
            self._first = lines.tell()
        if not line.startswith(b"#CHROM\t"):
            raise InputError(f"{path} is not a VCF: it has no line of #CHROM, POS, ... with tabs.")
        self.people = unrelated(line.rstrip().decode(errors="replace").split("\t")[_FIXED:])

    def listing(
        self, sites: pd.DataFrame | None, advance: Advance, notes: list[str]
    ) -> Iterator[pa.Table]:
        with reading(self.path), open_lines(self.path) as (lines, file):
            index = None if sites is None else index_of(self.path, notes)
            spans = [(self._first, math.inf)] if index is None else index.spans(sites)
            size = self.path.stat().st_size
            for table in listings(row for span in spans for row in self._rows(lines, *span)):
                advance(file.tell(), size)
                yield table

    def _rows(self, lines: Any, start: int, stop: float) -> Iterator[tuple[Any, ...]]:
        lines.seek(start)
        while (offset := lines.tell()) < stop and (line := lines.readline()):
            if not line.endswith(b"\n") and line.count(b"\t") + 1 < _FIXED + len(self.people):
                raise InputError(f"{self.path} is cut short: its last line lacks some people.")
            *fixed, rest = line.split(b"\t", _FIXED - 1)
            head = line[: -len(rest)] if len(fixed) == _FIXED - 1 and rest else line.rstrip()
            # A line that lacks fields is listed, so that it is named if it is wanted.
            cells = head.decode(errors="replace").split("\t") + ["."] * _FIXED
            contig, position, id, ref, alt, _, _, info = cells[: _FIXED - 1]
            if not contig.startswith("#"):
                place = int(position) if position.removeprefix("-").isdecimal() else None
                yield offset, place, id, contig, ref, alt, info

    def read(self, variants: pd.DataFrame) -> Iterator[Copies]:
        with reading(self.path), open_lines(self.path) as (lines, _):
            yield from self.stacked(self._dosages(lines, variants))

    def _dosages(self, lines: Any, variants: pd.DataFrame) -> Iterator[Copies]:
        last, line = None, b""
        wanted = variants[["column", "allele", "contig", "position"]].to_numpy()
        for offset, allele, contig, position in wanted:
            if offset != last:  # else another allele of the same record
                lines.seek(last := offset)
                line = lines.readline()
            with named(self.path, contig, position):
                yield self._dosage(line, allele)

    def _dosage(self, line: bytes, allele: int) -> Copies:
        if not line.endswith(b"\n") or line[-2:].isspace():  # else spare the copy
            line = line.rstrip() + b"\n"
        *fixed, cells = line.split(b"\t", _FIXED)
        if len(fixed) < _FIXED:
            raise BadRecord("has no genotypes")
        names, people = fixed[-1].decode(errors="replace").split(":"), len(self.people)
        alts = fixed[4].count(b",") + 1
        if names == ["GT"] and len(cells) == 4 * people:
            copies = _whole_calls(cells, alts, allele)
            if copies is not None:
                return copies

        from nbiv.genetics.genotypes.cells import read_field  # Numba is slow to import

        text = np.frombuffer(cells, np.uint8)
        starts = np.append(0, 1 + np.flatnonzero(text == ord("\t")))
        if len(starts) != people:
            raise BadRecord(f"has {len(starts):,} cells for {people:,} people")

        def field(who: Who, name: str, width: int) -> Values:
            values = np.empty((width, len(starts[who])), np.float32)
            if (bad := read_field(text, starts[who], names.index(name), values)) >= 0:
                person = self.people["IID"].iloc[who].iloc[bad]
                raise BadRecord(f"has an unreadable {name} for {person!r}")
            return values

        return dosage(names, field, alts, allele)


def _whole_calls(cells: bytes, alts: int, allele: int) -> Copies | None:
    """From cells like 0/1 and .|., all at once. None if any is otherwise."""
    pairs = np.frombuffer(cells, "<u2")  # an allele, and the mark after it
    alleles, marks = pairs.astype(np.uint8), (pairs >> 8).astype(np.uint8).view("<u2")[:-1]
    gaps = alleles == ord(".")
    slash, bar = np.frombuffer(b"/\t|\t", "<u2")
    known = gaps | (alleles - ord("0") <= min(alts, 9))
    if allele > 9 or not (known.all() and ((marks == slash) | (marks == bar)).all()):
        return None
    hits = (alleles == ord("0") + allele).view("<u2")  # a byte for each of a person's alleles
    copies = (hits + (hits >> 8)).astype(np.int8)
    copies[gaps.view(np.uint16) > 0] = MISSING
    return copies
