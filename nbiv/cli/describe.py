"""`nbiv describe`: the baseline table and the flow of rows."""

from typing import Annotated

from nbiv.cli.options import Data, Json, Names, grouped, role, split
from nbiv.cli.paths import TableFile, check_table
from nbiv.cli.printout import Printout


@grouped
def describe(
    data: Data,
    columns: Annotated[Names, role("Further columns to show.", "A,B")] = None,
    as_json: Json = False,
    table: TableFile = None,
) -> None:
    """Show who is analysed, in each arm, and why the other rows are not."""
    check_table(table, data.files)

    import nbiv

    result = nbiv.describe(data.study(), columns=split(columns))
    with Printout(as_json) as out:
        out.add(result.to_dict(), result.summary(), result.warnings)
        if table:
            out.write_table([result], table)
