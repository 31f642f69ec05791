"""The listed chain, as solvers and the check see it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from prodform._chain.arrays import Floats, Ints
from prodform._chain.classes import closed_classes
from prodform._chain.distribution import ListedDistribution
from prodform._chain.packing import Columns
from prodform._chain.vanishing import Transitions, Vanishing
from prodform._distribution import Distribution
from prodform.expr import evaluate
from prodform.ir import Model


class Chain:
    """A model's reachable tangible states, numbered from 0, and the transitions between them.

    - `size`: the number of states.
    - `columns[name]`: an automaton's value in each state. `columns.take(states)` narrows the
      mapping to some states, and `columns.state(number)` gives one.
    - `sources`, `targets`, `rates`, `events`: one entry for each transition that changes the
      state. Two entries may join the same states. In discrete time a rate is a probability.
      `events` indexes `model.events`; immediate events count towards the timed one before them.
    - `initial`: the probability of starting in each state.
    """

    def __init__(
        self,
        model: Model,
        columns: Columns,
        transitions: Transitions,
        initial: Floats,
        vanishing: Vanishing | None = None,
    ) -> None:
        self.size, self.columns, self.initial = initial.size, columns, initial
        self.sources, self.targets, self.rates, self.events = transitions
        self._model, self._vanishing = model, vanishing
        for array in (initial, *transitions):
            array.flags.writeable = False

    @cached_property
    def classes(self) -> Ints:
        """Each state's closed class, counted from 0, or -1 for a transient state."""
        classes = closed_classes(self.size, self.sources, self.targets)
        classes.flags.writeable = False
        return classes

    @property
    def class_count(self) -> int:
        """The number of closed classes."""
        return int(self.classes.max()) + 1

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the long-run figures should know about the chain's shape."""
        found = []
        stuck = self._deadlocks()
        if stuck.size:
            others = f" and {stuck.size - 1:,} more" if stuck.size > 1 else ""
            found.append(
                f"deadlock: nothing can happen in state {self._describe(stuck[0])}{others}, "
                "so the model stays there for ever"
            )
        transient = np.flatnonzero(self.classes < 0)
        if self.class_count > 1:
            first, second = (self._describe((self.classes == n).argmax()) for n in range(2))
            found.append(
                f"the chain is reducible, with {self.class_count:,} closed classes (one holds "
                f"{first}, another {second}): the figures are the long run from the initial state"
            )
        elif transient.size and not stuck.size:
            found.append(
                f"the chain is reducible: it leaves {transient.size:,} of its {self.size:,} states "
                f"for good, such as {self._describe(transient[0])}, and the figures are the long "
                "run after that"
            )
        return tuple(found)

    def distribution(self, probabilities: Floats) -> Distribution:
        """The distribution that gives the states these probabilities."""
        return ListedDistribution(self._model, self.columns, probabilities, self._vanishing)

    def _deadlocks(self) -> Ints:
        recurrent = np.flatnonzero(self.classes >= 0)
        classes = self.classes[recurrent]
        absorbing = recurrent[np.bincount(classes)[classes] == 1]
        if not absorbing.size:
            return absorbing
        weights = evaluate(self._model.total_weight, self.columns.take(absorbing))
        return absorbing[~np.broadcast_to(np.greater(weights, 0), absorbing.shape)]

    def _describe(self, state: int | np.integer) -> str:
        return self._model.describe(self.columns.state(int(state)))
