"""Puts the README and the recorded results, which live outside this folder, into the site."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "LICENSE.txt": "LICENSE", "CITATION.cff": "CITATION.cff"}
LINKS = {f"]({up}reproduce/results/": "](recorded/" for up in ("../", "")}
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
    return markdown
