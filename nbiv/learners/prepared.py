"""A copy of a user's estimator that is seeded, silent and, if need be, on one thread."""

from collections.abc import Iterator
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

THREADS = ("n_jobs", "nthread", "num_threads", "thread_count")
VERBOSITY = ("verbose", "verbosity", "silent", "logging_level")


def prepared(estimator: Any, seed: int, serial: bool) -> Any:
    """A seed or a verbosity that the user chose stands. With `serial`, their threads do not."""
    if comes_from(estimator, "catboost"):  # `clone` refuses one with a list, as of `cat_features`
        copy = type(estimator)(**estimator.get_params())
    else:
        copy = clone(estimator)
    for part in _parts(copy):
        if changes := _settings(part, seed, serial):
            part.set_params(**changes)
    return copy


def comes_from(estimator: Any, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(estimator).__mro__)


def _parts(value: Any) -> Iterator[Any]:
    """Every estimator that will be fitted, even a candidate in a grid."""
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _parts(each)
    elif hasattr(value, "get_params") and not isinstance(value, type | FrozenEstimator):
        yield value
        yield from _parts(value.get_params(deep=False))


def _settings(part: Any, seed: int, serial: bool) -> dict[str, Any]:
    params = part.get_params(deep=False)
    chosen = {name for name, value in params.items() if value is not None}
    threads = chosen.intersection(THREADS)
    settings: dict[str, Any] = {"random_state": seed} if "random_state" in params else {}
    quiet = chosen.isdisjoint(VERBOSITY)
    # Left to themselves, these two print as they go and take every core.
    if comes_from(part, "lightgbm"):
        threads.add("n_jobs")
        settings |= {"verbose": -1} if quiet else {}
    elif comes_from(part, "catboost"):
        threads.add("thread_count")
        settings |= {"logging_level": "Silent"} if quiet else {}
        settings |= {} if "random_seed" in chosen else {"random_state": seed}
        settings |= {} if "train_dir" in chosen else {"allow_writing_files": False}
    unset = {name: value for name, value in settings.items() if name not in chosen}
    return unset | dict.fromkeys(threads if serial else (), 1)
