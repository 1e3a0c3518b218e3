"""Where an analysis's fits run: in this process, in local workers, or on a cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from nbiv.cluster import on_cluster
from nbiv.learners.features import Features
from nbiv.learners.presets import DEFAULT
from nbiv.learners.task import Task
from nbiv.settings import Settings
from nbiv.workers import in_order

T = TypeVar("T")

# On a table this large nbiv's own learners spend their time outside the interpreter, so threads
# can share the work, and no process needs a copy of the data.
THREADED_CELLS = 1_000_000


def dispatch(
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    cells: float,
    options: Settings,
    own_learners: bool = True,
) -> Iterator[T]:
    """Each call's result, in order, so that sums do not depend on where they were computed.

    A call costs about as much as a turn of cross-fitting on a table with so many `cells`. A
    library's learner, unlike nbiv's own, is slow on any table and may hold the interpreter.
    """
    if options.scheduler is not None:
        results = on_cluster(function, calls, options.scheduler)
    else:
        # A worker takes as long to start as about 50 small turns, and must then earn its keep.
        brief = own_learners and len(calls) * (1 + cells / 30_000) < 120
        if (workers := min(_cores(options.n_jobs, brief), len(calls))) > 1:
            _compile()
        results = in_order(function, calls, workers, own_learners and cells > THREADED_CELLS)
    for done, result in enumerate(results, start=1):
        yield result
        if options.progress is not None:
            options.progress(done, len(calls))


@contextmanager
def meanwhile(prepare: Callable[[], object], cells: float, options: Settings) -> Iterator[None]:
    """On a large table, let a spare core `prepare` what will be needed after the block.

    It may only fill caches, since it may not run. Any error of its own then comes up later.
    """
    with ExitStack() as stack:
        if cells > THREADED_CELLS:
            stack.enter_context(threadpool_limits(1))  # or the cores would set the last digits
            if _cores(options.n_jobs, brief=False) > 1:
                stack.enter_context(ThreadPoolExecutor(1)).submit(prepare)
        yield


def _cores(n_jobs: int | None, brief: bool) -> int:
    already_a_worker = multiprocessing.parent_process() is not None
    if n_jobs is None and (brief or already_a_worker):
        return 1
    return cpu_count() if n_jobs is None or n_jobs == -1 else n_jobs


def _compile() -> None:
    """Fill the kernels' cache here, so that the workers do not each compile them."""
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    task = Task(Features(x), np.ones(40), x[:, 0].round(), True, 2, rng)
    for name in ("gam", "lasso", "forest"):
        DEFAULT.members[name].validate(task).finish().predict(task.features)
