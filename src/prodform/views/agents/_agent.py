"""An agent's listed states, its matrices, and its factor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prodform._certificate import Factor, GroupFactor
from prodform.expr import ZERO, Expr, linear, var, where
from prodform.ir import Automaton, Model
from prodform.views.agents._moves import (
    Entries,
    Floats,
    Ints,
    Move,
    Tail,
    Unsuitable,
    fire,
    substituted,
)
from prodform.views.agents._queue import Queue, Step
from prodform.views.stationary import log_stationary_sparse

MAX_LISTED = 1_000_000
MAX_DENSE = 1500
_SHORT_RANGE = 1000
# How many values of a tail are listed, for conditions to be tried on.
_PROBES = 8


class Agent(NamedTuple):
    """A small chain. `rows[i]` holds the values of the automata `names` in state i.

    With a `queue` the agent is an unbounded counter, and the rows are only its first values.
    """

    name: str
    names: tuple[str, ...]
    rows: Ints
    initial: int
    entries: Entries
    queue: Queue | None = None

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def complete(self) -> int:
        """The number of leading states whose transitions in and out are all listed."""
        return self.size - (self.queue.reach if self.queue else 0)

    @property
    def is_birth_death(self) -> bool:
        _, sources, targets, _ = self.entries
        return bool(((np.abs(targets - sources) <= 1) | (targets < 0)).all())

    def state(self, place: int) -> dict[str, int]:
        return dict(zip(self.names, self.rows[place].tolist(), strict=True))

    def using(self, moves: ArrayLike) -> Agent:
        """The agent with only these of its moves."""
        return self._replace(
            entries=self.entries.where(np.isin(self.entries.moves, moves, kind="table"))
        )

    def restricted(self, kept: NDArray[np.bool_]) -> Agent:
        """The agent on some of its states. Unless that is all of them, it is finite."""
        if kept.all():
            return self
        if self.queue and kept[-1]:
            raise Unsuitable(f"{self.name} is unbounded and skips some values")
        places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        moves, sources, targets, weights = self.entries.where(kept[self.entries.sources])
        entries = Entries(moves, places[sources], places[targets], weights)
        return Agent(self.name, self.names, self.rows[kept], int(places[self.initial]), entries)

    def reached(self, backwards: bool = False) -> NDArray[np.bool_]:
        """The states that the initial one leads to; or those that lead to it."""
        _, sources, targets, _ = self.entries.where(self.entries.targets >= 0)
        if backwards:
            sources, targets = targets, sources
        places = np.arange(self.size)
        if self.is_birth_death:
            up = np.bincount(sources[targets > sources], minlength=self.size) > 0
            down = np.bincount(sources[targets < sources], minlength=self.size) > 0
            top = places[~up & (places >= self.initial)].min()
            return (places <= top) & (places >= places[~down & (places <= self.initial)].max())
        sources, targets = np.divmod(np.unique(sources * self.size + targets), self.size)
        bounds, onward = np.searchsorted(sources, range(self.size + 1)).tolist(), targets.tolist()
        seen, pending = {self.initial}, [self.initial]
        while pending:
            state = pending.pop()
            fresh = [to for to in onward[bounds[state] : bounds[state + 1]] if to not in seen]
            seen.update(fresh)
            pending += fresh
        return np.bincount(list(seen), minlength=self.size) > 0

    def recurrent(self) -> Agent:
        """The agent on the states that it reaches. Raises `Unsuitable` if one has no way back."""
        kept = self.reached()
        if (kept & ~self.reached(backwards=True)).any():
            raise Unsuitable(f"{self.name} cannot always return to its initial state")
        return self.restricted(kept)

    def require_solvable(self) -> None:
        """Raise `Unsuitable` if a weight is no rate, or the stationary vector is out of reach."""
        weights = self.entries.weights
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise Unsuitable(f"{self.name} has a rate that is negative or undefined")
        if self.queue is None:
            if self.size > MAX_DENSE and not self.is_birth_death:
                raise Unsuitable(f"{self.name} has more than {MAX_DENSE:,} states")
        elif not self.queue.rises_by_one:
            raise Unsuitable(f"{self.name} is unbounded and can rise by more than one at a time")
        elif not self.queue.is_birth_death and not self.queue.is_settled:
            raise Unsuitable(f"{self.name} falls in batches, at rates that never become constant")

    def stationary(self, rates: Floats) -> Floats:
        """log g on the listed states, when move m is multiplied by `rates[m]`."""
        if self.queue:
            return self.queue.logs(rates[None])[0]
        moves, sources, targets, weights = self.entries.where(self.entries.targets >= 0)
        return log_stationary_sparse((1, self.size), sources, targets, rates[moves] * weights)[0]

    def solved(self, rates: Floats) -> list[Factor | GroupFactor]:
        """The same as a factor, with its tail if it has one."""
        if self.queue:
            return self.factors(*self.queue.tails(rates[None])[0])
        return self.factors(self.stationary(rates))

    def factors(self, logs: Floats, ratio: Expr | None = None) -> list[Factor | GroupFactor]:
        """The factor with these logarithms; or one for each place, if they share one token."""
        if len(self.names) == 1:
            values = self.rows[: len(logs), 0]
            table = np.full(np.ptp(values) + 1, -np.inf)
            table[values - values.min()] = logs
            return [Factor(self.names[0], table, start=int(values.min()), ratio=ratio)]
        if self.rows.min() >= 0 and (self.rows.sum(axis=1) == 1).all():
            marked = zip(self.rows.argmax(axis=1).tolist(), logs.tolist(), strict=True)
            return [Factor(self.names[place], (0, log)) for place, log in marked]
        return [GroupFactor(self.names, self.rows, logs)]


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
            return _explored(self.title(names), automata, moves)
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
