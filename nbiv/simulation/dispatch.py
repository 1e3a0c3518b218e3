"""Where replicates run: in this process, on local cores, or on a Dask cluster."""

from collections.abc import Generator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import partial
from itertools import islice

from nbiv.errors import InputError
from nbiv.simulation.cells import Cell, Record, execute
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


def on_dask(tasks: list[Task], address: str) -> Finished:
    """The same on a cluster, whose scheduler hands a lost worker's tasks to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            'Running on Dask needs the cluster extra: pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None

    with client:
        waiting = enumerate(tasks)
        running = as_completed(loop=client.loop)
        submitted: dict[object, Task] = {}
        lost = []

        def submit(count: int) -> None:
            for position, task in islice(waiting, count):
                # Left to itself, Dask would not keep to our order.
                future = client.submit(partial(execute, *task), pure=False, priority=-position)
                submitted[future.key] = task
                running.add(future)

        submit(DASK_BACKLOG)
        for future in running:
            cell, replicate = submitted.pop(future.key)
            try:
                yield cell.name, future.result()
            except KilledWorker:  # not stored as a failure: the fault may be the cluster's
                lost.append(f"replicate {replicate} of {cell.name!r}")
            future.release()
            submit(1)
    if lost:
        raise RuntimeError(f"Workers kept dying while they ran {', '.join(lost)}. {KEPT}")
