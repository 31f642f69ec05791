"""Convolution over the lattice of populations (Buzen; Reiser and Kobayashi).

An array holds a value for each population up to the network's, in order of total, and ends with
a 0 that stands for every population below the lattice. Nothing is ever subtracted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from prodform.plugin import Budget
from prodform_plugins.bcmp._network import Floats, log_factorials
from prodform_plugins.bcmp._tilt import Law

_SMALLEST_LOG = -700


class Lattice:
    """`counts[r]` is chain r's population at each point; `starts[t]` is the first of total t."""

    def __init__(self, populations: Sequence[int], budget: Budget) -> None:
        self._budget = budget
        shape = [population + 1 for population in populations]
        self.size = math.prod(shape)
        narrow = np.min_scalar_type(sum(populations))
        totals = reduce(np.add.outer, (np.arange(n, dtype=narrow) for n in shape)).ravel()
        # A stable order also puts N - n as far from the end as n is from the start.
        order = np.argsort(totals, kind="stable")
        places = np.empty(self.size, dtype=np.intp)
        places[order] = np.arange(self.size)
        self._widths = np.bincount(totals)
        self.starts = np.concatenate(([0], np.cumsum(self._widths)))
        self.counts = np.empty((len(shape), self.size), dtype=narrow)
        self._before = np.empty((len(shape), self.size), dtype=np.intp)
        factorials = log_factorials(sum(populations))
        self._log_ways = np.repeat(factorials, self._widths)
        for chain, length in enumerate(shape):
            stride = math.prod(shape[chain + 1 :])
            self.counts[chain] = counts = order // stride % length
            self._before[chain] = np.where(counts > 0, places[order - stride], self.size)
            self._log_ways -= factorials[counts]

    def weights(self, law: Law | None) -> Floats:
        """The array of one station, or of none."""
        array = np.zeros(self.size + 1)
        if law is None:
            array[0] = 1
            return array
        by_total = np.full(len(self._widths), -np.inf)
        by_total[: len(law.logs)] = law.logs
        logs = np.repeat(by_total, self._widths) + self._log_ways
        for counts, share in zip(self.counts, law.mix, strict=True):
            logs += counts * math.log(share) if share else np.where(counts, -np.inf, 0)
        np.exp(logs, out=array[:-1], where=logs > _SMALLEST_LOG)
        return array

    def joint(self, law: Law, others: Floats) -> Floats:
        """The weight of each population at a station, given the array of all the others."""
        return self.weights(law)[:-1] * others[-2::-1]

    def include(self, array: Floats, laws: Sequence[Law]) -> Floats:
        """The array with these stations added."""
        for law in laws:
            self._budget.tick("convolving")
            array = self._along_line(array, law) if len(self.counts) == 1 else self._add(array, law)
        return array

    def complements(self, array: Floats, laws: Sequence[Law]) -> Iterator[Floats]:
        """For each station in turn, the array with all the others added.

        Halving the list adds each station about log2(stations) times, the dear ones less often.
        """
        if len(laws) <= 1:
            yield from [array] * len(laws)
            return
        costs = np.cumsum([law.head + 1 for law in laws])
        half = 1 + int(np.abs(costs[:-1] - costs[-1] / 2).argmin())
        yield from self.complements(self.include(array, laws[half:]), laws[:half])
        yield from self.complements(self.include(array, laws[:half]), laws[half:])

    def _add(self, array: Floats, law: Law) -> Floats:
        """Horner's rule in the operator that adds one customer; a geometric tail is a recursion."""
        chains = np.flatnonzero(law.mix)
        head = law.head if law.ratio else int(np.flatnonzero(law.logs > _SMALLEST_LOG)[-1])
        result = math.exp(law.logs[head]) * array
        if law.ratio:
            before = self._before if len(chains) == len(law.mix) else self._before[chains]
            shares = law.ratio * law.mix[chains]
            for start, end in pairwise(self.starts[1:].tolist()):
                result[start:end] += shares @ result.take(before[:, start:end])
        for count in range(head - 1, -1, -1):
            self._budget.tick()
            # These values are still to be moved up by `count` customers.
            end = self.starts[-1 - count]
            shifted, result = result, math.exp(law.logs[count]) * array
            for chain in chains:
                result[:end] += law.mix[chain] * shifted.take(self._before[chain, :end])
        return result

    def _along_line(self, array: Floats, law: Law) -> Floats:
        """With one chain, the head is a plain convolution and the tail is summed by doubling."""
        size, head = self.size, law.head
        result = np.zeros(size + 1)
        result[head:size] = math.exp(law.logs[head]) * array[: size - head]
        shift = 1
        while shift < size and (power := law.ratio**shift):
            result[shift:size] += power * result[: size - shift]
            shift *= 2
        if (kept := np.flatnonzero(law.logs[:head] > _SMALLEST_LOG)).size:
            chances = np.exp(law.logs[kept[0] : kept[-1] + 1])
            result[kept[0] : size] += np.convolve(chances, array[:size])[: size - kept[0]]
        return result
