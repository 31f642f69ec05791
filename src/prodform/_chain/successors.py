"""The transitions out of a batch of states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform._chain.arrays import Floats, Ints, ranges, run_starts
from prodform._chain.guards import Batch
from prodform._chain.packing import StateTable
from prodform._chain.rules import RuleTable
from prodform.errors import InputError, LimitError
from prodform.ir import Model

MAX_BRANCHING = 1 << 24
"""Transitions out of one state, times the words in a key."""

_BATCH_BRANCHING = 1 << 19
_BATCH_CELLS = 1 << 21
_LARGEST_BATCH = 1 << 13


class Crowded(LimitError):
    """A batch has too many transitions. A smaller one may do."""


class Moves(NamedTuple):
    """Transitions: the place of the source in the batch, the event, the weight, and a key."""

    states: Ints
    events: Ints
    weights: Floats
    keys: Ints

    def take(self, chosen: Ints) -> Moves:
        keys = self.keys.take(chosen, axis=1)
        return Moves(self.states[chosen], self.events[chosen], self.weights[chosen], keys)


class Successors:
    """Fires a model's events. It may widen the table's fields, but adds no state to it.

    It raises `LimitError` rather than list more than `limit` successors of one state.
    """

    def __init__(self, model: Model, table: StateTable) -> None:
        self._model, self._table, self._rules = model, table, RuleTable(model)
        self.limit = MAX_BRANCHING

    @property
    def batch_size(self) -> int:
        """How many states to expand at once."""
        cells = max(self._rules.width, self._rules.size * self._table.layout.words // 4)
        return max(1, min(_BATCH_CELLS // cells, _LARGEST_BATCH))

    def __call__(self, batch: Batch, keys: Ints | None = None) -> Moves:
        """The transitions, with their targets' keys. `keys` are the batch's, where known."""
        rules, table, layout = self._rules, self._table, self._table.layout
        if not rules.size:
            nothing = np.empty(0, dtype=np.int64)
            return Moves(nothing, nothing, np.empty(0), np.empty((layout.words, 0), np.int64))
        fired = rules.fire(batch)
        table.make_room(fired.lows, fired.highs)
        if keys is None or table.layout is not layout:
            keys = table.layout.pack(batch.values)
        changes = rules.changes(fired, table.layout, keys)
        moves = Moves(fired.states, rules.event[fired.rules], fired.weights, changes)
        alone = int(np.searchsorted(fired.rules, rules.alone))
        if alone < fired.rules.size:
            order = alone + np.argsort(fired.states[alone:].astype(np.uint16), kind="stable")
            joint = _synchronise(moves.take(order), rules.part[fired.rules[order]], self.limit)
            pieces = zip(moves, *map(self._representable, joint), strict=True)
            moves = Moves(*(np.concatenate((a[..., :alone], *rest), -1) for a, *rest in pieces))
        np.add(moves.keys, keys.take(moves.states, axis=1), out=moves.keys)
        return moves

    def _representable(self, moves: Moves) -> Moves:
        if 0 < moves.weights.min() <= moves.weights.max() < np.inf:
            return moves
        first = np.argmin((moves.weights > 0) & (moves.weights < np.inf))
        event = self._model.events[moves.events[first]]
        raise InputError(
            f"the rates of {event.label} multiply to a number too large or too small to hold: "
            "rescale them",
            event.position,
        )


def _synchronise(firings: Moves, parts: Ints, limit: int) -> list[Moves]:
    """Take one firing from each part, in every way. Firings come sorted by state, then part."""
    starts = run_starts(firings.states, parts)
    opening = run_starts(firings.states[starts], firings.events[starts])
    if opening.size * 2 <= starts.size == parts.size:
        first = firings.take(opening)
        with np.errstate(all="ignore"):
            weights = np.multiply.reduceat(firings.weights, opening)
        return [first._replace(weights=weights, keys=np.add.reduceat(firings.keys, opening, 1))]
    if _combinations(starts, opening, parts.size).sum() > 2 * parts.size:
        firings, parts = _merge_alike(firings, parts)
        starts = run_starts(firings.states, parts)
        _check_branching(firings, _combinations(starts, opening, parts.size), limit)
    counts = np.diff(starts, append=parts.size)
    closing = np.zeros(starts.size, dtype=bool)
    closing[opening - 1] = True
    chosen, owners = ranges(starts[opening], counts[opening])
    partial, groups, finished = firings.take(chosen), opening[owners], []
    while groups.size:
        chosen, owners = ranges(starts[groups + 1], counts[groups + 1])
        partial, groups = partial.take(owners), groups[owners] + 1
        with np.errstate(all="ignore"):
            np.multiply(partial.weights, firings.weights[chosen], out=partial.weights)
        np.add(partial.keys, firings.keys.take(chosen, axis=1), out=partial.keys)
        done = closing[groups]
        if done.any():
            finished.append(partial.take(np.flatnonzero(done)))
            partial, groups = partial.take(np.flatnonzero(~done)), groups[~done]
    return finished


def _combinations(starts: Ints, opening: Ints, size: int) -> Floats:
    """How many transitions each enabled event has in each state."""
    with np.errstate(over="ignore"):
        return np.multiply.reduceat(np.diff(starts, append=size).astype(float), opening)


def _check_branching(firings: Moves, combinations: Floats, limit: int) -> None:
    # Parts write different automata, so once alike firings are merged all targets differ.
    if combinations.max() > limit:
        raise LimitError(f"the chain has more than {limit:,} states")
    words, total = len(firings.keys), combinations.sum()
    if firings.states[0] != firings.states[-1] and total * words > _BATCH_BRANCHING:
        raise Crowded("a batch has too many transitions")
    if total * words > MAX_BRANCHING:
        raise LimitError(f"one state has more than {MAX_BRANCHING // words:,} transitions")


def _merge_alike(firings: Moves, parts: Ints) -> tuple[Moves, Ints]:
    """Add up the firings of a part that have one effect, before they multiply out."""
    order = np.lexsort((*firings.keys, parts, firings.states))
    firings, parts = firings.take(order), parts[order]
    starts = run_starts(firings.states, parts, *firings.keys)
    weights = np.add.reduceat(firings.weights, starts)
    return firings.take(starts)._replace(weights=weights), parts[starts]
