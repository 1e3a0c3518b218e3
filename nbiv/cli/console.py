"""What every command does with the terminal. Only fixed text goes through Rich."""

import io
import signal
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from nbiv.advice import typed
from nbiv.errors import InputError
from nbiv.text import Summary, visible

_SMALLER = "Use fewer rows or columns, fewer workers (--n-jobs 1), or a machine with more memory."


class _BareFlags:
    """Recent Typer writes `<bool>` after a flag, as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


def application(help: str, commands: Iterable[Callable[..., None]]) -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in commands:
        app.command(cls=_Command)(command)
    return app


def run(app: typer.Typer) -> None:
    """Run a command. An input fault is one message and exit status 2; lack of memory, status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column name that the terminal cannot encode must not cost the whole result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # An orderly exit stops the workers and removes half-written files.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app()
    except InputError as error:
        _fail(typed(error.words), 2)
    except MemoryError:
        _fail(f"nbiv ran out of memory. {_SMALLER}", 1)
    except BrokenExecutor:
        _fail(f"A worker process was killed, most likely for lack of memory. {_SMALLER}", 1)
    finally:
        signal.signal(signal.SIGTERM, before)


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {visible(message)}", file=sys.stderr)
    sys.exit(status)


def warnings_text(warnings: Iterable[str]) -> str:
    """The warnings as a summary ends in them."""
    return Summary("", warnings=list(warnings))
