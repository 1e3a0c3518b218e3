"""`nbiv explain`: the manual's page of warnings, an entry at a time."""

import re
from pathlib import Path
from textwrap import fill
from typing import Annotated

from typer import Argument

from nbiv.errors import unknown
from nbiv.text import WIDTH, Summary

Name = Annotated[str | None, Argument(help="The finding's short name.", metavar="NAME")]
PACKAGE = Path(__file__).parents[1]
# A wheel has the page inside the package, and a checkout has it in the manual.
PLACES = PACKAGE / "warnings.md", PACKAGE.parent / "docs" / "warnings.md"


def explain(name: Name = None) -> None:
    """Say what a warning or a note means, and what to do. With no name, list the names."""
    page = next(filter(Path.exists, PLACES)).read_text(encoding="utf-8")
    page = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", page)  # a terminal cannot follow links
    entries = dict(re.findall(r"^### (\S+)\n(.*?)(?=^#|\Z)", page, re.M | re.S))
    if name is None:
        sections = re.findall(r"^## (.+?)\n(.*?)(?=^## |\Z)", page, re.M | re.S)
        names = [(title, ", ".join(re.findall(r"### (\S+)", text))) for title, text in sections]
        print(Summary("nbiv explain NAME says what each of these means.", facts=names))
        return
    if name not in entries:
        raise unknown("warning", name, entries)
    text = " ".join(entries[name].split())
    terms = re.findall(r"^- \*\*(.+?)\*\*(.+)", page, re.M)
    used = [term + meaning for term, meaning in terms if re.search(rf"(?i)\b{term}\b", text)]
    print(Summary(f"{name}\n\n{fill(text, WIDTH, break_on_hyphens=False)}", notes=used))
