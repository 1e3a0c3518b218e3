"""Sharing calls between this process and some others.

A new process spends two seconds on imports. `joblib.Parallel` would leave this one, which has
done them, idle, and have every core wait. Here it works from the start and the others join in.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from joblib.externals.loky import ProcessPoolExecutor

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
IDLE_SECONDS = 300


@lru_cache(maxsize=1)
def _pool(size: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(size, timeout=IDLE_SECONDS, env=ONE_THREAD)


def share(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], workers: int
) -> Iterator[T]:
    """`function(*call)` for each call, in order, from this process and `workers - 1` more."""
    waiting = deque(enumerate(calls))
    returned: SimpleQueue[tuple[int, Future[T]]] = SimpleQueue()

    def unclaimed() -> Iterator[tuple[int, tuple[Any, ...]]]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def delegate(pool: ProcessPoolExecutor) -> None:
        for position, call in unclaimed():
            outcome: Future[T] = Future()
            try:
                outcome.set_result(pool.submit(function, *call).result())
            except BaseException as error:
                _pool.cache_clear()  # it may be broken
                outcome.set_exception(error)
            returned.put((position, outcome))

    for _ in range(workers - 1):
        Thread(target=delegate, args=[_pool(workers - 1)], daemon=True).start()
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
    finally:
        waiting.clear()
