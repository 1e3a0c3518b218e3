"""A command's results, as text while they come, or gathered as JSON."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from nbiv.cli.console import strict_json, warn, warnings_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Printout:
    """JSON and warnings are printed on leaving its `with` block, even by an error."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.record: dict[str, Any] = {}
        self.warnings: dict[str, None] = {}  # each once, in order

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.record and self.as_json:
            print(strict_json(self.record))
        warn(self.warnings)

    def add(self, keys: dict[str, Any], text: str, warnings: Sequence[str] = ()) -> None:
        """If `text` ends in its warnings, as a summary does, they move to standard error."""
        if not self.as_json:
            lines = text.removesuffix(warnings_text(warnings)).rstrip().split("\n")
            print(*[""] * bool(self.record), *map(str.rstrip, lines), sep="\n", flush=True)
        self.record |= keys
        self.warnings |= dict.fromkeys(warnings)

    def write_report(
        self, result: Any, path: Path, groups: Sequence[str] = (), further: Sequence[Any] = ()
    ) -> None:
        from nbiv.report import write_report

        command = shlex.join(["nbiv", *sys.argv[1:]])
        write_report(result, path, groups=groups, command=command, further=further)
        self.add({"report": str(path)}, f"Wrote {path}.")

    def write_table(self, results: Sequence[Any], path: Path) -> None:
        from nbiv.report import write_table

        write_table(results, path)
        self.add({"table_file": str(path)}, f"Wrote {path}.")

    def write_plot(self, figure: "Figure", path: Path) -> None:
        from nbiv.data.output import write_whole
        from nbiv.report.style import render

        write_whole(path, render(figure, path.suffix[1:].lower()))
        self.add({"plot": str(path)}, f"Wrote {path}.")
