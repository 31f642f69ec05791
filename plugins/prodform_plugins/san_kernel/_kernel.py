"""One vector in the kernel of all of an agent's generators.

If there is one, it is the stationary vector of their sum, which is irreducible even where none
of them is. Plateau's scaled generators, partial reversibility, priority competition and b-step
sharing are all ways to have one, so none needs a test of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform.errors import NoSteadyState
from prodform.plugin import Certificate, Context, Factor, GroupFactor
from prodform.views.agents import CRITICAL, Agent, Agents, Unsuitable, in_contexts
from prodform_plugins.san_kernel._rules import Partition, own_rules

TOLERANCE = 1e-10

Floats = NDArray[np.float64]


class _Family(NamedTuple):
    """An agent whose move m is its generator in `contexts[m]`."""

    agent: Agent
    contexts: list[dict[str, int]]


def certify(context: Context, partition: Partition) -> Certificate:
    """Raises `Unsuitable` where the conditions fail, and `NoSteadyState` for an overload."""
    families = _Families(context, partition)
    factors: list[Factor | GroupFactor] = []
    loads = []
    for number in range(len(partition)):
        context.budget.tick()
        family = families.reachable(number)
        agent, rates = family.agent, _covering(family)
        agent.require_solvable()
        with np.errstate(all="ignore"):
            _require_kernel(context, family, agent.stationary(rates))
        load = float(agent.queue.loads(rates[None])[0]) if agent.queue else 0
        if load < CRITICAL:
            factors += agent.solved(rates)
        elif rates[1:].any() and not families.reads_free_agents(number):
            raise Unsuitable(f"the factor found for {agent.name} has no finite sum")
        else:
            loads.append((agent.name, load))
    if loads:
        raise NoSteadyState.overloaded(loads)
    return Certificate(factors)


class _Families:
    """Every agent's generators, listed when first wanted."""

    def __init__(self, context: Context, partition: Partition) -> None:
        self._model, self._partition = context.model, partition
        self._rules, self._stepwise = own_rules(context.model, partition)
        self._owner = {name: agent for agent, names in enumerate(partition) for name in names}
        self._agents = Agents(context.model)
        self._listed: dict[int, _Family] = {}

    def reachable(self, number: int) -> _Family:
        """The family, less the contexts with a value that the automaton read never takes."""
        agent, contexts = self._family(number)
        kept = [move for move, values in enumerate(contexts) if self._occurs(values)]
        if len(kept) < len(contexts):
            agent = agent.using(kept).recurrent()
        return _Family(_stochastic(agent, kept) if self._stepwise else agent, contexts)

    def reads_free_agents(self, number: int) -> bool:
        """Whether all that it reads moves by itself, so that every context comes round."""
        read = self._family(number).contexts[0]
        return not any(self._family(self._owner[name]).contexts[0] for name in read)

    def _family(self, number: int) -> _Family:
        if number not in self._listed:
            names = self._partition[number]
            contexts, moves = in_contexts(self._model, names, self._rules[number])
            self._listed[number] = _Family(self._agents.build(names, moves).recurrent(), contexts)
        return self._listed[number]

    def _occurs(self, values: dict[str, int]) -> bool:
        for name, value in values.items():
            if value != self._model.initial[name]:
                agent = self._family(self._owner[name]).agent
                taken = agent.rows[:, agent.names.index(name)]
                if value not in taken and not (agent.queue and value > taken[-1]):
                    return False
        return True


def _stochastic(agent: Agent, used: Sequence[int]) -> Agent:
    """The agent with each row of weights turned into probabilities."""
    moves, sources, _, weights = agent.entries
    if not weights.size:
        return agent
    cells = moves * agent.size + sources
    totals = np.bincount(cells, weights, (max(used) + 1) * agent.size)
    rows = totals.reshape(-1, agent.size)[used]
    if not rows.all():
        raise Unsuitable(f"{agent.name} has a state with no step, which stops every automaton")
    if not agent.queue:
        return agent._replace(entries=agent.entries._replace(weights=weights / totals[cells]))
    if (np.ptp(rows, axis=1) > TOLERANCE * rows[:, 0]).any():
        raise Unsuitable(f"{agent.name} is unbounded, and its steps' total weight varies")
    return agent


def _covering(family: _Family) -> Floats:
    """1 for the first context to have each transition, and 0 for the rest."""
    moves, sources, targets, _ = family.agent.entries.where(
        np.argsort(family.agent.entries.moves, kind="stable")
    )
    firsts = np.unique(targets * family.agent.size + sources, return_index=True)[1]
    rates = np.zeros(len(family.contexts))
    rates[moves[firsts]] = 1
    return rates


def _require_kernel(context: Context, family: _Family, logs: Floats) -> None:
    agent, contexts = family
    moves, sources, targets, weights = agent.entries.where(
        agent.entries.sources != agent.entries.targets
    )
    if not agent.queue and (targets < 0).any():
        raise Unsuitable(f"only other automata keep {agent.name} in its range")
    inside, cells = targets >= 0, len(contexts) * agent.size
    arriving = (weights * np.exp(logs[sources] - logs[targets]))[inside]
    inflow = np.bincount((moves * agent.size + targets)[inside], arriving, cells)
    outflow = np.bincount(moves * agent.size + sources, weights, cells)
    defects = ~(np.abs(inflow - outflow) <= TOLERANCE * outflow).reshape(-1, agent.size)
    if agent.queue:
        # These states also receive from beyond the listed ones.
        defects[:, agent.complete :] = False
        defects[:, targets[inside & (sources == agent.size - 1)]] = False
    if defects.any():
        shown = context.model.describe(contexts[int(defects.any(axis=1).argmax())])
        raise Unsuitable(
            f"the generators of {agent.name} share no stationary vector: "
            f"the one for {shown} differs from the others",
            close=True,
        )
