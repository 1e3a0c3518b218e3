"""Designs in which the effect is a known function of the covariate `x`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import nbiv
from nbiv.arrays import Floats

COVARIATES = ["x", "b", "c", "e", "flag"]
CLUSTER_SIZE = 30
Shape = Callable[[Floats], Floats]
SHAPES: dict[str, Shape] = {
    "flat": np.zeros_like,
    "straight": lambda x: x,
    "hump": lambda x: 3 * np.exp(-(x**2)),
}
SETTINGS = {
    "plain": "Independent rows, and the same strength everywhere.",
    "strength": "Along `x`, the instrument's effect grows up to 4 times and the noise 2.7 times.",
    "clusters": f"Clusters of {CLUSTER_SIZE} share parts of Z, `x`, the confounder and the effect.",
    "dead": "The instrument does nothing where `x` is below -0.5.",
    "skewed": "The analyst sees exp(`x`), which is log-normal.",
    "weights": "Rows with a high confounder or a high `x` are oversampled, and weighted back.",
    "strata": "100 strata shift the instrument and the outcome.",
    "dose": "The treatment is a number.",
    "censored": "The outcome is the restricted mean of a time, which is often censored.",
}


@dataclass(frozen=True)
class Draw:
    """`x` is normal, even where the study has it skewed."""

    study: nbiv.Study
    x: Floats


def draw(setting: str, shape: Shape, n: int, rng: np.random.Generator) -> Draw:
    """The effect is 1 + shape(x). The confounder adds to the chance of treatment."""
    x, b, c, e, u, error = rng.normal(size=(6, n))
    push, flag = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    roles: dict[str, Any] = {}
    group, own, level = np.arange(n) // CLUSTER_SIZE, np.zeros(n), np.zeros(n)
    shared = rng.normal(size=(4, group[-1] + 1))[:, group]
    if setting == "clusters":
        x, u = ((3**0.5 * each + part) / 2 for each, part in ((x, shared[0]), (u, shared[1])))
        push, own = 0.75 * push + 0.25 * np.sign(shared[2]), shared[3] / 4
        roles = {"cluster": "group"}
    if setting == "strata":
        level = shared[0]
    if setting == "weights":
        # Half of the rows are drawn from a shifted law, and the weights are the densities' ratio.
        shifted = rng.integers(2, size=n)
        x, u, roles = x + 0.7 * shifted, u + 0.7 * shifted, {"weights": "w"}
    strength = {"strength": 0.1 + 0.3 * expit(1.5 * x), "dead": 0.4 * (x > -0.5)}.get(setting, 0.35)
    noise = 0.6 + expit(1.5 * x) if setting == "strength" else 1.0
    xi, effect = strength * push, 1 + shape(x) + own
    d = (rng.random(n) < 0.4 + xi + 0.2 * expit(2 * u)).astype(float)
    if setting == "dose":
        d, roles = 0.5 + xi + (u + rng.normal(size=n)) / 4, {"dose": True}
    residual = noise * (u + error) / 2
    y = d * effect + x / 2 + np.sin(b) + flag * c / 2 + level + residual
    columns = {"y": y, "d": d, "z": push + b / 4 + level / 2, "b": b, "c": c, "e": e, "flag": flag}
    frame = pd.DataFrame(columns).assign(
        x=np.exp(x) if setting == "skewed" else x,
        group=group.astype(str),
        w=2 / (1 + np.exp(0.7 * (x + u) - 0.49)),
    )
    if setting == "censored":
        # A fifth never have the event and the rest have it before the horizon, hence the 0.8.
        time = np.where(rng.random(n) < 0.2, np.inf, (y + d * effect * (1 / 0.8 - 1) + 12))
        end = rng.uniform(5, 40, n)
        frame = frame.assign(y=np.minimum(time, end), status=time <= end)
        roles = {"status": "status", "horizon": 24, "scale": "rmst"}
    strata = ["group"] if setting == "strata" else []
    return Draw(nbiv.Study(frame, "y", "d", "z", COVARIATES + strata, strata, **roles), x)
