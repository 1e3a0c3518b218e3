"""Calls spread over a Dask cluster."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.version import __version__

T = TypeVar("T")


def connect(address: str) -> Any:
    distributed = require("distributed", "cluster")
    if not isinstance(address, str) or not address:
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {address!r}.")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def on_cluster(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], address: str
) -> Iterator[T]:
    """`function(*call)` for each call, in order. What the calls share is sent once."""
    version = __version__

    # As a local function it travels by value, so the scheduler can load it without nbiv.
    def task(work: bytes, position: int) -> bytes | str:
        try:
            from threadpoolctl import threadpool_limits

            import nbiv.version

            if nbiv.version.__version__ != version:
                return f"it has nbiv {nbiv.version.__version__}"
            function, calls = pickle.loads(work)
        except (ImportError, AttributeError) as error:
            return str(error)
        # Sums must not depend on threads. It is left set, since other tasks may be running.
        threadpool_limits(1)
        try:
            return pickle.dumps((function(*calls[position]), None))
        except Exception as error:  # pickled too, since the scheduler may lack its class
            return pickle.dumps((None, error))

    with connect(address) as client:
        import cloudpickle
        from distributed import KilledWorker

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, so that the scheduler keeps it. Scattered data die with their worker.
            work = client.submit(bytes, cloudpickle.dumps((function, calls)), pure=False)
        futures = [client.submit(task, work, k, pure=False, priority=-k) for k in range(len(calls))]
        while futures:
            try:
                returned = futures.pop(0).result()
            except KilledWorker:
                raise InputError(
                    "Dask workers kept dying during one fit, most likely for lack of memory."
                ) from None
            if isinstance(returned, str):
                raise InputError(
                    f"A Dask worker cannot load the analysis: {returned}. The workers need nbiv "
                    f"{version} and the modules of your own learners."
                )
            result, error = pickle.loads(returned)
            if error is not None:
                raise error
            yield result
