"""Checks on output paths, made before any long work."""

import os
from collections.abc import Iterable
from pathlib import Path

from nbiv.errors import InputError

PAGES, PLOTS = (".html", ".htm"), (".png", ".svg", ".pdf")


def check_output(
    path: Path | None, suffixes: tuple[str, ...], inputs: Iterable[Path | None]
) -> None:
    """Refuse a path that cannot be written, or that may be a data file."""
    if path is None:
        return
    from nbiv.files.output import refuse_protected

    target = path.expanduser().resolve()
    if target in {given.expanduser().resolve() for given in inputs if given}:
        cause = "it is an input of this command"
    elif path.suffix.lower() not in suffixes:
        cause = f"its name must end in {' or '.join(suffixes)}"
    elif os.path.isdir(target):
        cause = "it is a folder"
    elif not (os.path.isdir(target.parent) and os.access(target.parent, os.W_OK | os.X_OK)):
        cause = f"the folder {path.parent} does not exist, or is not writable"
    else:
        refuse_protected(path)
        return
    raise InputError(f"Cannot write {path}: {cause}.")
