"""Send a cell to workers on other machines, which do not have the user's modules."""

import pickle
import sys
from collections.abc import Callable
from typing import Any

from nbiv.simulation.cells import Cell
from nbiv.simulation.fingerprint import is_users


def packed(cell: Cell) -> bytes:
    """The cell, with the code that it uses from the user's own modules."""
    import cloudpickle

    own = [
        module
        for name, module in list(sys.modules.items())
        if str(file := getattr(module, "__dict__", {}).get("__file__")).endswith(".py")
        and name == module.__name__
        and is_users(name, file)
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(cell)
    except (TypeError, pickle.PicklingError):
        pass  # it uses a lock or a connection; a worker that lacks the module will say so
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(cell)


def remote(cell: bytes, replicate: int, packages: list[str]) -> Callable[[], Any]:
    """A task that returns the record and the worker's environment, or else what the worker lacks.

    As a local function it travels by value, so the scheduler can load it without nbiv.
    """

    def task() -> Any:
        try:
            from nbiv.simulation.cells import execute
            from nbiv.simulation.provenance import environment

            loaded = pickle.loads(cell)
        except (ImportError, AttributeError) as error:
            return str(error)
        # Pickled, for results may pass through the scheduler too.
        return pickle.dumps((execute(loaded, replicate), environment(packages)))

    return task
