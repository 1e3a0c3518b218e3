"""Run the replicates that a store lacks."""

import os
import re
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from datetime import timedelta

from nbiv.advice import Option
from nbiv.dispatch import cores, locally, on_dask
from nbiv.errors import InputError, whole_number
from nbiv.simulation.cells import Cell, Record, execute, name_hash
from nbiv.simulation.own_code import WithOwnCode
from nbiv.simulation.provenance import SOURCE, UNCHECKED, Provenance, changes, here, provenance
from nbiv.simulation.replicates import Replicates
from nbiv.simulation.store import Store
from nbiv.text import visible

KEPT = "Finished replicates are stored, and a rerun does the rest."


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
        Local worker processes; by default one for each core, or none within a child process.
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
    cell's function, in the code and the values of yours that it reaches, in nbiv's source, and in
    the versions of Python and the libraries. It ignores your comments and layout. It does not see
    files that the function reads: declare those in the cell's `settings`.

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
        mended = retried and UNCHECKED not in stored.changes
        if stored.changes and not (allow_changed or mended):
            raise InputError(
                f"The store {disk.path} holds cell {name!r} as made with other code: "
                f"{'; '.join(stored.changes)}. Use a new store. If the change cannot affect the "
                "results, ",
                Option("allow_changed", True),
                " keeps them.",
            )
    sent = {cell.name: cell if scheduler is None else WithOwnCode(cell) for cell in cells}
    # By number first, so that an interrupted run leaves the cells about equally far on.
    tasks = [
        (sent[name], replicate, made_with[name])
        for replicate in range(reps)
        for name in finished
        if replicate not in finished[name] and (name_hash(name) + replicate) % parts == part - 1
    ]
    if tasks:
        disk.check_writable(finished)
        if scheduler is None:
            workers = min(cores(n_jobs), len(tasks))
            arrivals = locally(_replicate, tasks, workers, "new processes", ordered=False)
        else:
            arrivals = on_dask(_replicate, tasks, scheduler, ordered=False)
        with closing(arrivals):
            _follow(_stored(arrivals, cells, disk, made_with), len(tasks), progress)

    results = disk.read_cells(cells, reps, made_with)
    for replicates in results.values():
        for note in replicates.warnings:
            print(f"Warning: {visible(note)}", file=sys.stderr)
    return results


def _replicate(cell: Cell, replicate: int, wanted: Provenance) -> tuple[str, Record, Provenance]:
    """What a worker runs. It also says what it has in place of the `wanted` libraries."""
    return cell.name, execute(cell, replicate), here(wanted)


def _stored(
    arrivals: Iterable[tuple[str, Record, Provenance]],
    cells: list[Cell],
    disk: Store,
    made_with: dict[str, Provenance],
) -> Iterator[Record]:
    """Each record, once it is on disk."""
    named = {cell.name: cell for cell in cells}
    told: set[str] = set()
    try:
        for name, record, theirs in arrivals:
            if theirs[SOURCE] != made_with[name][SOURCE]:
                raise InputError(f"A worker's nbiv differs from the one loaded here. {KEPT}")
            for change in sorted(set(changes(theirs, made_with[name])) - told):
                told.add(change)
                print(f"Warning: A worker has {change}, so results may differ.", file=sys.stderr)
            disk.add(named[name], record, made_with[name])
            yield record
    except BrokenExecutor as error:
        raise BrokenExecutor(f"A worker crashed or was killed. {KEPT}") from error


def _follow(records: Iterable[Record], total: int, show: bool) -> None:
    """Wait for them all, rewriting one line on a terminal or adding one a minute to a log."""
    pause, end = (0.2, "\r") if sys.stderr.isatty() else (60, "\n")
    start, due, failed = time.monotonic(), 0.0, 0
    for done, record in enumerate(records, start=1):
        failed += record.error is not None
        elapsed = time.monotonic() - start
        if show and (elapsed >= due or done == total):
            gone, left = (
                timedelta(seconds=round(elapsed * k / done)) for k in (done, total - done)
            )
            line = f"{done:,} of {total:,} replicates, {failed:,} failed, {gone} gone, {left} left"
            print(f"{line:<79}", end="\n" if done == total else end, file=sys.stderr, flush=True)
            due = elapsed + pause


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
