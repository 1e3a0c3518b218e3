"""`nbiv demo`: an estimate on simulated data, beside the truth."""

from typing import Annotated

from typer import Option

from nbiv.cli.flags import with_groups
from nbiv.cli.options import Fitting, Json
from nbiv.cli.printout import Printout
from nbiv.errors import whole_number


@with_groups
def demo(
    *,
    design: Annotated[
        str,
        Option(
            help="no-interaction, interaction, categorical, homoskedastic or additive.",
            metavar="NAME",
        ),
    ] = "no-interaction",
    n: Annotated[int, Option("--n", help="Rows to draw.", metavar="N")] = 2000,
    fitting: Fitting,
    as_json: Json = False,
) -> None:
    """Estimate an effect on simulated data, and show the true value beside it."""
    import nbiv
    from nbiv.printing.facts import records_table
    from nbiv.text import Summary, add_column, estimates_table, number

    source = nbiv.simulation.design(design)
    study = source.study(n, whole_number("seed", fitting.seed, 0))
    fits = fitting.run(nbiv.estimate, study, ["rm", "crude"])
    fit = fits["rm"]

    table = estimates_table(
        records_table({k: v.record for k, v in fits.items()}, None), fitting.level
    )
    add_column(table, "True value", [number(source.truth)] * len(fits))
    summary = Summary(
        f"{fit.title}, simulated from the {design} design",
        table,
        fit.facts(),
        [
            "rm uses the instrument. crude is the plain difference in means, which is confounded.",
            "On your own data: nbiv estimate FILE --outcome Y --treatment D --instrument Z",
        ],
    )
    with Printout(as_json) as out:
        out.add(fit.to_dict() | {"design": design, "truth": source.truth}, summary, fit.warnings)
