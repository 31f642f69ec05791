"""In the long run no sum of automata drifts: its gains and losses balance.

Fast events may move customers about within a cluster of stations, and balance every state and
every station to 15 digits, whatever share of the customers the factors give to the cluster. So
the events are eliminated from the fastest down, which leaves sums that only slower ones change.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prodform._sets.invariants import Row, cancel

_STIFF = 100.0
_UNDERFLOW = 1e-250


class Flow(NamedTuple):
    """How often some transitions fire, and the least and most that they add to each automaton."""

    rate: float
    shifts: dict[str, tuple[int, int]]


def worst_drift(flows: Iterable[Flow]) -> tuple[float, dict[str, int]]:
    """The largest `|gains - losses| / (gains + losses)` of a sum, and that sum's weights."""
    flows = sorted((flow for flow in flows if flow.rate > 0), key=lambda flow: -flow.rate)
    if not flows or flows[0].rate < _STIFF * flows[-1].rate:
        return 0.0, {}
    rates: list[float] = []
    vague: set[int] = set()
    columns: dict[str, dict[int, int]] = {}
    for rate, shifts in flows:
        own = len(rates)
        rates.append(rate)
        for name, (least, most) in shifts.items():
            if least != most:
                # A shift that varies may explain any drift up to its size.
                vague.add(len(rates))
                columns.setdefault(name, {})[len(rates)] = max(-least, most)
                rates.append(rate)
            elif least:
                columns.setdefault(name, {})[own] = least

    def gap(row: Row) -> float:
        terms = {place: times * rates[place] for place, times in row[1].items()}
        net = abs(math.fsum(term for place, term in terms.items() if place not in vague))
        slack = math.fsum(abs(terms[place]) for place in vague.intersection(terms))
        gross = math.fsum(map(abs, terms.values()))
        return (net - slack) / gross if gross > _UNDERFLOW else 0.0

    gaps = ((gap(row), row[0]) for row in _echelon(columns))
    return max(gaps, key=lambda item: item[0], default=(0.0, {}))


def _echelon(columns: dict[str, dict[int, int]]) -> Iterator[Row]:
    """Sums of automata, of which no two are first changed by the same flow."""
    pivots: dict[int, Row] = {}
    for name, column in columns.items():
        row: Row = {name: 1}, column
        while row[1] and (first := min(row[1])) in pivots:
            row = cancel(row, pivots[first], first)
        if row[1]:
            pivots[min(row[1])] = row
            yield row
