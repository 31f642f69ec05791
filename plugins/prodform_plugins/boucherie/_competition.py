"""Boucherie's conditions: a chain moves as it would alone, or else stands wholly still."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from prodform.expr import Expr, evaluate
from prodform.ir import Event, Model, Rule
from prodform.plugin import Certificate, Context, Factor, GroupFactor
from prodform.views.agents import CRITICAL, Agent, Agents, Unsuitable, in_contexts, tests_on
from prodform_plugins.boucherie._chains import Names, roles
from prodform_plugins.boucherie._resources import Chain, chains_of, with_bounded_resources

TOLERANCE = 1e-10
# A competing chain tells few contexts apart: it is free, or it is blocked.
_CONTEXTS = 16


def certify(context: Context, partition: Sequence[Names]) -> Certificate:
    """Each chain's factor is its steady state alone; a resource needs none."""
    found = roles(context.model, partition)
    chains = chains_of(context.model, found)
    bounded, agents = with_bounded_resources(context.model, found), Agents(context.model)
    factors: list[Factor | GroupFactor] = []
    for chain, readers in zip(chains, _readers(chains), strict=True):
        context.budget.tick()
        contexts, moves = in_contexts(bounded, chain.names, chain.rules, _CONTEXTS)
        agent = agents.build(chain.names, [*moves, tuple(chain.trades)])
        entries = agent.entries
        counts = np.bincount(entries.moves[entries.targets >= 0], minlength=len(moves))
        free = int(counts[: len(moves)].argmax())
        _require_still(bounded, agent, contexts, free, tests_on(chain.names, readers))
        factors += _alone(agent.using([free]).recurrent(), np.eye(1, len(moves) + 1, free)[0])
    return Certificate(factors, {"chains": len(chains), "resources": len(found.resources)})


def _readers(chains: Sequence[Chain]) -> list[list[Rule]]:
    """For each chain, the other chains' rules that read it."""
    owner = {name: number for number, chain in enumerate(chains) for name in chain.names}
    readers: list[list[Rule]] = [[] for _ in chains]
    for number, chain in enumerate(chains):
        for rule in chain.rules:
            for other in {owner.get(name, number) for name in Event("", ((rule,),)).reads}:
                if other != number:
                    readers[other].append(rule)
    return readers


def _alone(agent: Agent, rates: NDArray[np.float64]) -> list[Factor | GroupFactor]:
    agent.require_solvable()
    if agent.queue is None and (agent.entries.targets < 0).any():
        raise Unsuitable(f"only other automata keep {agent.name} in its range")
    if agent.queue and not agent.queue.loads(rates[None])[0] < CRITICAL:
        raise Unsuitable(f"{agent.name} has no steady state by itself")
    return agent.solved(rates)


def _require_still(
    model: Model, agent: Agent, contexts: Sequence[dict[str, int]], free: int, tests: list[Expr]
) -> None:
    """Move m is the chain in context m, and one move more holds its trades."""
    moves, sources, targets, weights = agent.entries.where(
        (agent.entries.sources != agent.entries.targets) & (agent.entries.targets >= 0)
    )
    arcs, arc = np.unique(sources * agent.size + targets, return_inverse=True)
    table = np.bincount(moves * len(arcs) + arc, weights, (len(contexts) + 1) * len(arcs))
    table = table.reshape(len(contexts) + 1, len(arcs))
    rates, trades = table[:-1], table[-1] > 0
    sources, targets = np.divmod(arcs, agent.size)
    moving = np.zeros((len(contexts), agent.size), dtype=bool)
    rows, columns = np.nonzero(rates)
    moving[rows, sources[columns]] = True

    # A state that still moves while the chain is blocked must be one that the blocker excludes.
    # So it cannot lead to a blocked state without giving up something that it holds.
    values = dict(zip(agent.names, agent.rows.T, strict=True))
    for test in tests:
        seen = evaluate(test, values)
        trades |= seen[sources] != seen[targets]
    stopped = ~moving & moving[free]
    faults = (
        (
            moving[:, sources] & ~(np.abs(rates - rates[free]) <= TOLERANCE * rates[free]),
            "is neither free nor wholly still",
        ),
        ((rates > 0) & stopped[:, targets] & ~trades, "keeps moving though it is blocked"),
    )
    for fault, what in faults:
        if fault.any():
            move, place = np.argwhere(fault)[0]
            state = model.describe(agent.state(sources[place]) | contexts[move])
            raise Unsuitable(f"{agent.name} {what} in {state}", close=bool(stopped.any()))
