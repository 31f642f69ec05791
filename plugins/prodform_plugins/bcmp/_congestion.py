"""How a load-dependent station slows a customer down, knowing only the mean that it finds there.

The number found is taken to be distributed as if the rest of the network were one delay:
W(k) · s^k · M! / (M - k)! for M customers, with s fitted to the mean. For a single server and for
a delay the result does not depend on that guess.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform_plugins.bcmp._network import Floats, running_sum
from prodform_plugins.bcmp._queue import Queue

_SPAN = 25.0
_BEND, _WIDTH = 0.01, 0.25
_BISECTIONS = 50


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
        low, high = _extremes(logs)
        for _ in range(_BISECTIONS):
            middle = _between(logs, low, high)
            low, high = (middle, high) if middle.mean < mean else (low, middle)
        return np.pad(middle.chances, (middle.start, len(logs) - middle.end))

    def _logs(self, customers: int) -> Floats:
        return running_sum(self._queue.steps[:customers] + np.log(np.arange(customers, 0, -1)))

    def _table(self, others: int) -> tuple[Floats, Floats]:
        """Means and stretches, at points close enough for straight lines between them."""
        if not others:
            return np.zeros(1), self._stretches[:1]
        logs = self._logs(others)
        points = list(_extremes(logs))
        for _ in range(_BISECTIONS):
            means = np.array([point.mean for point in points])
            table = np.array([p.chances @ self._stretches[p.start : p.end] for p in points])
            bent = np.abs(np.diff(np.log(table / (1 + means)))) > _BEND
            wide = np.flatnonzero(bent | (np.diff(np.log1p(means)) > _WIDTH))
            if not wide.size:
                break
            points += [_between(logs, points[i], points[i + 1]) for i in wide]
            points.sort(key=lambda point: point.tilt)
        return means, table


class _Tilted(NamedTuple):
    """The distribution for s = exp(`tilt`). It has next to no mass outside `start` to `end`."""

    tilt: float
    start: int
    end: int
    chances: Floats
    mean: float


def _tilted(logs: Floats, tilt: float, start: int, end: int) -> _Tilted:
    tilted = logs[start:end] + tilt * np.arange(start, end)
    first, last = np.flatnonzero(tilted > tilted.max() - 2 * _SPAN)[[0, -1]].tolist()
    chances = np.exp(tilted[first : last + 1] - tilted.max())
    chances /= chances.sum()
    start, end = start + first, start + last + 1
    return _Tilted(tilt, start, end, chances, float(chances @ np.arange(start, end)))


def _between(logs: Floats, low: _Tilted, high: _Tilted) -> _Tilted:
    return _tilted(logs, (low.tilt + high.tilt) / 2, low.start, high.end)


def _extremes(logs: Floats) -> tuple[_Tilted, _Tilted]:
    """The station all but empty, and all but full."""
    steps = np.diff(logs)
    low, high = -steps.max() - _SPAN, -steps.min() + _SPAN
    return _tilted(logs, low, 0, len(logs)), _tilted(logs, high, 0, len(logs))
