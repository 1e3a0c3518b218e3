"""The .tbi or .csi index of a bgzipped VCF or a BCF: which stretches may hold a position.

htslib trusts a stale index, and its Python bindings do not show the offsets that give one away.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from isal import igzip, isal_zlib

from nbiv.genetics.genotypes.bgzf import Bgzf, open_lines
from nbiv.genetics.identifiers import chromosomes

Span = tuple[int, int]  # of virtual offsets
_DAMAGE: tuple[Any, ...] = (OSError, EOFError, ValueError, struct.error, isal_zlib.error)


class Index:
    """Each contig has nested bins of positions, and each bin the spans that hold its records."""

    def __init__(self, path: Path) -> None:
        self._data, self._place = igzip.decompress(path.read_bytes()), 0
        is_csi = self._take("4s")[0] == b"CSI\1"
        if is_csi:
            self._shift, self._depth, size = self._take("3i")
            settings, contigs = self._take(f"{size}si")
            names = settings[28:]  # none in a BCF's, which numbers its contigs
        else:
            self._shift, self._depth = 14, 5
            contigs, size = self._take("i24xi")
            (names,) = self._take(f"{size}s")
        self._names = names.decode(errors="replace").split("\0")[:-1]
        self._bins = [dict(self._contig(is_csi)) for _ in range(contigs)]

    def _take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f"<{layout}", self._data, self._place)
        self._place += struct.calcsize(f"<{layout}")
        return values

    def _contig(self, is_csi: bool) -> Iterator[tuple[int, list[Span]]]:
        for _ in range(*self._take("i")):
            number, count = self._take("I8xi" if is_csi else "Ii")
            offsets = self._take(f"{2 * count}Q")
            if number < _first_bin(self._depth + 1):  # one beyond them holds counts
                yield number, list(zip(offsets[::2], offsets[1::2], strict=True))
        if not is_csi:
            self._take(f"{8 * self._take('i')[0]}x")

    def ends_with(self, path: Path) -> bool:
        """A stale index is known by where its last record ends, since copying changes dates."""
        end = max(stop for bins in self._bins for spans in bins.values() for _, stop in spans)
        with open_lines(path) as (lines, _):
            if not isinstance(lines, Bgzf) or end >> 16 > path.stat().st_size:
                return False
            lines.seek(end)
            return not lines.readline()

    def spans(self, sites: pd.DataFrame) -> list[Span]:
        """Those that hold these chromosomes and positions, in order and without overlap."""
        found = []
        for bins, chromosome in zip(self._bins, chromosomes(pd.Series(self._names)), strict=True):
            starts = sites["position"][sites["chromosome"] == chromosome].to_numpy() - 1
            for level in range(self._depth + 1):
                numbers = _first_bin(level) + (starts >> self._shift + 3 * (self._depth - level))
                found += [span for n in np.unique(numbers).tolist() for span in bins.get(n, [])]
        merged: list[Span] = []
        for start, stop in sorted(found):
            if merged and start <= merged[-1][1]:
                start, stop = merged[-1][0], max(stop, merged.pop()[1])
            merged.append((start, stop))
        return merged


def _first_bin(level: int) -> int:
    return (8**level - 1) // 7


def index_of(path: Path, notes: list[str]) -> Index | None:
    """None if there is none, or with a note if it does not fit the file."""
    found = [index for end in (".csi", ".tbi") if (index := Path(f"{path}{end}")).is_file()]
    if not found:
        return None
    try:
        if (read := Index(found[0])).ends_with(path):  # htslib prefers the .csi too
            return read
    except _DAMAGE:
        pass
    notes.append(f"{found[0]} is stale or damaged, so the whole of {path.name} was read.")
    return None
