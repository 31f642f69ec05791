"""One station as the closed classes see it, with the open classes summed out.

With k closed customers present, m open ones have the weight C(k + m, m) · ρ^m / (φ(1)···φ(k + m)).
The sum W(k) over m takes the place of 1 / (φ(1)···φ(k)), which leaves a closed network.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform_plugins.bcmp._network import (
    DENSE_PROBES,
    Floats,
    Network,
    Station,
    probes,
    running_sum,
)

MAX_QUEUE_LENGTH = 20_000_000
MAX_SERIES_TERMS = 400_000_000
NEGLIGIBLE = 1e-40


class Profile(NamedTuple):
    """Arrays over a station's total t: P(total = t), and E[count; total = t] for each closed
    chain and, in the last row, for the open classes. `open_counts` is their own distribution."""

    totals: Floats
    counts: Floats
    open_counts: Floats


class Queue:
    """`loads` come from the closed chains, and `most` is the number of their customers."""

    def __init__(self, network: Network, station: Station, budget: Budget) -> None:
        self.station, self._budget = station, budget
        self.loads, self.open_load = network.chain_loads(station), network.open_load(station)
        self.most = network.chains.most_closed(station.members)
        self._terms = 0
        if self.most > MAX_QUEUE_LENGTH:
            raise self._too_long()

    @cached_property
    def steady_from(self) -> int:
        """A count from which W is geometric, or `most` if there is none."""
        counts = probes(math.inf) if self.open_load else np.arange(1, max(self.most, 1) + 1)
        speeds = self.station.speeds(counts)
        changing = counts[~np.isclose(speeds, speeds[-1], rtol=1e-14, atol=0)]
        last = int(changing[-1]) if changing.size else 0
        return self.most if self.open_load and last >= DENSE_PROBES else min(last, self.most)

    @cached_property
    def steps(self) -> Floats:
        """log W(k + 1) / W(k), for k below `most`."""
        speeds = self.station.speeds(np.arange(1, self.most + 1))
        steps = -np.log(speeds)
        if self.open_load:
            head = self.steady_from
            steps[:head] += np.diff([self._series(k)[0] for k in range(head + 1)])
            steps[head:] = -np.log(speeds[head:] - self.open_load)
        return steps

    def open_given(self, closed: int) -> Floats:
        """The distribution of the number of open customers."""
        return self._series(closed)[1] if self.open_load else np.ones(1)

    def profile(self, chances: Floats, counts: Floats) -> Profile:
        """From P(k) and each chain's E[count; k], over the number k of closed customers."""
        sums = np.vstack((chances, counts, np.zeros((2, len(chances)))))
        if not self.open_load:
            return Profile(sums[0], sums[1:-1], np.ones(1))
        closed, sums = sums[:-2], np.zeros((len(sums), 0))
        for k in np.flatnonzero(chances > NEGLIGIBLE)[::-1].tolist():
            given = self.open_given(k)
            end = k + len(given)
            sums = np.pad(sums, ((0, 0), (0, end - sums.shape[1]))) if end > sums.shape[1] else sums
            for row in np.flatnonzero(closed[:, k]):
                sums[row, k:end] += closed[row, k] * given
            sums[-2, k:end] += chances[k] * given * np.arange(len(given))
            sums[-1, : len(given)] += chances[k] * given
        return Profile(sums[0], sums[1:-1], sums[-1])

    @cached_property
    def _slowest(self) -> Floats:
        """The least speed at each probe or beyond it."""
        return np.minimum.accumulate(self.station.speeds(probes(math.inf))[::-1])[::-1]

    def _series(self, closed: int) -> tuple[float, Floats]:
        """The logarithm of the sum over m, relative to its first term, and each term's share."""
        spare = 1 - self.open_load / self._slowest[-1]
        if not spare > 0:
            raise LimitError(f"the queue at '{self.station.name}' is not seen to be stable")
        length = int((closed * (1 - spare) + 14 * math.sqrt(closed) + 110) / spare)
        while True:
            self._budget.tick()
            self._terms += length
            if length > MAX_QUEUE_LENGTH or self._terms > MAX_SERIES_TERMS:
                raise self._too_long()
            present = np.arange(1, length + 1)
            growth = self.open_load * (closed + present) / present
            with np.errstate(divide="ignore"):
                logs = running_sum(np.log(growth / self.station.speeds(closed + present)))
            terms = np.exp(logs - logs.max())
            # Past the last term, no ratio of two terms exceeds this one.
            beyond = np.searchsorted(probes(math.inf), closed + length, side="right") - 1
            ratio = growth[-1] / self._slowest[beyond]
            if ratio < 1 and terms[-1] <= NEGLIGIBLE * (1 - ratio) * terms.sum():
                return logs.max() + math.log(terms.sum()), terms / terms.sum()
            length *= 2

    def _too_long(self) -> LimitError:
        return LimitError(f"the queue at '{self.station.name}' is too long to sum over")
