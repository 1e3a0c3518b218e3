"""A line on standard error that says how far a run is, and how long it has left."""

import sys
import time
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from nbiv.simulation.cells import Record


class Progress:
    """Rewrites one line on a terminal, and adds a line a minute to a log."""

    def __init__(self, names: Iterable[str]) -> None:
        self.left = Counter(names)
        self.total = self.left.total()
        self.done: Counter[str] = Counter()
        self.cost = dict.fromkeys(self.left, 0.0)
        self.failed = 0
        self.terminal = sys.stderr.isatty()
        self.start = self.shown = time.monotonic()

    def add(self, name: str, record: Record) -> None:
        self.left[name] -= 1
        self.done[name] += 1
        self.cost[name] += record.cpu_seconds
        self.failed += record.error is not None
        if time.monotonic() - self.shown >= (0.2 if self.terminal else 60):
            self.show()

    def seconds_left(self, elapsed: float) -> float:
        """Cells differ tenfold in cost, so each replicate to come counts as its cell's mean."""
        spent = sum(self.cost.values())
        if not spent:
            return elapsed * self.left.total() / self.done.total()
        typical = spent / self.done.total()
        ahead = sum(
            count * (self.cost[name] / self.done[name] if self.done[name] else typical)
            for name, count in self.left.items()
        )
        return elapsed * ahead / spent

    def show(self, last: bool = False) -> None:
        self.shown = time.monotonic()
        elapsed = self.shown - self.start
        line = f"{self.done.total():,} of {self.total:,} replicates, {self.failed:,} failed"
        line += f", {timedelta(seconds=round(elapsed))} gone"
        if self.done and not last:
            line += f", {timedelta(seconds=round(self.seconds_left(elapsed)))} left"
        if self.terminal:
            print(f"\r{line:<79}", end="\n" if last else "", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)
