"""The one pool of worker processes, which serves both estimates and simulations."""

import os
import signal
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from joblib.externals.loky import ProcessPoolExecutor

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
IDLE_SECONDS = 300


# A pool by its size, kept between estimates, which would otherwise each wait for workers to start.
_idle: dict[int, ProcessPoolExecutor] = {}


def _new_pool(size: int) -> ProcessPoolExecutor:
    # loky replaces a worker that grows by 300 MB, as on a large table. No call is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module=r".*\bloky\b")
    return ProcessPoolExecutor(
        size, timeout=IDLE_SECONDS, env=ONE_THREAD, initializer=_serve, initargs=[os.getpid()]
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, which a killed parent cannot see to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # where an orphan gets another parent, perhaps before it gets here
        Thread(target=watch, daemon=True).start()


def as_finished(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], workers: int
) -> Generator[tuple[int, T], None, None]:
    """Each call's position and result as it finishes. This process stays free to store them."""
    # New workers, since kept ones would run the code of a module that has since been edited.
    pool, waiting = _new_pool(workers), enumerate(calls)
    running: dict[Future[T], int] = {}
    try:
        while True:
            for position, call in islice(waiting, 2 * workers - len(running)):
                running[pool.submit(function, *call)] = position
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # Results before faults, so that a crash costs none that had finished.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, kill_workers=True)


def in_order(
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    workers: int,
    threads: bool = False,
) -> Iterator[T]:
    """`function(*call)` for each call, in order, from this process and `workers - 1` more.

    A new process spends two seconds on imports. `joblib.Parallel` would leave this one, which has
    done them, idle, and have every core wait. Here it works from the start and the others join in.
    With `threads` they are threads of this process, which share its data but also its interpreter.
    """
    waiting = deque(enumerate(calls))
    returned: SimpleQueue[tuple[int, Future[T]]] = SimpleQueue()

    def unclaimed() -> Iterator[tuple[int, tuple[Any, ...]]]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def delegate(pool: ProcessPoolExecutor | None) -> None:
        for position, call in unclaimed():
            outcome: Future[T] = Future()
            try:
                outcome.set_result(
                    pool.submit(function, *call).result() if pool else function(*call)
                )
            except BaseException as error:
                waiting.clear()  # loky prints a traceback if it gets a call as it is shut down
                outcome.set_exception(error)
            returned.put((position, outcome))

    if workers == 1:
        yield from (function(*call) for call in calls)
        return
    pool = None if threads else _idle.pop(workers - 1, None) or _new_pool(workers - 1)
    for _ in range(workers - 1):
        Thread(target=delegate, args=[pool], daemon=True).start()
    mine = unclaimed()
    finished: dict[int, T] = {}
    try:
        for wanted in range(len(calls)):
            while wanted not in finished:
                if returned.empty() and (job := next(mine, None)):
                    finished[job[0]] = function(*job[1])
                else:
                    position, outcome = returned.get()
                    finished[position] = outcome.result()
            yield finished.pop(wanted)
    except BaseException:
        # Python would wait for the calls under way before it exits, and one can take minutes.
        waiting.clear()
        if pool:
            pool.shutdown(wait=False, kill_workers=True)
        raise
    if pool:
        _idle.clear()
        _idle[workers - 1] = pool
