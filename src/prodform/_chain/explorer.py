"""Breadth-first search of a model's states, a batch at a time."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from prodform._budget import Budget
from prodform._chain.arrays import Bools, Floats, Ints
from prodform._chain.chain import Chain
from prodform._chain.guards import Batch
from prodform._chain.initial import InitialStates
from prodform._chain.packing import Columns, StateTable
from prodform._chain.scout import Scout
from prodform._chain.successors import Crowded, Moves, Successors
from prodform._chain.vanishing import Transitions, Vanishing
from prodform.errors import InputError, LimitError
from prodform.ir import Model

MAX_TRANSITIONS_PER_STATE = 16
MAX_WORDS_PER_STATE = 8
"""Both are multiplied by the budget of states, so that the budget also bounds memory."""

_SMALLEST_BUDGET = 1_000_000
_VANISHING_PER_STATE = 20
_FAIR_SAMPLE = 32
_WIDE_LEVEL = 16


class Explorer:
    """Lists a model's chain. Work done under one limit is kept for the next."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._budget = model, budget
        self._room = max(budget.max_states, _SMALLEST_BUDGET)
        self._search: _Search | None = None
        self._chain: Chain | None = None

    def run(self, limit: int) -> Chain:
        """The chain. Raises `LimitError` once more than `limit` tangible states are found."""
        if self._chain is None:
            search = self._search = self._search or _Search(self._model)
            while not search.finished:
                self._check_size(search, limit)
                self._budget.tick(f"listing states: {search.table.size:,}")
                search.advance(limit)
            self._search = None
            self._chain = search.chain(self._budget)
        if self._chain.size > limit:
            raise _too_many(limit, "states")
        return self._chain

    def _check_size(self, search: _Search, limit: int) -> None:
        found = search.table.size
        if (search.tangible if self._model.has_immediate_events else found) > limit:
            raise _too_many(limit, "states")
        if found > (most := min(_with_vanishing(limit), 2 * self._room)):
            raise _too_many(most, "states, vanishing ones included")
        most = MAX_TRANSITIONS_PER_STATE * self._room
        if limit < self._budget.max_states:
            most = min(most, _SMALLEST_BUDGET + 2 * MAX_TRANSITIONS_PER_STATE * limit)
        if search.transitions > most or search.expected_transitions > 4 * most:
            raise _too_many(most, "transitions")
        if found > (most := MAX_WORDS_PER_STATE * self._room // search.table.layout.words):
            raise _too_many(most, f"states of {len(self._model.automata):,} variables")


def _with_vanishing(limit: int) -> int:
    return _VANISHING_PER_STATE * (limit + 100)


def _too_many(limit: int, what: str) -> LimitError:
    return LimitError(f"the chain has more than {limit:,} {what}")


def _joined(pieces: list[Any]) -> Any:
    """One array of them all. The pieces are let go at once, to keep the peak of memory low."""
    whole = np.concatenate(pieces)
    pieces.clear()
    return whole


class _Search:
    """States are expanded in the order of their numbers, so the frontier is a range."""

    def __init__(self, model: Model) -> None:
        self._model, self.table = model, StateTable(model)
        self._starts = InitialStates(model)
        self._successors = Successors(model, self.table)
        self._scout = Scout(model, self.table, self._successors)
        self._immediate = np.array([event.priority > 0 for event in model.events], dtype=bool)
        self._arcs: tuple[list[Any], ...] = [], [], [], []
        self._vanishing: list[Bools] = []
        self._initial = self._expanded = self.tangible = self.transitions = 0
        self._batch_limit = self._successors.batch_size
        self._branching = 0.0
        self._levels = [0]

    @property
    def finished(self) -> bool:
        return not self._starts.pending and self._expanded == self.table.size

    @property
    def expected_transitions(self) -> int:
        """Those of all states found so far, judged by a fair sample of the latest."""
        return int(self._branching * (self.table.size - self._expanded))

    def advance(self, limit: int) -> None:
        if self._starts.pending:
            values = self._starts.more()
            if values.shape[1]:
                self.table.add_values(values)
            self._initial = self.table.size
            return
        self._successors.limit = _with_vanishing(limit) if self._immediate.any() else limit
        if self._expanded == self._levels[-1]:
            self._levels.append(self.table.size)
        waiting = self._levels[-1] - self._expanded
        count = min(waiting, self._successors.batch_size, self._batch_limit)
        try:
            self._expand(count)
            self._batch_limit = max(self._batch_limit, count + count // 8 + 1)
        except Crowded:
            self._batch_limit = count // 3 + 1

    def _expand(self, count: int) -> None:
        table, first, known = self.table, self._expanded, self.table.size
        keys = table.keys[:, first : first + count]
        batch = Batch(self._model.index, table.layout.unpack(keys))
        self._check_assertions(batch)
        moves = self._successors(batch, keys)
        sources, targets = (moves.states + first).astype(np.int32), table.add(moves.keys)
        vanishing = np.zeros(count, dtype=bool)
        kept = sources != targets
        if self._model.has_immediate_events:
            # An immediate transition that changes nothing still counts as a firing.
            immediate = self._immediate[moves.events]
            vanishing[moves.states[immediate]] = True
            kept |= immediate
        arcs: tuple[Any, ...] = sources, targets, self._rates(moves, vanishing), moves.events
        for stored, array in zip(self._arcs, arcs, strict=True):
            stored.append(array if kept.all() else array[kept])
        self._vanishing.append(vanishing)
        self._expanded += count
        self.tangible += count - int(np.count_nonzero(vanishing))
        self.transitions += self._arcs[0][-1].size
        if count >= _FAIR_SAMPLE:
            self._branching = self._arcs[0][-1].size / count
        if self._expanded == known:
            self._scout.follow(sources, targets, known)

    def _rates(self, moves: Moves, vanishing: Bools) -> Floats:
        """Where one transition is drawn from several, weights become probabilities."""
        if self._model.time == "continuous" and not vanishing.any():
            return moves.weights
        totals = np.bincount(moves.states, moves.weights, vanishing.size)
        if self._model.time == "continuous":
            totals[~vanishing] = 1
        return moves.weights / totals[moves.states]

    def _check_assertions(self, batch: Batch) -> None:
        for test, message, position in self._model.assertions:
            holds = batch(test)
            if not np.all(holds):
                state = self._model.describe(batch.state(int(np.argmin(holds != 0))))
                raise InputError(f"{message} (in state {state[1:-1]})", position)

    def _order(self) -> Ints:
        """Level by level, and by key within a wide one: sweeps then run twice as fast."""
        order = np.arange(self.table.size)
        for start, stop in pairwise(self._levels):
            if stop - start >= _WIDE_LEVEL:
                order[start:stop] = start + np.lexsort(self.table.keys[:, start:stop])
        return order

    def chain(self, budget: Budget) -> Chain:
        model, size = self._model, self.table.size
        if not size:
            raise InputError("no state passes the test for initial states: loosen it")
        order = self._order()
        numbers = np.empty(size, dtype=np.int32)
        numbers[order] = np.arange(size)
        for pieces in self._arcs[:2]:
            for piece in pieces:
                piece[:] = numbers[piece]
        arcs = Transitions(*map(_joined, self._arcs))
        columns = Columns(model.index, self.table.layout, self.table.keys.take(order, axis=1))
        initial: Floats = np.zeros(size)
        initial[: self._initial] = 1 / self._initial
        if self.tangible == size:
            return Chain(model, columns, arcs, initial)
        passing = Vanishing(model, columns, arcs, initial, _joined(self._vanishing)[order], budget)
        return Chain(model, passing.tangible, passing.transitions, passing.initial, passing)
