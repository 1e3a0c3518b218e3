"""The `nbiv` command. Each subcommand imports the library only when it runs."""

from typing import Annotated

import typer

from nbiv.cli.benchmark import benchmark
from nbiv.cli.compare import compare
from nbiv.cli.console import application, run
from nbiv.cli.counterfactual import counterfactual
from nbiv.cli.demo import demo
from nbiv.cli.describe import describe
from nbiv.cli.estimate import estimate
from nbiv.cli.falsify import falsify
from nbiv.cli.prs import prs
from nbiv.cli.survival import survival
from nbiv.version import __version__

app = application(
    "Average treatment effects with non-binary instruments.",
    [demo, describe, estimate, compare, falsify, survival, counterfactual, benchmark, prs],
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nbiv {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    run(app)
