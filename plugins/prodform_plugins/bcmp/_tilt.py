"""Scaling against overflow.

Multiplying one closed chain's loads by a constant changes no probability. The constants are
chosen so that the stations, taken as independent, hold each chain's population on average. Every
weight is then a probability, and the normalising constant is the chance of a typical outcome. So
nothing overflows, and whatever underflows is too small to matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prodform_plugins.bcmp._network import Floats, running_sum
from prodform_plugins.bcmp._queue import Queue

_MOST_STEPS = 500
_LONGEST_STEP = 4.0


class Law(NamedTuple):
    """A station by itself: it holds k customers with the chance exp(`logs[k]`), and each is of a
    chain drawn from `mix`. From `head` on, the chances fall by `ratio`, unless that is 0."""

    logs: Floats
    mix: Floats
    head: int
    ratio: float


class _Series:
    """The sum of W(k) · ρ^k for one station."""

    def __init__(self, queue: Queue, chains: Sequence[int]) -> None:
        with np.errstate(divide="ignore"):
            self.log_loads = np.log(queue.loads[list(chains)])
        self.logs = running_sum(queue.steps)
        has_tail = queue.steady_from <= queue.most // 2
        self.head = queue.steady_from if has_tail else queue.most
        self.step = float(queue.steps[-1]) if has_tail else -math.inf

    def load(self, tilt: Floats) -> tuple[float, Floats]:
        """log ρ, and each chain's part in ρ."""
        logs = self.log_loads + tilt
        total = float(np.logaddexp.reduce(logs))
        return total, np.exp(logs - total)

    def moments(self, load: float) -> tuple[float, float, float]:
        """The logarithm of the sum, and the mean and variance of k."""
        if load + self.step >= 0:
            return math.inf, 0, 0
        counts = np.arange(self.head + 1.0)
        logs = self.logs[: self.head + 1] + load * counts
        spare = -math.expm1(load + self.step)
        logs[-1] -= math.log(spare)
        counts[-1] += (1 - spare) / spare
        chances = np.exp(logs - logs.max())
        total = chances.sum()
        mean = chances @ counts / total
        spread = chances @ (counts - mean) ** 2 + chances[-1] * (1 - spare) / spare**2
        return logs.max() + math.log(total), mean, spread / total

    def law(self, tilt: Floats) -> Law:
        load, mix = self.load(tilt)
        logs = self.logs + load * np.arange(len(self.logs)) - self.moments(load)[0]
        return Law(logs, mix, self.head, math.exp(load + self.step))


def laws(queues: Sequence[Queue], chains: Sequence[int], populations: Sequence[int]) -> list[Law]:
    """Each station's law at the saddle point, found by Newton's method on a convex function."""
    series = [_Series(queue, chains) for queue in queues]
    # Aim just short of the population, which one station may be unable to exceed.
    wanted = np.array(populations) * (1 - 0.25 / sum(populations))
    zero = np.zeros(len(chains))
    tilt = zero - max(each.load(zero)[0] + max(each.step, each.logs[1]) for each in series) - 1
    value, slope, curvature = _objective(series, tilt, wanted)
    for _ in range(_MOST_STEPS):
        step = -np.linalg.solve(curvature + 1e-9 * np.eye(len(tilt)), slope)
        if -slope @ step < 1e-2:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        while not (trial := _objective(series, tilt + step, wanted))[0] <= value:
            step /= 2
        tilt, (value, slope, curvature) = tilt + step, trial
    return [each.law(tilt) for each in series]


def _objective(
    series: Sequence[_Series], tilt: Floats, wanted: Floats
) -> tuple[float, Floats, Floats]:
    value, slope, curvature = float(-wanted @ tilt), -wanted, np.zeros((len(tilt), len(tilt)))
    for each in series:
        load, mix = each.load(tilt)
        log_sum, mean, variance = each.moments(load)
        value, slope = value + log_sum, slope + mean * mix
        curvature += np.diag(mean * mix) + (variance - mean) * np.outer(mix, mix)
    return value, slope, curvature
