"""Draws averages.png, for what-is-estimated.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

GROUPS, EFFECTS, COLOURS = ["Young", "Old"], np.array([2, 6]), ["#56B4E9", "#E69F00"]
WEIGHTS = {
    "2SLS: by how much the instrument moves them": [0.4, 0.1],
    "nbiv: by their numbers": [1, 1],
}

figure = Figure(figsize=(8, 3.2), layout="constrained")
for axis, (title, weights) in zip(figure.subplots(1, 2, sharey=True), WEIGHTS.items(), strict=True):
    shares = np.array(weights) / sum(weights)
    middles = shares.cumsum() - shares / 2
    axis.bar(middles, EFFECTS, shares, color=COLOURS, edgecolor="white")
    axis.axhline(shares @ EFFECTS, color="black", linestyle="--")
    axis.text(0.02, shares @ EFFECTS + 0.15, f"Average {shares @ EFFECTS:.1f}")
    axis.set_xticks(middles, [f"{name}\n{s:.0%}" for name, s in zip(GROUPS, shares, strict=True)])
    axis.set(xlim=(0, 1), xlabel="Weight")
    axis.set_title(title, fontsize=11)
    axis.spines[["top", "right"]].set_visible(False)
figure.axes[0].set_ylabel("The treatment's effect")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
