"""How a load-dependent station slows a customer down, knowing only the mean that it finds there.

The number found is taken to be distributed as if the rest of the network were one delay:
W(k) · s^k · M! / (M - k)! for M customers, with s fitted to the mean. For a single server and for
a delay the result does not depend on that guess.
"""

from __future__ import annotations

import numpy as np

from prodform_plugins.bcmp._network import Floats, running_sum
from prodform_plugins.bcmp._queue import Queue

_SPAN = 25.0
_SPACING = 0.02
_REFINEMENTS = 40


class Congestion:
    """`stretch` is the time that a unit of work takes; `line` holds a and b where it is a + b·k."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._stretches: Floats = np.arange(1.0, queue.most + 1) * np.exp(queue.steps)
        self._tables: dict[int, tuple[Floats, Floats]] = {}
        self.line: tuple[float, float] | None = None
        first = float(self._stretches[0])
        if queue.steady_from == 0:
            self.line = first, first
        elif np.allclose(self._stretches, first, rtol=1e-12, atol=0):
            self.line = first, 0.0

    def stretch(self, others: int, found: Floats) -> Floats:
        """For a customer who finds this mean number of `others` at the station."""
        if others not in self._tables:
            self._tables[others] = self._table(others)
        return np.interp(found, *self._tables[others])

    def distribution(self, mean: float) -> Floats:
        """The chance of each number of closed customers, given its mean."""
        logs = self._logs(self._queue.most)
        low, high = _bracket(logs)
        for _ in range(60):
            middle = (low + high) / 2
            chances = _tilted(logs, middle)
            below = chances @ np.arange(len(logs)) < mean
            low, high = (middle, high) if below else (low, middle)
        return chances

    def _logs(self, customers: int) -> Floats:
        return running_sum(self._queue.steps[:customers] + np.log(np.arange(customers, 0, -1)))

    def _table(self, others: int) -> tuple[Floats, Floats]:
        """Means and stretches, at points close enough for straight lines between them."""
        logs, stretches = self._logs(others), self._stretches[: others + 1]
        if not others:
            return np.zeros(1), stretches
        values = np.vstack((np.arange(others + 1), stretches))
        points = {s: values @ _tilted(logs, s) for s in _bracket(logs)}
        for _ in range(_REFINEMENTS):
            tilts = np.array(sorted(points))
            means, table = np.array([points[s] for s in tilts]).T
            wide = np.diff(np.log1p(means)) + np.abs(np.diff(np.log(table))) > _SPACING
            if not wide.any():
                break
            points |= {s: values @ _tilted(logs, s) for s in (tilts[:-1] + tilts[1:])[wide] / 2}
        return means, table


def _bracket(logs: Floats) -> tuple[float, float]:
    steps = np.diff(logs)
    return float(-steps.max() - _SPAN), float(-steps.min() + _SPAN)


def _tilted(logs: Floats, tilt: float) -> Floats:
    tilted = logs + tilt * np.arange(len(logs))
    chances = np.exp(tilted - tilted.max())
    return chances / chances.sum()
