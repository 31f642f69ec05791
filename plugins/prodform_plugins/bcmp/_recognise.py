"""Finding a BCMP network in a model: chains from the moves, stations from what the rates read."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from prodform.expr import ONE, Expr, substitute
from prodform.ir import Model
from prodform.plugin import Context, Declined
from prodform.views.counters import ARGUMENT, Counters, Move, counters, solve_traffic
from prodform_plugins.bcmp._network import Chains, Network, Station, at, probes, proportion


class _Hop(NamedTuple):
    """A move of one customer. None is the outside."""

    move: Move
    source: str | None
    target: str | None


class _Miss(Exception):
    def __init__(self, move: Move, fault: str, *, close: bool = True) -> None:
        self.declined = Declined(f"{move.event.label} {fault}", close, move.event.position)


def recognise(context: Context) -> Network | Declined:
    """The model as a network, or the first condition that fails. Call it through `once`."""
    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    if view.model.initial_test is not None:
        return Declined("the model has several initial states")
    try:
        return _network(view)
    except _Miss as miss:
        return miss.declined


def _network(view: Counters) -> Network:
    model = view.model
    hops = [_hop(move) for move in view.moves]
    groups = _connected(hops)
    places: dict[str, int | None] = {}
    populations: list[int] = []
    for group in groups:
        names = [name for hop in group for name in (hop.source, hop.target)]
        places |= dict.fromkeys(filter(None, names), None if None in names else len(populations))
        if None not in names:
            populations.append(sum(model.initial[name] for name in set(filter(None, names))))
    chains = Chains({n: places[n] for n in model.index if n in places}, tuple(populations))
    for hop in hops:
        _check_guard(hop, chains, view)
    stations = _Stations(model, chains)
    loads: dict[str, float] = {}
    for group in groups:
        loads |= _loads(group, [stations.constant(hop) for hop in group])
    fixed = {name: value for name, value in model.initial.items() if name not in places}
    return Network(stations.found(), chains, loads, fixed)


def _hop(move: Move) -> _Hop:
    ends = {step: name for name, step in move.shift.items()}
    if len(ends) < len(move.shift) or not ends.keys() <= {-1, 1}:
        raise _Miss(move, "does not move a single customer", close=False)
    if move.rest:
        names = ", ".join(move.rest[0].variables[:4])
        raise _Miss(move, f"depends on {names} together, and not through their sum", close=False)
    return _Hop(move, ends.get(-1), ends.get(1))


def _connected(hops: Sequence[_Hop]) -> list[list[_Hop]]:
    """The hops of each chain. All that is open counts as one."""
    touching: dict[str | None, list[_Hop]] = {}
    for hop in hops:
        for end in (hop.source, hop.target):
            touching.setdefault(end, []).append(hop)
    groups, seen = [], set()
    for start in touching:
        queue = [] if start in seen else [start]
        seen.add(start)
        for node in queue:
            ends = dict.fromkeys(end for hop in touching[node] for end in (hop.source, hop.target))
            queue += [end for end in ends if end not in seen]
            seen.update(ends)
        if queue:
            groups.append([hop for node in queue for hop in touching[node] if hop.source == node])
    return groups


def _check_guard(hop: _Hop, chains: Chains, view: Counters) -> None:
    """A customer must be free to move whenever there is one."""
    move, source = hop.move, hop.source
    for name in move.shift:
        if view.ranges[name].low != 0 or view.ranges[name].high < chains.most([name]):
            raise _Miss(move, f"changes {name}, which has no room for every customer", close=False)
    for coordinate, (low, high) in move.bounds.items():
        names = [name for name, _ in coordinate]
        if not all(name in chains.of for name in names):
            raise _Miss(move, f"waits for {', '.join(names[:4])}", close=False)
        least, most = chains.span(coordinate, source)
        if low > least or high < most:
            raise _Miss(move, f"can be blocked by {' + '.join(names[:4])}", close=False)
    own = ((source or "", 1),)
    guarded = own in move.bounds and move.bounds[own].low > 0
    if source and not guarded and at(move.factors.get(own, ONE), np.zeros(1, np.int64))[0]:
        raise _Miss(move, f"can fire when {source} is empty", close=False)


class _Stations:
    """Collects the stations, as the rates of the moves reveal them."""

    def __init__(self, model: Model, chains: Chains) -> None:
        self._model, self._chains = model, chains
        self._of: dict[str, Station] = {}
        self._checked: set[tuple[Expr, float]] = set()

    def found(self) -> tuple[Station, ...]:
        return tuple(dict.fromkeys(self._of[name] for name in self._chains.of))

    def constant(self, hop: _Hop) -> float:
        """The move's rate, as a multiple of its class's share of the station's speed."""
        move, source = hop.move, hop.source
        if source is None:
            if move.factors:
                raise _Miss(move, "brings customers at a rate that depends on the state")
            return move.scale
        members, scale, function = self._read(move, source)
        if source not in self._of:
            self._add(move, members, function)
        station = self._of[source]
        same = proportion(function, station.function, self._chains.most(members))
        if station.members != members or same is None or not same * scale > 0:
            raise _Miss(move, f"does not follow the load of '{station.name}' as its other moves do")
        return move.scale * scale * same

    def _read(self, move: Move, source: str) -> tuple[tuple[str, ...], float, Expr]:
        """The counters at the source's station, a constant, and the station's function."""
        factors = dict(move.factors)
        own = factors.pop(((source, 1),), ONE)
        if not factors:
            return (source,), 1.0, own
        coordinate, function = factors.popitem()
        names = [name for name, _ in coordinate]
        most = self._chains.most([source])
        if source not in names and most == 1:
            # The view has put 1 for a counter that can be nothing else.
            names, function = [*names, source], substitute(function, {"n": ARGUMENT - 1})
        plain = all(weight == 1 and name in self._chains.of for name, weight in coordinate)
        if factors or source not in names or not plain:
            other = next(name for name in names if name != source)
            raise _Miss(move, f"has a rate that reads {other}, and not as one of its station")
        scale = proportion(own, ARGUMENT, most)
        if scale is None:
            raise _Miss(move, f"does not give {source} its share of the station, count / total")
        return tuple(sorted(names, key=self._model.index.__getitem__)), scale, function

    def _add(self, move: Move, members: tuple[str, ...], function: Expr) -> None:
        groups = {self._model[name].group for name in members}
        named = len(members) > 1 and len(groups) == 1 and len(self._model.groups) > 1
        station = Station((named and groups.pop()) or " + ".join(members), members, function)
        for name in members:
            if self._of.setdefault(name, station) is not station:
                raise _Miss(move, f"shares a server with {name}, whose own rate does not say so")
        most = self._chains.most(members)
        if (function, most) not in self._checked:
            self._checked.add((function, most))
            # Far out in an open queue, a function may overflow or vanish in a double.
            counts = probes(most if most < math.inf else 64)
            speeds = station.speeds(counts)
            if (stalled := counts[~((speeds > 0) & (speeds < np.inf))]).size:
                raise _Miss(move, f"has no positive rate with {stalled[0]} at '{station.name}'")


def _loads(hops: Sequence[_Hop], rates: Sequence[float]) -> Mapping[str, float]:
    """One chain's solution of the traffic equations."""
    ends = dict.fromkeys(end for hop in hops for end in (hop.source, hop.target))
    places = {end: place for place, end in enumerate(sorted(ends, key=bool))}
    links = ((places[h.source], places[h.target], r) for h, r in zip(hops, rates, strict=True))
    solution = solve_traffic(len(places), links)
    if solution is None:
        raise _Miss(hops[0].move, "is in a chain whose customers cannot all come back", close=False)
    if None not in places:
        solution = solution / solution.max()
    return {name: load for name, load in zip(places, solution.tolist(), strict=True) if name}
