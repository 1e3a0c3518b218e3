"""Run the fits of an estimate or the replicates of a simulation: here, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from threading import RLock, Thread
from typing import Any, Literal, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import get_reusable_executor

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.version import __version__

T = TypeVar("T")
Calls = Sequence[tuple[Any, ...]]

# joblib has one pool of processes, and hangs if a thread resizes it while another uses it.
# A lock for each process ID, since a forked child could inherit one that is held.
_POOL_IN_USE: defaultdict[int, RLock] = defaultdict(RLock)


def cores(n_jobs: int | None) -> int:
    """By default all, but one in a process that is already somebody's worker."""
    if n_jobs is None and multiprocessing.parent_process():
        return 1
    return cpu_count() if n_jobs is None or n_jobs == -1 else n_jobs


def locally(
    function: Callable[..., T],
    calls: Calls,
    workers: int,
    kind: Literal["threads", "processes", "new processes"] = "processes",
    ordered: bool = True,
) -> Generator[T, None, None]:
    """`function(*call)` for each call, in order or else as they finish.

    joblib keeps its processes for the next job, which spares two seconds of imports. But kept
    ones would run the old code of a module that has since been edited.
    """
    with ExitStack() as stack:
        backend: dict[str, Any] = {"backend": "threading"}
        if workers > 1 and kind != "threads":
            stack.enter_context(_POOL_IN_USE[os.getpid()])
            # A forked child has another ID, so joblib starts a pool in place of the inherited one.
            backend = {"backend": "loky", "initializer": _serve, "initargs": (os.getpid(),)}
            backend["inner_max_num_threads"] = 1
            if kind == "new processes":
                _stop_workers()
            # A child process would wait for its idle workers before it ended.
            if kind == "new processes" or multiprocessing.parent_process():
                stack.callback(_stop_workers)
        # loky replaces a worker that grows by 300 MB, as on a large table. No call is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module=r".*\bloky\b")
        with parallel_config(**backend, max_nbytes=None):  # or it would write the data to files
            order = "generator" if ordered else "generator_unordered"
            parallel = Parallel(workers, return_as=order, batch_size=1)
        results = parallel(delayed(function)(*call) for call in calls)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):  # that results went unused
                results.close()


def _stop_workers() -> None:
    get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, which a killed parent cannot see to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # where an orphan gets another parent, perhaps before it gets here
        Thread(target=watch, daemon=True).start()


def on_dask(
    function: Callable[..., T], calls: Calls, address: str, ordered: bool = True
) -> Generator[T, None, None]:
    """The same on a cluster. joblib's own Dask backend cannot outlive a worker with its data."""
    if not isinstance(address, str) or not address:
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {address!r}.")
    version = __version__

    # A local function travels by value, and the rest as bytes, so the scheduler needs no nbiv.
    def task(*parts: bytes) -> bytes | str:
        import cloudpickle

        try:
            from threadpoolctl import threadpool_limits

            import nbiv.version

            if nbiv.version.__version__ != version:
                return f"it has nbiv {nbiv.version.__version__}"
            function, *arguments = map(pickle.loads, parts)
        except (ImportError, AttributeError) as error:
            return str(error)
        # Sums must not depend on threads. It is left set, since other tasks may be running.
        threadpool_limits(1)
        try:
            return cloudpickle.dumps((function(*arguments), None))
        except Exception as error:
            return cloudpickle.dumps((None, error))

    rows = [(function, *call) for call in calls]
    with closing(_submitted(task, rows, address, ordered)) as arrivals:
        for returned in arrivals:
            if isinstance(returned, str):
                raise InputError(
                    f"A Dask worker cannot load its task: {returned}. The workers need nbiv "
                    f"{version} and the modules that your own code uses."
                )
            result, error = pickle.loads(returned)
            if error is not None:
                raise error
            yield result


def _submitted(
    task: Callable[..., T], rows: Calls, address: str, ordered: bool
) -> Generator[T, None, None]:
    """What `task` returns for each row's pickled parts. A part that rows share is sent once."""
    dask = require("distributed", "cluster")
    import cloudpickle

    parts = {id(part): part for row in rows for part in row}
    pickles = [cloudpickle.dumps(part) for part in parts.values()]
    try:
        with dask.Client(address, set_as_default=False) as client:
            # As tasks, so that the scheduler keeps them. Scattered data die with their worker.
            with warnings.catch_warnings(action="ignore"):  # that the graph is large
                sent = dict(zip(parts, client.map(bytes, pickles, pure=False), strict=True))
            columns = ([sent[id(part)] for part in column] for column in zip(*rows, strict=True))
            futures = client.map(task, *columns, pure=False)
            for future in futures if ordered else dask.as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
    except dask.KilledWorker:
        raise InputError("Dask workers kept dying, most likely for lack of memory.") from None
    except Exception as error:  # a lost scheduler shows as any of several kinds
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
