"""Listing an agent's states, and the entries of its moves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from prodform.expr import ZERO, Expr, linear, var, where
from prodform.ir import Automaton, Model
from prodform.views.agents._agent import MAX_DENSE, Agent
from prodform.views.agents._moves import (
    Entries,
    Ints,
    Move,
    Tail,
    Unsuitable,
    fire,
    substituted,
)
from prodform.views.agents._queue import Queue, Step

MAX_LISTED = 1_000_000
_SHORT_RANGE = 1000
_DEEP_SEARCH = 32
# How many values of a tail are listed, for conditions to be tried on.
_PROBES = 8


class Agents:
    """Builds the agents of one model. Unbounded counters that move alike are listed once."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._counters: dict[tuple[object, ...], Agent] = {}

    def title(self, names: Sequence[str]) -> str:
        """What a message calls the agent."""
        group = self._model[names[0]].group
        if len(names) > 1 and group and len(self._model.groups[group]) == len(names):
            return group
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    def build(self, names: Sequence[str], moves: Sequence[Move]) -> Agent:
        """The agent of these automata. Raises `Unsuitable` if its states cannot be listed."""
        automata = [_started_in_range(self._model[name]) for name in names]
        if len(names) > 1:
            title = self.title(names)
            return _from_box(title, automata, moves) or _explored(title, automata, moves)
        (own,) = automata
        if own.low is not None and own.high is not None and own.high - own.low < _SHORT_RANGE:
            return _listed(own, moves, own.low, own.high)
        memo: dict[Expr, Expr] = {}
        renamed = tuple(_in_n(move, own.name, memo) for move in moves)
        key = (own.low, own.high, own.initial, renamed)
        if key not in self._counters:
            self._counters[key] = _counter(own._replace(name="n"), renamed, own.name)
        return Agent(own.name, (own.name,), *self._counters[key][2:])


def _started_in_range(own: Automaton) -> Automaton:
    """Where a test picks the initial states, `initial` need not be in the range."""
    if own.low is not None and own.initial < own.low:
        return own._replace(initial=own.low)
    return own if own.high is None or own.initial <= own.high else own._replace(initial=own.high)


def _in_n(move: Move, name: str, memo: dict[Expr, Expr]) -> Move:
    rules = (substituted(rule, {name: var("n")}, memo) for rule in move)
    return tuple(r._replace(updates=tuple(("n", value) for _, value in r.updates)) for r in rules)


def _listed(own: Automaton, moves: Sequence[Move], low: int, high: int) -> Agent:
    rows = np.arange(low, high + 1)[:, None]
    numbers, sources, values, weights = fire(moves, (own.name,), rows)
    targets = np.where((values[:, 0] >= low) & (values[:, 0] <= high), values[:, 0] - low, -1)
    entries = Entries(numbers, sources, targets, weights)
    return Agent(own.name, (own.name,), rows, own.initial - low, entries)


def _counter(own: Automaton, moves: Sequence[Move], title: str) -> Agent:
    """A counter `n` of wide or open range: the values that matter, and the tail if it has one."""
    bottom = min(own.initial, 0) - _SHORT_RANGE if own.low is None else own.low
    tail = Tail("n", own.initial)
    steps, head = [], own.initial
    for number, move in enumerate(moves):
        for rule in map(tail.rule, move):
            if (rate := where(rule.guard, rule.weight, 0)) is ZERO:
                continue
            form = linear(rule.updates[0][1] if rule.updates else var("n"))
            if form is None or form[0] not in ({}, {"n": 1}):
                if own.high is None:
                    raise Unsuitable(f"{title} is unbounded, and moves by no fixed amount")
                form = ({"n": 1}, 1)
            steps.append(Step(number, rate, int(form[1]) if form[0] else None))
            head = max(head, head if form[0] else int(form[1]))
    head = max(head, tail.start)
    rises = any((step.shift or 0) > 0 for step in steps)
    if own.high is not None:
        head = own.high if rises else min(head, own.high)
    _require_few(head - bottom, title)
    _, sources, values, _ = fire(moves, ("n",), np.arange(bottom, head + 1)[:, None])
    low = _floor(sources + bottom, values[:, 0], bottom, own.initial)
    if own.low is None and low == bottom:
        raise Unsuitable(f"{title} has no lower bound")
    if not rises or own.high is not None:
        top = int(values.max(initial=head))
        top = top if own.high is None else min(top, own.high)
        _require_few(top - low, title)
        return _listed(own, moves, low, top)
    top = head + max(abs(step.shift or 0) for step in steps) + _PROBES
    _require_few(top - low, title)
    agent = _listed(own, moves, low, top)
    return agent._replace(
        queue=Queue(low, head - low, agent.size, len(moves), agent.entries, steps)
    )


def _floor(sources: Ints, targets: Ints, bottom: int, initial: int) -> int:
    """The highest value, not above the initial one, that no transition falls through."""
    lowest = np.full(initial - bottom + 1, initial)
    np.minimum.at(lowest, np.minimum(sources, initial) - bottom, targets)
    holds = np.minimum.accumulate(lowest[::-1])[::-1] >= np.arange(bottom, initial + 1)
    return bottom + int(np.flatnonzero(holds).max(initial=0))


def _require_few(count: int, title: str) -> None:
    if count > MAX_LISTED:
        raise Unsuitable(f"{title} would need more than {MAX_LISTED:,} of its values listed")


def _from_box(title: str, automata: Sequence[Automaton], moves: Sequence[Move]) -> Agent | None:
    """Fire in every declared state at once, if they are few and a search would take many levels."""
    ranges = [(own.low, own.high) for own in automata]
    sizes = [math.inf if low is None or high is None else high - low + 1 for low, high in ranges]
    if max(sizes) < _DEEP_SEARCH or math.prod(sizes) > MAX_DENSE:
        return None
    names, lows = tuple(own.name for own in automata), np.array(ranges)[:, 0]
    # The longest range varies slowest, which keeps the matrices narrow.
    axes = np.argsort(sizes, kind="stable")[::-1]
    shape = [int(sizes[axis]) for axis in axes]
    rows = np.indices(shape).reshape(len(names), -1).T[:, axes.argsort()] + lows

    def place(values: Ints) -> Ints:
        offsets = (values - lows)[..., axes]
        inside = ((offsets >= 0) & (offsets < shape)).all(axis=-1)
        return np.where(inside, np.ravel_multi_index(tuple(offsets.T), shape, mode="clip"), -1)

    numbers, sources, values, weights = fire(moves, names, rows)
    initial = int(place(np.array([own.initial for own in automata])))
    agent = Agent(title, names, rows, initial, Entries(numbers, sources, place(values), weights))
    return agent.restricted(agent.reached())


def _explored(title: str, automata: Sequence[Automaton], moves: Sequence[Move]) -> Agent:
    """The states that several automata reach together, breadth first."""
    names = tuple(automaton.name for automaton in automata)
    low = [-np.inf if automaton.low is None else automaton.low for automaton in automata]
    high = [np.inf if automaton.high is None else automaton.high for automaton in automata]
    places = {tuple(automaton.initial for automaton in automata): 0}
    found, done = [], 0
    while done < len(places):
        if len(places) > MAX_DENSE:
            raise Unsuitable(f"{title} has more than {MAX_DENSE:,} states")
        frontier = np.array(list(places)[done:])
        numbers, sources, values, weights = fire(moves, names, frontier)
        inside = ((values >= low) & (values <= high)).all(axis=1)
        targets = np.full(len(values), -1)
        targets[inside] = [
            places.setdefault(tuple(v), len(places)) for v in values[inside].tolist()
        ]
        found.append((numbers, sources + done, targets, weights))
        done += len(frontier)
    entries = Entries(*map(np.concatenate, zip(*found, strict=True)))
    return Agent(title, names, np.array(list(places)), 0, entries)
