"""The `nbiv` command. Each subcommand imports the library only when it runs."""

import gc
from typing import Annotated

import typer

from nbiv.cli.commands import COMMANDS
from nbiv.cli.console import application, run
from nbiv.cli.explain import explain
from nbiv.cli.options import grouped
from nbiv.cli.prs import prs
from nbiv.version import __version__

PURPOSE = "Average treatment effects with non-binary instruments."
app = application(PURPOSE, [*map(grouped, COMMANDS), prs, explain])


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"nbiv {__version__}")
        raise typer.Exit


def main() -> None:
    # The libraries load a million objects that never die, and each collection would visit them.
    gc.set_threshold(100_000)
    try:
        run(app)
    finally:
        gc.freeze()
