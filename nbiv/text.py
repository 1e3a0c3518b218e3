"""Numbers, tables and summaries as text, for a terminal, a notebook or a manuscript."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 88
MOST_DECIMALS = 8
Table = list[list[str]]  # the first row is the header, and the first column the labels
Fact = tuple[str, str]
Show = Callable[[float, float], str]  # writes a number, given its standard error

# What a terminal obeys: control characters but the newline, and overrides of the text's direction.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """Text from a file, with its control characters written out as Python escapes them."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


class Summary(str):
    """Plain text, which a notebook shows as HTML."""

    html: str

    def __new__(
        cls,
        title: str,
        table: Table | None = None,
        facts: Sequence[Fact] = (),
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        more: Sequence["Summary"] = (),
    ) -> "Summary":
        title, notes = visible(title), [visible(note) for note in notes]
        table = [[visible(cell).replace("\n", " ") for cell in row] for row in table or []]
        facts = [(visible(name), visible(value)) for name, value in facts]
        warnings = [f"Warning: {visible(warning)}" for warning in warnings]
        indent = max((len(name) for name, _ in facts), default=0) + 2
        blocks = [
            title,
            _aligned(table),
            "\n".join(_wrap(name.ljust(indent) + value, indent) for name, value in facts),
            "\n".join(_wrap(note, 2) for note in notes),
            *more,
            "\n".join(_wrap(warning, 2) for warning in warnings),
        ]
        self = super().__new__(cls, "\n\n".join(block for block in blocks if block))
        self.html = "".join(
            [
                f"<div><p><strong>{escape(title)}</strong></p>",
                _html_table(table[1:], table[0], "right") if table else "",
                _html_table([list(fact) for fact in facts], [], "left") if facts else "",
                *(f"<p>{escape(note)}</p>" for note in notes),
                *(each.html for each in more),
                *(f'<p style="color:#b3541e">{escape(warning)}</p>' for warning in warnings),
                "</div>",
            ]
        )
        return self

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def rounded(value: float, se: float) -> str:
    """To the second significant digit of `se`.

    >>> [rounded(0.05943, 0.2458), rounded(-1234.5, 310), rounded(2.5e-12, 1.04e-13)]
    ['0.06', '-1,230', '2.50e-12']
    """
    if not (math.isfinite(value) and 0 < se < math.inf):
        return number(value)
    places = decimals(se)
    if abs(places) > MOST_DECIMALS:
        digits = places + math.floor(math.log10(max(abs(value), se)))
        return f"{value:z.{min(digits, 16)}e}"
    return f"{round(value, places):z,.{max(places, 0)}f}"


def decimals(se: float) -> int:
    """The decimal place of its second significant digit."""
    return 1 - int(f"{se:.1e}".partition("e")[2])


def number(value: float) -> str:
    """Four significant digits, in whatever units the outcome has."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    if p < 0.001:
        return "<0.001"
    # Near 0.05 a third decimal says on which side it lies.
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_equals(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p_text(p)}"


def unrounded(value: float, se: float) -> str:
    """Only the error of a search is dropped, as in an interval that ends at 0."""
    return number(0.0 if abs(value) < 1e-10 * se < 1e-4 else value)


def span(low: float, high: float, se: float, show: Show = rounded) -> str:
    if math.isinf(low) and math.isinf(high):
        return "unbounded"
    if math.isinf(low) or math.isinf(high):
        end = f"from {show(low, se)}" if math.isinf(high) else f"up to {show(high, se)}"
        return f"unbounded, {end}"
    return f"{show(low, se)} to {show(high, se)}"


def pieces(found: Any, se: float, show: Show = rounded) -> str:
    """A `RobustSet`, in words if it is unbounded or in two pieces."""
    (low, first), (last, high) = found.intervals[0], found.intervals[-1]
    if found.bounded:
        return span(low, high, se, show)
    se = min(se, abs(last - first))  # an SE can be huge where the ends are not
    if len(found.intervals) > 1:
        return f"two pieces: up to {show(first, se)}, or from {show(last, se)}"
    # An end that was cut lies as far from 0 as is possible.
    return span(-math.inf if -low >= high else low, math.inf if high >= -low else high, se, show)


def interval(found: Any, show: Show = rounded) -> str:
    """That of an `Estimate`."""
    if found.robust_set is None:
        return span(found.ci[0], found.ci[1], found.se, show)
    return pieces(found.robust_set, found.se, show)


class Style(NamedTuple):
    """How a table writes its numbers and its p-values."""

    show: Show
    p: Callable[[float], str]


TEXT, MANUSCRIPT = Style(unrounded, "{:.3g}".format), Style(rounded, p_text)


def estimates_table(
    frame: "pd.DataFrame", level: float, style: Style = TEXT, rows: Iterable[Any] = ()
) -> Table:
    """From columns `estimate`, `se`, `low` and `high`, and any `p_value`, `n` and band.

    Two ends cannot show an interval in pieces, so any `rows` word their own.
    """
    table = [[str(frame.index.name or ""), "Estimate", "SE", f"{percent(level)} interval"]]
    words = (interval(each, style.show) for each in rows)
    for label, value, se, low, high in frame[["estimate", "se", "low", "high"]].itertuples():
        error = "none" if math.isinf(se) else style.show(se, se)
        ends = next(words, span(low, high, se, style.show))
        table.append([str(label), style.show(value, se), error, ends])
    if "p_value" in frame:
        add_column(table, "p", map(style.p, frame["p_value"]))
    if "n" in frame:
        add_column(table, "Rows", map("{:,.0f}".format, frame["n"]))
    if "band_low" in frame:
        bands = frame[["band_low", "band_high", "se"]].to_numpy()
        add_column(
            table, f"{percent(level)} band", (span(a, b, se, style.show) for a, b, se in bands)
        )
    return table


def add_column(table: Table, name: str, cells: Iterable[str]) -> None:
    for row, cell in zip(table, [name, *cells], strict=True):
        row.append(cell)


def _wrap(text: str, indent: int) -> str:
    text = text.replace("(see: nbiv explain ", "(see:\0nbiv\0explain\0")  # one line, to be copied
    text = textwrap.fill(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)
    return text.replace("\0", " ")


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )


def _html_table(rows: Table, header: list[str], align: str) -> str:
    def line(cells: list[str], tag: str) -> str:
        rest = "".join(f'<{tag} style="text-align:{align}">{escape(c)}</{tag}>' for c in cells[1:])
        return f'<tr><th style="text-align:left;white-space:pre">{escape(cells[0])}</th>{rest}</tr>'

    head = line(header, "th") if header else ""
    return f"<table>{head}{''.join(line(row, 'td') for row in rows)}</table>"
