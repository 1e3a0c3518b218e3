"""`python -m reproduce tables`: the paper's Tables S.1 to S.7 and its Figure 2."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nbiv import InputError
from nbiv.simulation import run
from reproduce import studies
from reproduce.paper.tables import grid, outputs

QUICK_REPS, QUICK_SIZES = 3, "500"


def tables(
    names: Annotated[
        list[str] | None,
        Argument(metavar="TABLE", help="Tables to run, as S.1 S.3; all by default."),
    ] = None,
    reps: Annotated[
        int | None, Option(help="Replicates a row; the paper's 2,000 by default.")
    ] = None,
    sizes: Annotated[str | None, Option(help="Run only these sample sizes, as 500,1000.")] = None,
    quick: Annotated[
        bool, Option("--quick", help="A smoke run, with its own store and output folder.")
    ] = False,
    render_only: Annotated[
        bool, Option("--render-only", help="Run nothing; write the tables from the store.")
    ] = False,
    store: Annotated[
        Path | None, Option(help="Folder of replicates; stores/tables by default.")
    ] = None,
    out: studies.Out = None,
    record: studies.Record = False,
    n_jobs: studies.Jobs = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler to run on.")] = None,
    shard: Annotated[
        str | None, Option(help="Run part i/n of a job array, with i from 1 to n.")
    ] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Run stored failures again.")
    ] = False,
    allow_changed: Annotated[
        bool, Option("--allow-changed", help="Keep replicates that other code made.")
    ] = False,
) -> None:
    """Reproduce Tables S.1 to S.7 and Figure 2 beside the published figures. A rerun resumes."""
    running = (reps, sizes, n_jobs, scheduler, shard)
    if render_only and (retry_failed or any(option is not None for option in running)):
        raise InputError("--render-only shows all that is stored, and takes no option for running.")
    store = store or studies.STORES / ("quick" if quick else "tables")
    if quick and record:
        raise InputError("--quick is a smoke run, which is not for --record.")
    if quick and not out:
        out = studies.STORES / "quick" / "results"
    out = studies.destination(out, record)
    if reps is None:
        reps = QUICK_REPS if quick else grid.PAPER_REPS
    if sizes is None and quick:
        sizes = QUICK_SIZES
    wanted_sizes = [] if sizes is None else [size.strip() for size in sizes.split(",")]
    rows = grid.select(names or [], wanted_sizes)

    if not render_only:
        run(
            grid.cells(rows).values(),
            reps,
            store,
            n_jobs=n_jobs,
            scheduler=scheduler,
            shard=shard,
            retry_failed=retry_failed,
            allow_changed=allow_changed,
        )
    if shard is None:
        print(outputs.render(store, list(rows["table"].unique()), out))
    else:
        print(f"Shard {shard} is stored. When all are, write the tables with --render-only.")
