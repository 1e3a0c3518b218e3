"""One pass over a file of summary statistics, with a count of the rows that it passes over."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from nbiv.arrays import Flags, Floats
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.gwas.layout import KNOWN, GwasLayout
from nbiv.genetics.gwas.rows import GwasRows
from nbiv.genetics.gwas.tables import GwasTable
from nbiv.genetics.headers import File, Naming
from nbiv.genetics.streams import Advance

# A larger share of unreadable rows is no accident: a column means something else.
TOLERATED = 0.01
_MODELS = r"(?i)^(ADD|DOM|REC|HOM|HET|GENO)"  # the values of TEST in PLINK and regenie


class Gwas:
    """Once it is read, `steps` counts the rows left after each step, `supplied` the values that
    each role gave, and `lost` numbers the rows that were needed but unreadable.
    """

    def __init__(
        self,
        path: File,
        named: Mapping[str, str],
        encoding: str | None,
        naming: Naming,
        advance: Advance,
    ) -> None:
        known = KNOWN | set(filter(None, named.values()))
        self.table = GwasTable(Path(path).expanduser(), known, encoding, advance)
        self.layout = GwasLayout(path, self.table.columns, named, naming)
        self.notes = [f"{path}: {note}" for note in self.table.notes]
        self.warnings: list[str] = []
        self.steps: Counter[str] = Counter()
        self.supplied: Counter[str] = Counter()
        self.lost: set[int] = set()
        self._unreadable, self._cause = set[int](), ""

    def batches(self, roles: Iterable[str], headers: Iterable[str] = ()) -> Iterator[GwasRows]:
        """The rows of additive effects, with what identifies a variant, `roles` and `headers`."""
        layout, read, additive, by_model = self.layout, 0, 0, False
        used = layout.present(*roles, "test")
        for table in self.table.batches(list(dict.fromkeys([*layout.identity, *used, *headers]))):
            rows = GwasRows(table, layout)
            read += len(rows)
            tests = rows.text("test")
            by_model = by_model or pc.any(pc.match_substring_regex(tests.unique(), _MODELS)).as_py()
            if by_model:
                rows = rows.where(pc.equal(pc.utf8_upper(tests), "ADD"))
            additive += len(rows)
            yield rows
        self.steps["In the file"] = read + self.table.ragged
        if additive < read:
            self.steps["Additive (TEST is ADD)"] = additive
        self._judge()
        if not additive:
            lacking = "additive effects: no row's TEST is ADD" if read else "rows"
            raise InputError(f"{layout.path} has no {lacking}.")

    def values(self, rows: GwasRows, roles: list[str], needed: Flags | bool = True) -> Floats:
        """Each row's P or log-scale effect, from the first of these roles that it fills."""
        values, gaps = np.full(len(rows), np.nan), np.ones(len(rows), bool)
        for role in roles:
            values[gaps], rule = rows.where(gaps).values(role)
            self.supplied[role] += np.isfinite(values[gaps]).sum()
            wrong = gaps & np.isnan(values)
            wrong[wrong] = rows.where(wrong).text(role).is_valid().to_numpy(zero_copy_only=False)
            gaps &= np.isnan(values) & ~wrong
            lost = rows.where(wrong & needed)
            self._unreadable.update(rows.numbered()[wrong].tolist())
            self.lost.update(lost.numbered().tolist())
            if len(lost) and not self._cause:
                self._cause = (
                    f"Column {self.layout.headers[role]!r} of {self.layout.path} must hold {rule}, "
                    f"but row {lost.numbered()[0]:,} has {listing(lost.text(role)[:1])}."
                )
        return values

    def _judge(self) -> None:
        cause = self._cause or (
            f"A line of {self.layout.path} is cut short, or does not fit the header: "
            f"{listing([self.table.first_ragged])}."
        )
        if dropped := len(self.lost) + self.table.ragged:
            if len(self._unreadable) + self.table.ragged > TOLERATED * self.steps["In the file"]:
                raise InputError(cause)
            self.warnings.append(f"Rows dropped as unreadable: {dropped:,}. {cause}")
        if weak := len(self._unreadable - self.lost):
            self.notes.append(f"Rows that are not significant and have no usable effect: {weak:,}.")
