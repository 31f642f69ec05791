"""Removing the states in which no time passes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform._budget import Budget
from prodform._chain.arrays import Bools, Floats, Ints
from prodform._chain.classes import closed_classes
from prodform._chain.packing import Columns
from prodform._chain.reduction import Reduction
from prodform._chain.wide import Wide
from prodform.errors import InputError, LimitError
from prodform.ir import Model

MAX_REDUCED_ARCS = 30_000_000


class Transitions(NamedTuple):
    sources: Ints
    targets: Ints
    rates: Floats
    events: Ints

    def take(self, chosen: Bools) -> Transitions:
        return Transitions._make(array[chosen] for array in self)


class Vanishing:
    """The chain on tangible states, and how often each immediate transition fires in it.

    `tangible`, `transitions` and `initial` describe that chain. `columns` has every state.
    """

    def __init__(
        self,
        model: Model,
        columns: Columns,
        arcs: Transitions,
        initial: Floats,
        vanishing: Bools,
        budget: Budget,
    ) -> None:
        self.columns, self._vanishing = columns, vanishing
        self.tangible = columns.take(np.flatnonzero(~vanishing))
        immediate = vanishing[arcs.sources]
        self._firings = arcs.take(immediate)
        self._check_exits(model)
        numbers = (np.cumsum(~vanishing) - 1).astype(np.int32)
        entering = ~immediate & vanishing[arcs.targets]
        entries = arcs.take(entering)
        self._entry_sources = numbers[entries.sources]
        self._reduction = reduction = self._reduce(entries, initial, budget)

        entry, rates = reduction.sources - vanishing.size, reduction.rates.floats()
        timed = entry < entries.sources.size
        reached = np.bincount(reduction.targets[~timed], rates[~timed], vanishing.size)
        self.initial: Floats = reached[~vanishing].astype(np.float64)
        entry, direct = entry[timed], ~immediate & ~entering
        onward = (
            entries.sources[entry],
            reduction.targets[timed],
            rates[timed],
            entries.events[entry],
        )
        joined = Transitions._make(map(np.concatenate, zip(arcs.take(direct), onward, strict=True)))
        moving = joined.take(joined.sources != joined.targets)
        if not moving.rates.all():
            raise LimitError("a path of immediate transitions is too unlikely for a double to hold")
        self.transitions = moving._replace(
            sources=numbers[moving.sources], targets=numbers[moving.targets]
        )

    def _check_exits(self, model: Model) -> None:
        sources, targets, _, events = self._firings
        trapped = closed_classes(self._vanishing.size, sources, targets)[sources] >= 0
        if trapped.any():
            event = model.events[events[trapped.argmax()]]
            state = model.describe(self.columns.state(sources[trapped.argmax()]))
            raise InputError(
                f"the immediate transition {event.label} is in a loop with no way out, so time "
                f"stops in state {state}: make one of the loop's transitions timed, or add an exit",
                event.position,
            )

    def _reduce(self, entries: Transitions, initial: Floats, budget: Budget) -> Reduction:
        """Each timed arc into a vanishing state starts from a node of its own, and so keeps its
        event. One more node leads to the initial states."""
        size, count, starts = self._vanishing.size, entries.sources.size, np.flatnonzero(initial)
        nodes = size + np.minimum(np.arange(count + starts.size), count)
        reduction = Reduction(
            size + count + 1,
            np.concatenate((self._firings.sources, nodes)),
            np.concatenate((self._firings.targets, entries.targets, starts)),
            Wide.of(np.concatenate((self._firings.rates, entries.rates, initial[starts]))),
        )
        allowed = np.pad(self._vanishing, (0, count + 1))
        while (allowed & reduction.left).any():
            budget.tick("removing vanishing states")
            states, made = reduction.choose(allowed)
            if reduction.sources.size + made > MAX_REDUCED_ARCS:
                raise LimitError(
                    f"without its vanishing states the chain has more than {MAX_REDUCED_ARCS:,} "
                    "transitions"
                )
            reduction.remove(states)
        return reduction

    def firings(self, probabilities: Floats) -> Transitions:
        """The immediate transitions, with their firings per unit of time as rates."""
        weights = np.concatenate((probabilities, probabilities[self._entry_sources], [0.0]))
        visits = self._reduction.extend(Wide.of(weights)).floats()
        return self._firings._replace(rates=visits[self._firings.sources] * self._firings.rates)
