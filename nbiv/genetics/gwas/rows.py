"""From the text in a batch of rows to P values, effects and variants."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.arrays import Flags, Floats, Ints
from nbiv.genetics.gwas.layout import GwasLayout
from nbiv.genetics.gwas.tables import GAPS, ROW, filtered
from nbiv.genetics.headers import key
from nbiv.genetics.identifiers import as_text, chromosomes, places

# Below this a P has lost digits, is 0, or is the floor that its program prints.
UNDERFLOW = 1e-307
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_PADDING = " \t\xa0\u200b\ufeff'\""


@dataclass(frozen=True)
class GwasRows:
    table: pa.Table
    layout: GwasLayout

    def __len__(self) -> int:
        return len(self.table)

    def where(self, kept: Flags | pa.Array) -> "GwasRows":
        return GwasRows(filtered(self.table, kept), self.layout)

    def key(self, by_position: bool) -> pa.ChunkedArray:
        """The first cell that identifies each row's variant."""
        ids, placing = self.layout.ids, self.layout.present("position", "variant")
        return self._first(placing + ids if by_position else ids + placing)

    def _first(self, headers: list[str]) -> pa.ChunkedArray:
        return pc.coalesce(*self.table.select(headers).columns)

    def is_identified(self) -> Flags:
        """Whether the row has an ID or a position, and an effect allele."""
        allele = self._first(self.layout.present("effect_allele", "variant"))
        return pc.and_(self.key(False).is_valid(), allele.is_valid()).to_numpy()

    def cells(self, header: str | None) -> pa.Array:
        """A column without padding; all null if there is no such column."""
        if not header:
            return pa.nulls(len(self), pa.string())
        text = pc.utf8_trim(self.table[header].combine_chunks(), _PADDING)
        return pc.if_else(pc.is_in(text, pa.array(GAPS)), None, text)

    def text(self, role: str) -> pa.Array:
        return self.cells(self.layout.headers.get(role))

    def numbered(self) -> Ints:
        return self.table[ROW].to_numpy()

    def plain(self, role: str) -> pa.Array:
        """Numbers as a program would write them."""
        text = pc.replace_substring(self.text(role), "\N{MINUS SIGN}", "-")
        if role == "position":
            grouped = pc.match_substring_regex(text, r"^\d{1,3}([^\deE]\d{3})+$")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, r"\D", ""), text)
        if role == "p":  # a bound this small passes any threshold
            text = pc.replace_substring_regex(text, r"^< ?(.*[eE]-\d{3,})$", r"\1")
        # No effect or P reaches the thousands, so a comma is the decimal mark.
        return pc.replace_substring(text, ",", ".")

    def numbers(self, role: str) -> Floats:
        """NaN where missing or unreadable."""
        if role not in self.layout:
            return np.full(len(self), np.nan)
        if role != "position":  # where 1.000 is a thousand
            with suppress(pa.ArrowInvalid):
                return self.table[self.layout.headers[role]].cast(pa.float64()).to_numpy()
        text = self.plain(role)
        valid = pc.match_substring_regex(text, _NUMBER)
        return pc.if_else(valid, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)

    def values(self, role: str) -> tuple[Floats, str]:
        """A P or a log-scale effect, NaN where there can be none, and what the cells must hold."""
        x = self.numbers(role)
        if role == "p":
            return np.where((x >= 0) & (x <= 1), x, np.nan), "numbers from 0 to 1"
        if role == "log10_p":
            return 10 ** -self._log10_p(), "numbers of 0 or more"
        x = np.where(np.isfinite(x), x, np.nan)
        if self.layout.is_ratio(role):
            return np.log(np.where(x > 0, x, np.nan)), "positive numbers"
        return x, "finite numbers"

    def _log10_p(self) -> Floats:
        """METAL's `log(P)` is log10 P itself. Everyone else reports its negative."""
        x, header = self.numbers("log10_p"), self.layout.headers.get("log10_p", "")
        if key(header) == "log(p)" and "-" not in header:
            return np.abs(x)
        return np.where(x >= 0, x, np.nan)

    def strength(self, p: Floats, effect: Floats) -> Floats:
        """−log10 P, also where P is beyond floating point; infinite if the file cannot tell."""
        tiny = p < UNDERFLOW
        if not tiny.any():
            return -np.log10(p)
        from scipy.special import log_ndtr  # slow to import, and seldom needed

        parts = self.plain("p").to_pandas().str.extract(r"^([\d.]+)[eE](-\d+)$").astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            strength, z = -np.log10(p), np.abs(effect / self.numbers("se"))
            written = -np.log10(parts[0].to_numpy()) - parts[1].to_numpy()
        implied = -(log_ndtr(-z) + np.log(2)) / np.log(10)
        # A program may print the smallest number that it has, such as 5e-324, as a floor.
        exact = np.where(written > 324, written, np.nan)
        for source in (written, implied, exact, self._log10_p()):  # the best last
            strength = np.where(tiny & np.isfinite(source), source, strength)
        return strength

    def variants(self) -> pd.DataFrame:
        """`id`, `chromosome`, `position`, `effect_allele`, `other_allele` and any `reference`.

        A position of 0 or less is how files say that a variant is not placed.
        """
        layout = self.layout
        ids = pc.coalesce(self.cells(None), *map(self.cells, layout.ids))
        spelled = places(self.text("variant") if "variant" in layout else ids)
        if "position" in layout and "chromosome" in layout:
            chromosome = self.text("chromosome").to_pandas()
            position = self.numbers("position")
        else:
            chromosome, position = spelled["chromosome"], spelled["position"].astype(float)
        usable = chromosome.notna() & (position > 0) & (position < 2**31)
        usable &= position == np.floor(position)
        effect, other = self._alleles(spelled)
        reference = pc.coalesce(self.cells(layout.reference), as_text(spelled["first"]))
        return pd.DataFrame(
            {
                "id": ids.to_pandas(),
                "chromosome": chromosomes(chromosome),
                "chromosome_label": chromosome,
                "position": np.where(usable, position, np.nan),
                "effect_allele": effect.to_pandas(),
                "other_allele": other.to_pandas(),
                "reference": _bases(reference).to_pandas(),
            }
        )

    def _alleles(self, spelled: pd.DataFrame) -> tuple[pa.Array, pa.Array]:
        layout = self.layout
        pair = [_bases(self.cells(header)) for header in layout.pair]
        effect = _bases(self.text("effect_allele"))
        if "variant" in layout:
            first, last = (_bases(as_text(spelled[end])) for end in ("first", "last"))
            pair, effect = pair or [last, first], effect if "effect_allele" in layout else last
        others = [_bases(self.text("other_allele")), _bases(self.text("inferred_allele"))]
        if pair:
            others.append(pc.if_else(pc.equal(effect, pair[1]), pair[0], pair[1]))
        return effect, pc.coalesce(*others)


def _bases(text: pa.Array) -> pa.Array:
    """R reads a column that holds only the base T as logical."""
    return pc.replace_substring(pc.utf8_upper(text), "TRUE", "T")
