"""Opening a VCF or BCF with cyvcf2, which goes by a file's name and trusts its content."""

import re
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

import pandas as pd

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files.cells import listing
from nbiv.files.source import BLOCK, expanded, open_file, reading
from nbiv.genetics.streams import utf8_blocks

_FIRST_LINE = b"##fileformat=VCF"
_BGZIP = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.S)
_CLOSING = b"BC\x02\x00\x1b\x00\x03" + bytes(9)  # how bgzip's empty last block ends
_USUAL_CONTIGS = [f"{c}{n}" for c in ("", "chr") for n in (*range(1, 27), "X", "Y", "M", "MT")]
_FORMAT_LINES = 2  # htslib's BCF_HL_FMT


class HtsFile:
    """htslib sees only links in a temporary folder. So it knows the format by the name, and can
    take no part of a path for a URL. `index` is the .csi or .tbi, if there is one.
    """

    def __init__(self, path: Path) -> None:
        self._cyvcf2, folder = require("cyvcf2", "genetics"), Path(mkdtemp())
        weakref.finalize(self, rmtree, folder, ignore_errors=True)
        with reading(path):
            start = _checked_start(path)
            head = _head(path)
        self._is_text = not head[0].startswith(b"BCF")
        self._link = folder / ("genotypes.vcf" if self._is_text else "genotypes.bcf")
        self.index: Path | None = None
        if self._is_text and not (start.startswith((b"#", b"\x1f\x8b")) and _is_strict(head)):
            _write_strictly(path, self._link)
            head = _head(self._link)
        else:
            self._link.symlink_to(path.absolute())
            indexes = (Path(f"{path}{end}") for end in (".csi", ".tbi"))
            if index := next(filter(Path.is_file, indexes), None):
                Path(f"{self._link}{index.suffix}").symlink_to(index.absolute())
                self.index = index
        with reading(path):
            self._contigs = [*_checked_contigs(head), *_USUAL_CONTIGS] if self._is_text else []

    @contextmanager
    def open(self, samples: str | None = None) -> Iterator[Any]:
        self._cyvcf2.cyvcf2.set_htslib_log_level(0)
        with closing(self._cyvcf2.VCF(str(self._link), samples=samples)) as file:
            # cyvcf2 returns a bad record half parsed, and may crash, if its contig is undeclared.
            for contig in dict.fromkeys(self._contigs):
                file.add_to_header(f"##contig=<ID={contig}>")
            for name in ("DS", "HDS", "GP") if self._is_text else ():
                with suppress(KeyError):  # some headers omit these, or declare them as text
                    file.remove_header(name, [_FORMAT_LINES])
                file.add_to_header(f'##FORMAT=<ID={name},Number=.,Type=Float,Description="">')
            yield file


def _checked_start(path: Path) -> bytes:
    """The first bytes. htslib would take a file that stops between two blocks to be whole."""
    with path.open("rb") as file:
        if _BGZIP.match(start := file.read(16)):
            file.seek(-len(_CLOSING), 2)
            if file.read() != _CLOSING:
                raise InputError("It is cut short: it lacks bgzip's closing block.")
    return start


def _head(path: Path) -> list[bytes]:
    """The lines of the header, and the first records."""
    with open_file(path) as file:
        content = expanded(file)
        lines = [content.readline(BLOCK)]
        while lines[-1].startswith(b"#"):
            lines.append(content.readline())
        return lines + content.readlines(BLOCK) if lines[0].startswith(_FIRST_LINE) else lines


def _is_strict(head: list[bytes]) -> bool:
    """htslib allows no byte-order mark, empty line or trailing space, which editors leave."""
    lines = [line.rstrip(b"\r\n") for line in head if line and not line.startswith(b"##")]
    tidy = all(line and not line.endswith((b" ", b"\t")) for line in lines)
    return tidy and head[0].startswith(_FIRST_LINE) and b"\r#" not in head[0]


def _write_strictly(path: Path, copy: Path) -> None:
    """A copy of a file that is not strict, or that is compressed by other than gzip."""
    with copy.open("w", encoding="utf-8") as file:
        file.write("##fileformat=VCFv4.2\n")
        for text in utf8_blocks(path):
            file.writelines(f"{line}\n" for line in map(str.rstrip, text.split("\n")) if line)


def _checked_contigs(head: list[bytes]) -> list[str]:
    """Those of the first records. htslib would pass over the cells that the header has not."""
    lines = [line.rstrip() for line in head if line and not line.startswith(b"##")]
    if not lines or not lines[0].startswith(b"#CHROM\t"):
        raise InputError("It is not a VCF: it has no line of #CHROM, POS, ... with tabs.")
    people = pd.Index(lines[0].decode(errors="replace").split("\t")[9:])
    if people.has_duplicates:
        raise InputError(f"It repeats IDs: {listing(people[people.duplicated()].unique())}.")
    contigs = []
    for line in lines[1:]:
        contig, *rest = line[:200].decode(errors="replace").split("\t")
        if (cells := line.count(b"\t") - 8) > len(people):
            raise InputError(
                f"The variant at {contig}:{rest[0]} has {cells:,} cells for {len(people):,} people."
            )
        contigs += re.findall(r"^[\w.]+$", contig)
    return contigs
