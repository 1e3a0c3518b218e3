"""The usual cell: draw from a design, estimate, and keep each method's interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from nbiv.data import Study
from nbiv.data.roles import as_names
from nbiv.errors import InputError, unknown
from nbiv.settings import Settings
from nbiv.simulation import designs
from nbiv.simulation.base import Design
from nbiv.simulation.cells import Cell, PartlyFailed, describe_failure
from nbiv.simulation.replicates import PARTS

Estimator = Callable[[Study, int], Any]
Method = str | tuple[str, Estimator]


def estimation_cell(
    design: Design | str,
    n: int,
    methods: Method | Sequence[Method] = "rm",
    learners: Any = "default",
    dichotomize: float | None = None,
    *,
    folds: int = 5,
    repeats: int = 1,
    level: float = 0.95,
    name: str | None = None,
    recenter: bool | None = None,
) -> Cell:
    """A cell whose replicates draw `n` rows from `design` and pass them to `nbiv.estimate`.

    The methods share each sample, its splits and their common nuisances. Method `m` leaves
    the values `m.estimate`, `m.se`, `m.ci_low` and `m.ci_high`. `dichotomize` is the quantile
    at which to cut the instrument. The default name lists the first five arguments, and any
    `recenter`.

    A method of your own is a pair of a name and a function. The function gets the replicate's
    `Study`, whose `frame` has the rows, and a seed for any randomness. It returns `(estimate, se)`
    for a normal interval, `(estimate, se, low, high)`, or a result of `nbiv.estimate`.

    Examples
    --------
    >>> def with_lines(study, seed):
    ...     import nbiv
    ...     return nbiv.estimate(study, learners="glm", repeats=1, seed=seed)
    >>> estimation_cell("additive", 500, ["2sls", ("lines", with_lines)]).name
    'additive n=500 default 2sls+lines'
    """
    source = designs.design(design) if isinstance(design, str) else design
    if not isinstance(source, Design):
        raise InputError(f"design must be a name or an instance of Design, not {design!r}.")
    listed = _listed(methods)
    names = [_name(method) for method in listed]
    options = {"learners": learners, "folds": folds, "repeats": repeats, "level": level}
    if recenter is not None:  # left out otherwise, so that earlier stores resume
        options["recenter"] = recenter
    _check(source.study(n, seed=0), listed, dichotomize, options)
    settings = {
        "design": source.name,
        "truth": _rounded(source.truth),
        "fingerprint": _fingerprint(source, n),
        "n": n,
        "methods": names,
        "dichotomize": dichotomize,
        **_describe(options),
    }
    if source.roles:
        settings["roles"] = _describe(source.roles)
    if name is None:
        cut = "" if dichotomize is None else f" cut={dichotomize:g}"
        label = learners if isinstance(learners, str) else "custom"
        name = f"{source.name} n={n}{cut} {label} {'+'.join(names)}"
        name += "" if recenter is None else f" recenter={recenter}"
    return Cell(name, _Replicate(source, n, listed, dichotomize, options), settings)


@dataclass(frozen=True)
class _Replicate:
    design: Design
    n: int
    methods: list[Method]
    dichotomize: float | None
    options: dict[str, Any]

    def __call__(self, seed: int) -> dict[str, float]:
        rng = np.random.default_rng(seed)
        study = self.design.study(self.n, rng)
        if self.dichotomize is not None:
            study = study.dichotomized(self.dichotomize)
        fit_seed = int(rng.integers(2**32))  # so that the splits owe nothing to the data's stream
        try:
            return self._estimate(study, self.methods, fit_seed)
        except Exception:
            if len(self.methods) == 1:
                raise
        # Dropping the sample for every method would select the samples of those that work.
        values: dict[str, float] = {}
        errors = []
        for method in self.methods:
            try:
                values |= self._estimate(study, [method], fit_seed)
            except Exception as failure:
                values |= {f"{_name(method)}.{part}": math.nan for part in PARTS}
                errors.append(f"{_name(method)}: {describe_failure(failure)}")
        raise PartlyFailed(
            "; ".join(errors) or "The methods failed together but not alone.", values
        )

    def _estimate(self, study: Study, methods: list[Method], seed: int) -> dict[str, float]:
        from nbiv.analyses.estimate import estimate  # slow, and other cells do without it

        ours = [method for method in methods if isinstance(method, str)]
        found = estimate(study, method=ours, seed=seed, n_jobs=1, **self.options) if ours else {}
        values: dict[str, float] = {}
        for method in methods:
            result = found[method] if isinstance(method, str) else method[1](study, seed)
            numbers = zip(PARTS, _numbers(result, self.options["level"]), strict=True)
            values |= {f"{_name(method)}.{part}": float(value) for part, value in numbers}
        return values


def _listed(methods: Any) -> list[Method]:
    one_pair = isinstance(methods, tuple) and any(map(callable, methods))
    return [methods] if one_pair else list(as_names(methods))


def _name(method: Method) -> str:
    match method:
        case str():
            return method
        case (str() as name, function) if callable(function):
            return name
    raise InputError(f"A method is a name, or a pair of a name and a function, not {method!r}.")


def _numbers(result: Any, level: float) -> Sequence[float]:
    """An estimator's result, in the order of `PARTS`."""
    if hasattr(result, "ci"):
        return result.estimate, result.se, *result.ci
    if not isinstance(result, tuple | list | np.ndarray) or len(result) not in (2, 4):
        raise InputError(
            "An estimator must return (estimate, se), (estimate, se, low, high) or a result of "
            f"nbiv.estimate, not {result!r}."
        )
    estimate, se, *ends = result
    margin = NormalDist().inv_cdf((1 + level) / 2) * se
    return estimate, se, *(ends or (estimate - margin, estimate + margin))


def _check(
    study: Study, methods: list[Method], dichotomize: float | None, options: dict[str, Any]
) -> None:
    """Refuse now what would fail in every replicate."""
    from nbiv.crossfit.libraries import libraries
    from nbiv.estimators.methods import METHODS

    names = [_name(method) for method in methods]
    for method in methods or [""]:
        if isinstance(method, str):
            if method not in METHODS:
                raise unknown("method", method, METHODS)
        elif method[0] in METHODS or names.count(method[0]) > 1:
            raise InputError(f"Another method is called {method[0]!r}. Give yours its own name.")
    libraries(options["learners"])
    Settings(**options)
    if dichotomize is not None:
        study.dichotomized(dichotomize)


def _fingerprint(design: Design, n: int) -> list[float]:
    """Column sums of one sample, by which a store notices that a design was edited."""
    sample = design.sample(n, seed=0)
    if not sample.equals(design.sample(n, seed=0)):
        raise InputError(f"Design {design.name!r} must take all its randomness from `rng`.")
    numbers = sample.select_dtypes(["number", "bool"]).astype(float)
    return [_rounded(total, 8) for total in numbers.abs().sum()]


def _rounded(value: float, digits: int = 10) -> float:
    """Without the last digits, in which machines differ."""
    return float(f"{value:.{digits}g}")


def _describe(value: Any) -> Any:
    """Learners as JSON that is the same in every process."""
    if isinstance(value, np.generic | np.ndarray):
        return _describe(value.tolist())
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if hasattr(value, "get_params") and not isinstance(value, type):
        return {type(value).__name__: _describe(value.get_params(deep=False))}
    return getattr(value, "__qualname__", type(value).__qualname__)
