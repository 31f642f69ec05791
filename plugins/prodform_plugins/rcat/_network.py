"""All the agents' moves, entries and terms in flat arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from prodform.views.agents import Agent, Entries, Term, Unsuitable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges `start .. start + length`, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


class Network:
    """Moves and local states are numbered through, agent after agent.

    A *slot* is one move's place in one term. A *pair* is two different slots of one term.
    """

    def __init__(
        self, agents: Sequence[Agent], counts: Sequence[int], terms: Sequence[Term]
    ) -> None:
        self.agents, self.terms = agents, terms
        self.first_move = np.cumsum([0, *counts])
        self.first_state = np.cumsum([0, *(agent.size for agent in agents)])
        self.move_count = int(self.first_move[-1])
        self.owner = np.repeat(np.arange(len(agents)), counts)
        self.rates = np.array([term.rate for term in terms], dtype=float)

        arity = np.array([len(term.moves) for term in terms], dtype=np.int64)
        slots = np.array([pair for term in terms for pair in term.moves], dtype=np.int64)
        slots = slots.reshape(-1, 2)
        self.first_slot = np.cumsum([0, *arity])
        self.slot_term = np.repeat(np.arange(len(terms)), arity)
        self.slot_move = self.first_move[slots[:, 0]] + slots[:, 1]
        self.slot_agent = slots[:, 0]
        widths = arity[self.slot_term]
        left = np.repeat(np.arange(len(slots)), widths)
        right = spans(self.first_slot[self.slot_term], widths)
        self.pairs = left[left != right], right[left != right]

        self.entries = self._live_entries()
        moves, sources, targets, _ = self.entries
        self.first_entry = np.searchsorted(self.owner[moves], np.arange(len(agents) + 1))
        self.changes = np.bincount(moves, sources != targets, self.move_count) > 0
        self._require_rates()

    def _live_entries(self) -> Entries:
        """The entries of the moves that some term uses."""
        agents = self.agents
        moves, sources, targets, weights = map(
            np.concatenate, zip(*(agent.entries for agent in agents), strict=True)
        )
        owners = np.repeat(np.arange(len(agents)), [len(agent.entries.moves) for agent in agents])
        offsets = self.first_state[owners]
        targets = np.where(targets < 0, -1, targets + offsets)
        entries = Entries(moves + self.first_move[owners], sources + offsets, targets, weights)
        return entries.where(
            np.bincount(self.slot_move, minlength=self.move_count)[entries.moves] > 0
        )

    def _require_rates(self) -> None:
        for number in np.flatnonzero(~(np.isfinite(self.rates) & (self.rates > 0))).tolist():
            event = self.terms[number].event
            raise Unsuitable(f"{event.label} has a negative or undefined rate", event.position)
        for owner in self.owner[self.entries.moves[self.entries.targets < 0]].tolist():
            if self.agents[owner].queue is None:
                raise Unsuitable(f"only other agents keep {self.agents[owner].name} in its range")

    def constant_weights(self) -> Floats:
        """Each move's total weight where that is the same in every state, and NaN elsewhere."""
        moves, sources, _, weights = self.entries
        cells, inverse = np.unique(moves * self.first_state[-1] + sources, return_inverse=True)
        totals, owners = np.bincount(inverse, weights), cells // self.first_state[-1]
        low, high = np.full(self.move_count, np.inf), np.zeros(self.move_count)
        np.minimum.at(low, owners, totals)
        np.maximum.at(high, owners, totals)
        everywhere = (
            np.bincount(owners, minlength=len(low)) == np.diff(self.first_state)[self.owner]
        )
        return np.where(everywhere & (high - low <= 1e-15 * high), high, np.nan)

    def flows(self, values: Floats) -> Floats:
        """Each term's rate times the value of each of its moves."""
        if not self.terms:
            return self.rates
        return self.rates * np.multiply.reduceat(values[self.slot_move], self.first_slot[:-1])

    def slots_of(self, term: int) -> Iterator[tuple[int, int]]:
        """The term's agents, each with its move."""
        own = slice(self.first_slot[term], self.first_slot[term + 1])
        return zip(self.slot_agent[own].tolist(), self.slot_move[own].tolist(), strict=True)
