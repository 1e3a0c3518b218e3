"""Where replicates run: in this process, on local cores, or on a Dask cluster."""

import pickle
import sys
from collections.abc import Generator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from itertools import islice

from nbiv.cluster import connect
from nbiv.errors import InputError
from nbiv.simulation.cells import Cell, Record, execute
from nbiv.simulation.provenance import FUNCTION, SOURCE, Provenance, changes
from nbiv.simulation.shipping import packed, remote
from nbiv.workers import as_finished

Task = tuple[Cell, int]
Finished = Generator[tuple[str, Record], None, None]

# Enough to keep a large cluster busy, and few enough that results are stored from the start.
DASK_BACKLOG = 4000
KEPT = "Finished replicates are stored, and a rerun does the rest."


def locally(tasks: list[Task], n_jobs: int) -> Finished:
    """Each task's cell name and record, as it finishes."""
    if n_jobs == 1:
        yield from ((cell.name, execute(cell, replicate)) for cell, replicate in tasks)
        return
    try:
        with closing(as_finished(execute, tasks, n_jobs)) as finished:
            yield from ((tasks[position][0].name, record) for position, record in finished)
    except BrokenExecutor as error:
        raise BrokenExecutor(f"A worker crashed or was killed. {KEPT}") from error


def on_dask(tasks: list[Task], address: str, made_with: Mapping[str, Provenance]) -> Finished:
    """The same on a cluster, whose scheduler hands a lost worker's tasks to another."""
    with connect(address) as client:
        from distributed import KilledWorker, as_completed

        waiting = enumerate(tasks)
        running = as_completed(loop=client.loop)
        submitted: dict[object, Task] = {}
        cells = {name: packed(cell) for name, cell in {c.name: c for c, _ in tasks}.items()}
        lost = []
        told: set[str] = set()

        def submit(count: int) -> None:
            for position, (cell, replicate) in islice(waiting, count):
                packages = [k for k in made_with[cell.name] if k not in (FUNCTION, "Python")]
                task = remote(cells[cell.name], replicate, packages)
                # Left to itself, Dask would not keep to our order.
                future = client.submit(task, pure=False, priority=-position)
                submitted[future.key] = cell, replicate
                running.add(future)

        submit(DASK_BACKLOG)
        for future in running:
            cell, replicate = submitted.pop(future.key)
            try:
                yield cell.name, _received(future.result(), made_with[cell.name], told)
            except KilledWorker:  # not stored as a failure: the fault may be the cluster's
                lost.append(f"replicate {replicate} of {cell.name!r}")
            future.release()
            submit(1)
    if lost:
        raise RuntimeError(f"Workers kept dying while they ran {', '.join(lost)}. {KEPT}")


def _received(result: bytes | str, ours: Provenance, told: set[str]) -> Record:
    if isinstance(result, str):
        raise InputError(
            f"A Dask worker cannot load the cell: {result}. The workers need this version of nbiv "
            f"and the packages that the cell uses; the scheduler needs neither. {KEPT}"
        )
    record, theirs = pickle.loads(result)
    if theirs[SOURCE] != ours[SOURCE]:
        raise InputError(f"A Dask worker's nbiv differs from this one. Install the same. {KEPT}")
    for change in sorted(set(changes(theirs, ours)) - told):
        told.add(change)
        print(f"Warning: A Dask worker has {change}, so results may differ.", file=sys.stderr)
    return record
