"""What a reader needs to run an analysis again."""

import platform
from collections.abc import Mapping
from importlib.metadata import distributions
from inspect import signature
from typing import Any

from nbiv.analyses.compare import Comparison
from nbiv.analyses.fit import Fit
from nbiv.data import Study
from nbiv.data.where import KEPT
from nbiv.printing.facts import settings_dict
from nbiv.report.style import main_fit
from nbiv.version import __version__

SETTINGS = ("learners", "folds", "repeats", "aggregate", "level", "seed", "recenter", "se")
LIBRARIES = ["numpy", "pandas", "scipy", "scikit-learn", "numba", "statsmodels", "pygam"]
LIBRARIES += ["xgboost", "xgboost-cpu"]  # one library, under either name


def code(result: Fit | Comparison) -> str:
    """Python that gives `result` again, from the table `frame`."""
    fit, study, settings = main_fit(result), result.study, result.settings
    _, *parameters = signature(Study).parameters.values()
    given = vars(study) | {"labels": study.given_labels or None}  # `study.labels` is a method
    roles = {p.name: v for p in parameters if (v := _plain(given[p.name])) != p.default}
    making = _call("study = nbiv.Study", "frame", roles)
    if study.setup.threshold is not None:
        making += f".dichotomized({study.setup.threshold})"

    options = {name: settings_dict(settings)[name] for name in SETTINGS}
    options["repeats"] = fit.given.repeats  # by default each row settles on its own count
    if isinstance(result, Comparison):
        setups = (row.study.setup for row in result.fits.values())
        cuts = [each.threshold for each in setups if each.undivided]
        call = _call("result = nbiv.compare", "study", options | {"dichotomize": (*cuts, None)[0]})
    else:
        options = {"method": fit.method, **options, "gamma": settings.gamma}
        options["se"] = settings.se if fit.record.chosen_se else None
        call = _call("result = nbiv.estimate", "study", options)
    if settings.splits:
        call = f"# The splits were given, not drawn. Pass the same ones as splits=.\n{call}"
    if conditions := " and ".join(map(repr, study.frame.attrs.get(KEPT, []))):
        making = f"# frame must hold only the rows with {conditions}.\n{making}"
    return f"import nbiv\n\n{making}\n{call}"


def versions() -> str:
    found = [f"{name} {each.version}" for name in LIBRARIES for each in distributions(name=name)]
    return ", ".join([f"nbiv {__version__}", f"Python {platform.python_version()}", *found])


def _call(function: str, first: str, keywords: dict[str, Any]) -> str:
    given = _plain(keywords).items()
    lines = [first, *(f"{name}={value!r}" for name, value in given if value not in (None, []))]
    return f"{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _plain(value: Any) -> Any:
    """In Python's own types, since the code does not import NumPy or pandas."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple | set) else value
