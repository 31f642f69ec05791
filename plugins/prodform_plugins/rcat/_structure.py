"""What can be told without rates: whether agents only synchronise, and which states they reach."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from prodform.expr import Expr, evaluate
from prodform.ir import Model
from prodform.views.agents import Agent, Term, Unsuitable


def require_synchronised(model: Model, partition: Sequence[Sequence[str]]) -> None:
    """A rule may test another agent only as a step of a domino, so some event moves them both."""
    owner = {name: agent for agent, names in enumerate(partition) for name in names}
    partners: list[set[int]] = [set() for _ in partition]
    for event in model.events:
        written = {owner[name] for name in event.writes}
        for agent in written:
            partners[agent] |= written
    for event in model.events:
        for part in event.parts:
            alone = event if len(event.parts) == 1 else event._replace(parts=(part,))
            for name in alone.writes[:1]:
                for read in alone.reads:
                    if owner[read] not in partners[owner[name]]:
                        raise Unsuitable(
                            f"{event.label} reads {read}, which never synchronises with {name}",
                            event.position,
                        )


def require_open(model: Model) -> None:
    """Where nothing can happen with every automaton at its lowest, the model is closed."""
    lowest = {own.name: own.initial if own.low is None else own.low for own in model.automata}
    memo: dict[Expr, object] = {}
    if len(lowest) > 1 and not any(evaluate(event.weight, lowest, memo) for event in model.events):
        raise Unsuitable(
            "nothing arrives when the model is empty, so its agents share a population"
        )


def reached(agents: Sequence[Agent], terms: Sequence[Term]) -> tuple[list[Agent], list[Term]]:
    """The agents on the states that they reach, and the terms that can fire.

    The theorem is about the whole product of those states, so it has to be one class. These
    tests of that are only necessary ones, but they rule out closed and absorbing models at once.
    """
    walk = _Walk(agents, terms)
    initial = [agent.initial for agent in agents]
    seen, live = walk.closure(initial)
    if stuck := walk.owner(seen & ~walk.closure(initial, backwards=True)[0]):
        raise Unsuitable(f"{stuck.name} cannot always return to its initial state")
    corner = [int(own.argmax()) for own in walk.split(seen)]
    if corner != initial and (tied := walk.owner(seen & ~walk.closure(corner)[0])):
        raise Unsuitable(f"{tied.name} is tied to other agents, as by a conserved total")
    kept = [agent.restricted(own) for agent, own in zip(agents, walk.split(seen), strict=True)]
    return kept, [term for term, fires in zip(terms, live, strict=True) if fires]


class _Walk:
    """Reachability where a term may fire once each of its agents has reached a state for it."""

    def __init__(self, agents: Sequence[Agent], terms: Sequence[Term]) -> None:
        self._agents = agents
        self._first = [0, *accumulate(agent.size for agent in agents)]
        counts = [len(agent.entries.moves) for agent in agents]
        moves, sources, targets, _ = map(
            np.concatenate, zip(*(agent.entries for agent in agents), strict=True)
        )
        owners = np.repeat(np.arange(len(agents)), counts)
        offsets = np.array(self._first)[owners]
        self._moves = moves * len(agents) + owners
        self._sources = sources + offsets
        self._targets = np.where(targets < 0, sources, targets) + offsets
        self._terms = [[move * len(agents) + agent for agent, move in t.moves] for t in terms]
        self._uses: dict[int, list[int]] = {}
        for number, term in enumerate(self._terms):
            for move in term:
                self._uses.setdefault(move, []).append(number)

    def split(self, flat: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
        return [flat[a:b] for a, b in zip(self._first, self._first[1:], strict=False)]

    def owner(self, flat: NDArray[np.bool_]) -> Agent | None:
        """The agent of the first marked state."""
        return self._agents[bisect(self._first, int(flat.argmax())) - 1] if flat.any() else None

    def closure(
        self, starts: Sequence[int], backwards: bool = False
    ) -> tuple[NDArray[np.bool_], list[bool]]:
        """The local states reached, and which terms fire."""
        sources, targets = self._sources, self._targets
        if backwards:
            sources, targets = targets, sources
        order = np.argsort(sources, kind="stable")
        bounds = np.searchsorted(sources[order], np.arange(self._first[-1] + 1)).tolist()
        moves, onward = self._moves[order].tolist(), targets[order].tolist()
        missing = [len(term) for term in self._terms]
        waiting: dict[int, list[int]] = {}
        live: set[int] = set()
        seen = [False] * self._first[-1]
        pending = [first + start for first, start in zip(self._first, starts, strict=False)]
        while pending:
            state = pending.pop()
            if seen[state]:
                continue
            seen[state] = True
            for entry in range(bounds[state], bounds[state + 1]):
                move = moves[entry]
                if move not in waiting:
                    waiting[move] = []
                    for term in self._uses.get(move, ()):
                        missing[term] -= 1
                        for partner in () if missing[term] else self._terms[term]:
                            if partner not in live:
                                live.add(partner)
                                pending += waiting[partner]
                (pending if move in live else waiting[move]).append(onward[entry])
        return np.array(seen), [not count for count in missing]
