"""What every command does with the terminal. Only fixed text goes through Rich."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from nbiv.errors import InputError


def run(app: typer.Typer) -> None:
    """Run a command, turning an input fault into one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column name that the terminal cannot encode must not cost the whole result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


@contextmanager
def progress_bar(label: str = "Fitting") -> Iterator[Callable[[int, int], None]]:
    """A `progress=` callback that draws on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def strict_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, allow_nan=False)


def warn(warnings: Iterable[str]) -> None:
    if text := warnings_text(warnings):
        sys.stdout.flush()
        print(f"\n{text}", file=sys.stderr)


def warnings_text(warnings: Iterable[str]) -> str:
    """The warnings as a summary ends in them."""
    from nbiv.text import Summary

    return Summary("", warnings=list(warnings))
