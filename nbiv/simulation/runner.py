"""Run the replicates that a store lacks."""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import closing

from joblib import cpu_count

from nbiv.errors import InputError, whole_number
from nbiv.simulation.cells import Cell, name_hash
from nbiv.simulation.dispatch import Task, locally, on_dask
from nbiv.simulation.progress import Progress
from nbiv.simulation.provenance import Provenance, provenance
from nbiv.simulation.replicates import Replicates
from nbiv.simulation.store import Store
from nbiv.text import visible


def run(
    cells: Cell | Iterable[Cell],
    reps: int,
    store: str | os.PathLike[str],
    *,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    shard: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
    allow_changed: bool = False,
) -> dict[str, Replicates]:
    """Bring each cell to `reps` replicates, storing each one as it finishes.

    Parameters
    ----------
    cells : Cell or list of Cell
        Each under a name of its own.
    reps : int
        Replicates 0 to `reps - 1` are run, less those already stored.
    store : path
        A folder, made if need be.
    n_jobs : int, optional
        Local worker processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    shard : str, optional
        "i/n" runs only part i of n, with i from 1 to n.
    retry_failed : bool
        Run stored failures again.
    progress : bool
        Show progress on standard error. Failures are shown there in any case.
    allow_changed : bool
        Keep, with a warning, replicates that were made with other learners, libraries or source.
        Otherwise such a store is refused, unless the run is to retry that cell's failures.

    Returns
    -------
    dict
        Each cell's stored replicates numbered below `reps`, by its name.

    Notes
    -----
    A replicate that raises an exception is stored as a failure. A store notices a change in the
    cell's function and the code of yours that it reaches, in nbiv's source, and in the versions of
    Python and the libraries. It ignores comments and layout. It does not see files that the
    function reads, or plain values in a list, dict or set around it: declare those in the cell's
    `settings`.

    Shards may share a store, or have their own and be copied into one. With SLURM's `--array=1-50`,
    give `shard=os.environ["SLURM_ARRAY_TASK_ID"] + "/50"`, and submit again if jobs time out.

    Dask needs the `cluster` extra, and workers with the same nbiv that were started with
    `--nthreads 1`. Your own modules travel to them, except those imported inside a function. If a
    worker dies, another takes over its replicates.
    """
    cells = _checked_cells(cells)
    whole_number("reps", reps, 1)
    if n_jobs is not None:
        whole_number("n_jobs", n_jobs, 1)
        if scheduler is not None:
            raise InputError("Give n_jobs or a scheduler, not both: a cluster has its own workers.")
    part, parts = _parse_shard("1/1" if shard is None else shard)

    disk = Store(store)
    made_with = {cell.name: provenance(cell.function) for cell in cells}
    finished = {}
    for name, stored in disk.read_cells(cells, wanted=made_with).items():
        retried = set(stored.failures.index if retry_failed else ())
        finished[name] = set(stored.log.index) - retried
        # Failures are retried after a mend, which is a change that the user knows of.
        if stored.changes and not (allow_changed or retried):
            raise InputError(
                f"The store {disk.path} holds cell {name!r} as made with other code: "
                f"{'; '.join(stored.changes)}. Use a new store. If the change cannot affect the "
                "results, allow_changed=True keeps them."
            )
    # By number first, so that an interrupted run leaves the cells about equally far on.
    tasks = [
        (cell, replicate)
        for replicate in range(reps)
        for cell in cells
        if replicate not in finished[cell.name]
        and (name_hash(cell.name) + replicate) % parts == part - 1
    ]
    if tasks:
        _work(tasks, disk, made_with, n_jobs, scheduler, progress)

    results = disk.read_cells(cells, reps, made_with)
    for replicates in results.values():
        for note in replicates.warnings:
            print(f"Warning: {visible(note)}", file=sys.stderr)
    return results


def _work(
    tasks: list[Task],
    disk: Store,
    made_with: dict[str, Provenance],
    n_jobs: int | None,
    scheduler: str | None,
    show: bool,
) -> None:
    cells = {cell.name: cell for cell, _ in tasks}
    disk.check_writable(cells.values())
    if scheduler is None:
        arrivals = locally(tasks, min(n_jobs or cpu_count(), len(tasks)))
    else:
        arrivals = on_dask(tasks, scheduler, made_with)
    progress = Progress(cell.name for cell, _ in tasks)
    if show:
        progress.show()
    try:
        with closing(arrivals):
            for name, record in arrivals:
                disk.add(cells[name], record, made_with[name])
                if show:
                    progress.add(name, record)
    finally:
        if show:
            progress.show(last=True)


def _checked_cells(cells: Cell | Iterable[Cell]) -> list[Cell]:
    listed = list(cells) if isinstance(cells, Iterable) else [cells]
    if not listed or not all(isinstance(cell, Cell) for cell in listed):
        raise InputError("cells must be a Cell or a list of them; see estimation_cell.")
    name, count = Counter(cell.name for cell in listed).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} cells are named {name!r}. Give each a name of its own.")
    return listed


def _parse_shard(shard: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]+)/([0-9]+)", str(shard).strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"A shard is written i/n with i from 1 to n, such as 3/10, not {shard!r}.")
    return int(match[1]), int(match[2])
