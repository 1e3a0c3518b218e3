"""A command's results, as text while they come, or gathered as JSON."""

import json
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from nbiv.advice import typed
from nbiv.cli.console import warnings_text
from nbiv.errors import InputError
from nbiv.findings import terminal_warnings, texts


class Printout:
    """It checks the files to write when it is made, before any long work.

    JSON and warnings are printed on leaving its `with` block, even by an error.
    """

    def __init__(
        self,
        as_json: bool,
        inputs: Sequence[Path | None] = (),
        plot: Path | None = None,
        report: Path | None = None,
        table: Path | None = None,
    ) -> None:
        check_output(plot, (".png", ".svg", ".pdf"), inputs)
        check_output(report, (".html", ".htm"), inputs)
        if table is not None:
            from nbiv.report.tables import check_format

            check_output(table, (check_format(table),), inputs)
        self.as_json, self.plot, self.report, self.table = as_json, plot, report, table
        self.record: dict[str, Any] = {}
        self.warnings: dict[str, None] = {}  # each once, in order

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.record and self.as_json:
            print(json.dumps(self.record, indent=2, allow_nan=False))
        if self.warnings:
            sys.stdout.flush()
            print(f"\n{warnings_text(self.warnings)}", file=sys.stderr)

    def add(self, keys: dict[str, Any], text: str, warnings: Sequence[str] = ()) -> None:
        """If `text` ends in its warnings, as a summary does, they move to standard error."""
        if not self.as_json:
            lines = text.removesuffix(warnings_text(warnings)).rstrip().split("\n")
            if self.record:
                print()
            print(*map(str.rstrip, lines), sep="\n", flush=True)
        self.record |= keys
        self.warnings |= dict.fromkeys(warnings)

    def show(self, result: Any, key: str | None = None) -> Any:
        """In JSON it stands under `key`, or else at the top."""
        values, findings = result.to_dict(), result.findings
        values["warnings"] = list(map(typed, texts(findings)))
        values["findings"] = [each.to_dict(typed) for each in findings]
        said = list(map(typed, terminal_warnings(findings)))
        self.add({key: values} if key else values, result.spelled(typed), said)
        return result

    def write(
        self,
        result: Any,
        *further: Any,
        plot: str = "",
        drawn: Any = None,
        groups: dict[str, Any] | None = None,
    ) -> None:
        """The files that were asked for.

        `plot` names the function of `nbiv.report` that draws `drawn`, or else `result`.
        """
        if not (self.plot or self.report or self.table):
            return
        from nbiv import report
        from nbiv.files.output import write_whole
        from nbiv.report.style import render

        if self.plot:
            figure = getattr(report, plot)(result if drawn is None else drawn)
            write_whole(self.plot, render(figure, self.plot.suffix[1:].lower()))
            self.add({"plot": str(self.plot)}, f"Wrote {self.plot}.")
        if self.report:
            command = _command(result.study.frame)
            report.write_report(
                result, self.report, None, groups or (), command=command, further=further
            )
            self.add({"report": str(self.report)}, f"Wrote {self.report}.")
        if self.table:
            report.write_table([result, *(groups or {}).values(), *further], self.table)
            self.add({"table_file": str(self.table)}, f"Wrote {self.table}.")


def check_output(
    path: Path | None, suffixes: tuple[str, ...], inputs: Sequence[Path | None]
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


def _command(frame: Any) -> str:
    """As it was typed, but with each condition as `where` recorded it."""
    from nbiv.data.where import KEPT

    words, shown = ["nbiv"], iter(frame.attrs.get(KEPT, []))
    for word in sys.argv[1:]:
        if word.startswith("--where="):
            words.append("--where")
        words.append(next(shown, word) if words[-1] == "--where" else word)
    return shlex.join(words)
