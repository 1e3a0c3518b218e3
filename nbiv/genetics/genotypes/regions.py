"""The records of a VCF or BCF at given positions, by its index."""

import warnings
from bisect import bisect
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

_WINDOW = 2**14  # base pairs. An index is no finer, so nearer variants are fetched together.


def fetch(file: Any, sites: pd.DataFrame) -> Iterator[Any]:
    """Those at each `contig` and `position`, and some between them."""
    for contig, group in sites.groupby("contig", sort=False):
        positions = np.unique(group["position"])
        for run in np.split(positions, 1 + np.flatnonzero(np.diff(positions) > _WINDOW)):
            yield from _region(file, contig, run[0], run[-1])
            next(file, None)  # a query ends silently at a damaged block, and this does not
    if not indexed_contigs(file):  # after some damage, htslib cannot seek and finds nothing more
        raise OSError("a damaged block")


def indexed_contigs(file: Any) -> list[str]:
    """Those with records. There are none if the index is damaged, or that of another file.

    htslib trusts any index, and copying changes dates. But a file ends where its own index does.
    """
    try:
        contigs = [name for name in file.seqnames if any(_region(file, name, 1))]
        return contigs if any(_ends_with(file, name) for name in reversed(contigs)) else []
    except Exception:  # cyvcf2 has no class of its own for these
        return []


def _ends_with(file: Any, contig: str) -> bool:
    starts = range(1, 2**31, _WINDOW)
    last = starts[bisect(starts, False, key=lambda at: not any(_region(file, contig, at))) - 1]
    end = max(record.POS for record in _region(file, contig, last))
    return end < last + _WINDOW and next(file, None) is None


def _region(file: Any, contig: str, start: int, stop: int = 2**31 - 1) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no intervals found")
        records = file(f"{contig}:{start}-{stop}")
        first = next(records, None)
    # A long deletion that starts before the region also overlaps it.
    return (record for record in chain([first], records) if record and start <= record.POS)
