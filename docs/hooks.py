"""Puts into the site what lives outside this folder, and typesets formulas as MathML."""

import re
from html import escape
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from typer.main import get_command

from nbiv.cli import app
from nbiv.genetics.gwas.layout import ALIASES

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "LICENSE.txt": "LICENSE", "CITATION.cff": "CITATION.cff"}
OUTSIDE |= {"CHANGELOG.md": "CHANGELOG.md"}
LINKS = {"](../../reproduce/results/": "](../recorded/", "](reproduce/results/": "](recorded/"}
LINKS |= {"](docs/": "](", "](LICENSE)": "](LICENSE.txt)"}


def on_files(files, config):
    sources = {name: ROOT / path for name, path in OUTSIDE.items()}
    sources |= {f"recorded/{p.name}": p for p in (ROOT / "reproduce" / "results").iterdir()}
    for name, path in sources.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    for inside_checkout, on_site in LINKS.items():
        markdown = markdown.replace(inside_checkout, on_site)
    markdown = re.sub(r"<!-- .* every command and flag .* -->", lambda _: commands(), markdown)
    markdown = re.sub(r"<!-- .* their usual headers .* -->", lambda _: headers(), markdown)
    # Browsers set MathML themselves, so the pages need no script and no network.
    return re.sub(r"```math\n(.*?)```", formula, markdown, flags=re.DOTALL)


def on_page_content(html, **_):
    """Text fonts misplace a hat or a tilde on a Greek letter."""

    def accented(found):
        mark = {"\u0302": "^", "\u0303": "~"}[found[2]]
        return f'<math><mover accent="true"><mi>{found[1]}</mi><mo>{mark}</mo></mover></math>'

    return re.sub("(\\w)([\u0302\u0303])", accented, html)


def formula(found):
    return (
        f'<div style="overflow-x: auto; padding: 0.3em">{convert(found[1], display="block")}</div>'
    )


def commands():
    """The flags that every analysis has, and then each command's own."""
    offered = get_command(app).commands
    rows = {name: [flag(p) for p in command.params] for name, command in offered.items()}
    others = "demo", "describe", "explain", "prs"
    analyses = [own for name, own in rows.items() if name not in others]
    shared = [row for row in rows["estimate"] if all(row in own for own in analyses)]
    head = "| Flag | Meaning | Default |\n|---|---|---|"
    note = "`describe` has those for the data, and `demo` those for the fit."
    parts = ["## Flags of every analysis", note, "\n".join([head, *shared])]
    for name, command in offered.items():
        own = [row for row in rows[name] if name == "prs" or row not in shared]
        parts += [f"## `nbiv {name}`", command.help, "\n".join([head, *own])]
    return "\n\n".join(parts)


def flag(option):
    names = [name for name in option.opts + option.secondary_opts if name.startswith("-")]
    usage = escape(f"{', '.join(names)} {option.metavar or ''}".strip()).replace("|", " &#124; ")
    default = "required" if option.required else option.default
    shown = "" if default is None or default is False else default
    return f"| <code>{usage}</code> | {escape(option.help, quote=False)} | {shown} |"


def headers():
    rows = [
        f"| `{role}` | {', '.join(map('`{}`'.format, names))} |" for role, names in ALIASES.items()
    ]
    return "\n".join(["| Role | Usual headers, the earlier first |", "|---|---|", *rows])
