"""`nbiv demo`: an estimate on simulated data, beside the truth."""

from typing import Annotated

from typer import Option

from nbiv.cli.console import progress_bar
from nbiv.cli.options import Fitting, Json, grouped
from nbiv.cli.printout import Printout


@grouped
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
    import pandas as pd

    import nbiv
    from nbiv.analyses.facts import (
        effect_title,
        fitting_facts,
        recentring_facts,
        robust_fact,
        study_facts,
    )
    from nbiv.analyses.settings import whole_number
    from nbiv.text import Summary, estimates_table, number

    source = nbiv.simulation.design(design)
    study = source.study(n, whole_number("seed", fitting.seed, 0))
    with progress_bar() as progress:
        fits = nbiv.estimate(study, ["rm", "crude"], progress=progress, **fitting.keywords())
    fit = fits["rm"]

    rows = [(each.estimate, each.se, *each.ci) for each in fits.values()]
    frame = pd.DataFrame(rows, list(fits), ["estimate", "se", "low", "high"])
    header, *body = estimates_table(frame, fitting.level)
    summary = Summary(
        f"{effect_title(study)}, simulated from the {design} design",
        [[*header, "True value"], *([*row, number(source.truth)] for row in body)],
        [
            robust_fact(fit.robust_set()),
            *study_facts(study, fit.first_stage),
            *recentring_facts(["rm"] * fit.recentered),
            *fitting_facts(fit.settings, fit.estimates),
        ],
        [
            "rm uses the instrument. crude is the plain difference in means, which is confounded.",
            "On your own data: nbiv estimate FILE --outcome Y --treatment D --instrument Z",
        ],
    )
    with Printout(as_json) as out:
        out.add(fit.to_dict() | {"design": design, "truth": source.truth}, summary, fit.warnings)
