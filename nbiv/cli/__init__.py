"""The `nbiv` command. Each subcommand imports the library only when it runs."""

import typer

from nbiv.cli.console import run
from nbiv.cli.prs import prs

app = typer.Typer(
    help="Average treatment effects with non-binary instruments.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(prs)


def main() -> None:
    run(app)
