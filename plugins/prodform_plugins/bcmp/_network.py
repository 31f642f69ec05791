"""A BCMP network in the solver's terms.

Each counter is one class at one station, and belongs to a *chain*: the counters between which its
customers move. A station that holds n customers works at the *speed* φ(n), shared equally among
them. A counter's *load* is its rate of visits times its mean work; in a closed chain, only up to
a common factor. The weight of a station is n! / (φ(1)···φ(n)) · Π load^count / count!.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from prodform.expr import Expr, evaluate
from prodform.ir import Sum

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

DENSE_PROBES = 2**14


@dataclass(frozen=True, eq=False)
class Station:
    """`function` is φ(n) for a station with one counter, and φ(n) / n for one with several."""

    name: str
    members: tuple[str, ...]
    function: Expr

    @cached_property
    def total(self) -> Sum:
        return tuple(sorted((name, 1) for name in self.members))

    def speeds(self, counts: Integers) -> Floats:
        return at(self.function, counts) * (counts if len(self.members) > 1 else 1)


@dataclass(frozen=True)
class Chains:
    """`of` gives each counter's place in `populations`, or None if its chain is open."""

    of: Mapping[str, int | None]
    populations: tuple[int, ...]

    def closed(self, names: Iterable[str]) -> list[int]:
        """The closed chains of these counters."""
        return sorted({chain for name in names if (chain := self.of[name]) is not None})

    def most_closed(self, names: Iterable[str]) -> int:
        return sum(self.populations[chain] for chain in self.closed(names))

    def most(self, names: Iterable[str]) -> float:
        """The largest sum of these counters."""
        names = tuple(names)
        return math.inf if any(self.of[n] is None for n in names) else self.most_closed(names)

    def span(self, coordinate: Sum, present: str | None) -> tuple[float, float]:
        """Bounds on a sum, in the states where the counter `present` is positive."""
        weights = dict(coordinate)
        if min(weights.values()) < 0:
            return -math.inf, math.inf
        most = self.most(weights)
        if present is not None and present not in weights:
            most -= self.of[present] in self.closed(weights)
        return weights.get(present or "", 0), most * max(weights.values())


@dataclass(frozen=True, eq=False)
class Network:
    """`fixed` holds the automata that never change."""

    stations: tuple[Station, ...]
    chains: Chains
    loads: Mapping[str, float]
    fixed: Mapping[str, int]

    def open_load(self, station: Station) -> float:
        return math.fsum(self.loads[n] for n in station.members if self.chains.of[n] is None)

    def chain_loads(self, station: Station) -> Floats:
        """The station's load from each closed chain."""
        loads = np.zeros(len(self.chains.populations))
        for name in station.members:
            if (chain := self.chains.of[name]) is not None:
                loads[chain] += self.loads[name]
        return loads


def at(function: Expr, counts: Integers) -> Floats:
    """A function of `n` at these values."""
    return np.broadcast_to(np.asarray(evaluate(function, {"n": counts}), float), counts.shape)


@lru_cache(maxsize=64)
def probes(most: float) -> Integers:
    """Every count from 1 up to a point, then ever sparser runs of counts, as far as `most`."""
    dense = np.arange(1, min(most, DENSE_PROBES) + 1, dtype=np.int64)
    if most <= DENSE_PROBES:
        return dense
    ends = np.geomspace(DENSE_PROBES, min(most, 1e15), 200).round().astype(np.int64)
    sparse = np.unique(ends[:, None] - np.arange(8))
    return np.concatenate((dense, sparse[sparse > DENSE_PROBES]))


def proportion(function: Expr, other: Expr, most: float) -> float | None:
    """The constant c with function(n) = c · other(n) for n from 1 to `most`, if there is one."""
    if function is other:
        return 1.0
    counts = probes(max(most, 1))
    with np.errstate(all="ignore"):
        ratios = at(function, counts) / at(other, counts)
        alike = (np.abs(ratios - ratios[0]) <= 1e-13 * abs(ratios[0])).all()
    return float(ratios[0]) if alike else None


def log_factorials(most: int) -> Floats:
    return running_sum(np.log(np.arange(1, most + 1)))


def running_sum(steps: Floats) -> Floats:
    """0 and the partial sums. Extended precision, where there is one, keeps them from drifting."""
    return np.concatenate(([0.0], np.cumsum(steps, dtype=np.longdouble).astype(np.float64)))
