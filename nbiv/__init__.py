"""Average treatment effects with non-binary instruments."""

import sys

import lazy_loader

# Each name in __init__.pyi is loaded on first use, so that `nbiv --help` does not wait for pandas.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted(
    {*_names} - {"data", "genetics", "report", "simulation", "weighting", "__version__"}
)

if "rpycall" in sys.modules:  # Python runs inside R
    from nbiv.reticulate import register

    register()
