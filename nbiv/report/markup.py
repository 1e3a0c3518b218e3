"""Pieces of HTML. All text is escaped here, and nowhere else."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from nbiv.report.style import render


class Html(str):
    """Text that is markup already."""


class Warnings(Html):
    """Markup that a reader must not miss, so that the top of the page can point to it."""


def tag(name: str, *children: str, css: str = "") -> Html:
    inner = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    opening = f'{name} class="{css}"' if css else name
    return Html(f"<{opening}>{inner}</{name}>")


def note(text: str) -> Html:
    return tag("p", text, css="quiet")


def bullets(items: Sequence[str], css: str = "quiet", name: str = "ul") -> Html:
    return tag(name, *(tag("li", item) for item in items), css=css) if items else Html()


def table(rows: Sequence[Sequence[str]], header: Sequence[str] = (), css: str = "") -> Html:
    """A table whose first column holds the labels."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header))) if header else Html()
    lines = [tag("tr", tag("th", row[0]), *(tag("td", cell) for cell in row[1:])) for row in rows]
    return tag("div", tag("table", head, tag("tbody", *lines), css=css), css="scroll")


def image(figure: Figure, description: str) -> Html:
    """A figure as SVG whose text the browser sets, so that it can be in any script."""
    data = base64.b64encode(render(figure, "svg")).decode()
    img = Html(f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">')
    return tag("div", img, css="scroll")


def document(title: str, body: Iterable[Html]) -> str:
    stylesheet = files("nbiv.report").joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        tag("style", Html(stylesheet)),
        "</head>\n<body>\n<main>",
        *body,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
