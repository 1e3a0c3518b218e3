"""The user's own modules, which a store must watch and which other machines lack."""

import pickle
import re
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass


def is_users(module: str) -> bool:
    """Whether a module is a script, a notebook or a file beside them, and not an installed one."""
    package = module.partition(".")[0]
    if package == "nbiv" or package in sys.stdlib_module_names:
        return False
    return package == "__main__" or not re.search("(site|dist)-packages", _file(module))


def _file(module: str) -> str:
    """Read from its dict, since asking a lazy module would load it."""
    return str(getattr(sys.modules.get(module), "__dict__", {}).get("__file__"))


@dataclass
class WithOwnCode:
    """Unpickles as `value`, with the code that it uses from the user's modules."""

    value: object

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle

        with suppress(TypeError, pickle.PicklingError), ExitStack() as stack:
            for name in set(sys.modules) - cloudpickle.list_registry_pickle_by_value():
                module = sys.modules[name]
                if _file(name).endswith(".py") and is_users(name) and module.__name__ == name:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return pickle.loads, (cloudpickle.dumps(self.value),)
        # That code uses a lock or a connection. A worker that lacks the module will say so.
        return pickle.loads, (cloudpickle.dumps(self.value),)
