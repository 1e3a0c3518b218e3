"""`nbiv describe`: the baseline table and the flow of rows."""

from typing import Annotated

from nbiv.cli.flags import with_groups
from nbiv.cli.options import Data, Json, Names, role, split
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout


@with_groups
def describe(
    data: Data,
    *,
    columns: Annotated[Names, role("Further columns to show.", "A,B")] = None,
    as_json: Json = False,
    table: TableFile = None,
) -> None:
    """Show who is analysed, in each arm, and why the other rows are not."""
    out = Printout(as_json, data.files, table=table)

    import nbiv

    result = nbiv.describe(data.study(), columns=split(columns))
    with out:
        out.write(out.show(result))
