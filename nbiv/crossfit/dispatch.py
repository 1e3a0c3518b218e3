"""Where an analysis's fits run: in this process, in local workers, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from nbiv.dispatch import cores, locally, on_dask
from nbiv.learners.features import Features
from nbiv.learners.presets import DEFAULT
from nbiv.learners.task import Task
from nbiv.settings import Settings

T = TypeVar("T")

# On a table this large nbiv's own learners spend their time outside the interpreter, so threads
# can share the work, and no process needs a copy of the data.
THREADED_CELLS = 1_000_000


def dispatch(
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    cells: float,
    settings: Settings,
    own_learners: bool = True,
) -> Iterator[T]:
    """Each call's result, in order, so that sums do not depend on where they were computed.

    A call costs about as much as a turn of cross-fitting on a table with so many `cells`. A
    library's learner, unlike nbiv's own, is slow on any table and may hold the interpreter.
    """
    if settings.scheduler is not None:
        results = on_dask(function, calls, settings.scheduler)
    else:
        # Workers take as long to start as about 50 small turns, and must then earn their keep.
        brief = own_learners and len(calls) * (1 + cells / 30_000) < 120
        workers = 1 if brief and settings.n_jobs is None else cores(settings.n_jobs)
        if (workers := min(workers, len(calls))) > 1:
            _compile()
        threads = own_learners and cells > THREADED_CELLS
        results = locally(function, calls, workers, "threads" if threads else "processes")
    with closing(results):
        for done, result in enumerate(results, start=1):
            yield result
            if settings.progress is not None:
                settings.progress(done, len(calls))


def _compile() -> None:
    """Fill the kernels' cache here, so that the workers do not each compile them."""
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    task = Task(Features(x), np.ones(40), x[:, 0].round(), True, 2, rng)
    for name in ("gam", "lasso", "forest"):
        DEFAULT.members[name].validate(task).finish().predict(task.features)
