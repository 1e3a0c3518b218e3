"""What every command does with the terminal."""

import sys

import typer

from nbiv.errors import InputError


def run(app: typer.Typer) -> None:
    """Run a command, turning an input fault into one message and exit status 2."""
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
