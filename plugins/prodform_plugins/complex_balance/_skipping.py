"""Skip blocking: a customer passes through a full station as if it had been served.

The chain is then the unlimited network watched only while every station is within its capacity,
so it keeps that network's form (van Dijk's jump-over protocol).
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from prodform.ir import Sum, sum_expr
from prodform.plugin import Declined
from prodform.views.counters import Counters, Interval, Move


def without_skipping(view: Counters) -> Counters | Declined | None:
    """The network with no limit at the stations that customers skip. None if there are none."""
    if any(abs(step) > 1 for move in view.moves for step in move.shift.values()):
        return None
    capacities: dict[Sum, float] = {}
    for move in view.moves:
        for station, (_, high) in move.bounds.items():
            if _change(move, station) == 1 and high < math.inf:
                capacities[station] = max(capacities.get(station, 0), high + 1)
    direct: list[Move] = []
    onward: dict[Sum, list[Move]] = {}
    for move in view.moves:
        full = [
            station
            for station, (low, _) in move.bounds.items()
            if low == capacities.get(station) and not _change(move, station)
        ]
        if not full:
            direct.append(move)
        elif len(full) == 1:
            onward.setdefault(full[0], []).append(move)
    if not onward:
        return None
    for station, moves in onward.items():
        fault = _misrouted(station, direct, moves)
        if fault is not None:
            # With room for one it is as likely a switch as a station.
            return fault if capacities[station] > 1 else None
    lifted = {station: capacities[station] for station in onward}
    members = {name for station in lifted for name, _ in station}
    ranges = {n: Interval(r.low) if n in members else r for n, r in view.ranges.items()}
    return replace(
        view, moves=tuple(_lift(move, lifted, members) for move in direct), ranges=ranges
    )


def _change(move: Move, station: Sum) -> int:
    return sum(weight * move.shift.get(name, 0) for name, weight in station)


def _misrouted(station: Sum, direct: Sequence[Move], onward: Sequence[Move]) -> Declined | None:
    """Whether those who find only this station full fare otherwise than those it has served.

    The host's check covers the states in which several stations are full.
    """
    actual: dict[frozenset[tuple[str, int]], float] = {}
    for move in onward:
        key = frozenset(move.shift.items())
        actual[key] = actual.get(key, 0) + move.scale
    expected = dict.fromkeys(actual, 0.0)
    for name, _ in station:
        leaving = [move for move in direct if move.shift.get(name, 0) < 0]
        service = sum(move.scale for move in leaving)
        for entering in (move for move in direct if move.shift.get(name, 0) > 0):
            for move in leaving:
                shift = Counter(entering.shift)
                shift.update(move.shift)
                key = frozenset(item for item in shift.items() if item[1])
                expected[key] = expected.get(key, 0) + entering.scale * move.scale / service
    if all(math.isclose(actual.get(key, 0), rate) for key, rate in expected.items() if key):
        return None
    return Declined(
        f"customers who find {sum_expr(station)} full do not all go on as if they had been "
        "served there",
        close=True,
        position=onward[0].event.position,
    )


def _lift(move: Move, stations: Mapping[Sum, float], members: Collection[str]) -> Move:
    bounds = {
        s: Interval(interval.low)
        if s in stations or (len(s) == 1 and s[0][0] in members)
        else interval
        for s, interval in move.bounds.items()
    }
    return move._replace(bounds=bounds)
