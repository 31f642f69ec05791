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
from prodform.ir import Model
from prodform.plugin import Certificate, Context, Factor, GroupFactor
from prodform.views.agents import CRITICAL, Agent, Agents, Unsuitable, in_contexts
from prodform_plugins.san_kernel._rules import Partition, own_rules

TOLERANCE = 1e-10
_FEW = 5

Floats = NDArray[np.float64]


class _Family(NamedTuple):
    """An agent whose move m is its generator in `contexts[m]`."""

    agent: Agent
    contexts: list[dict[str, int]]


def certify(context: Context, partition: Partition) -> Certificate:
    """Raises `Unsuitable` where the conditions fail, and `NoSteadyState` for an overload."""
    families = _Families(context.model, partition)
    factors: list[Factor | GroupFactor] = []
    loads = []
    for number in range(len(partition)):
        context.budget.tick()
        agent, rates = families.kernel(number)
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

    def __init__(self, model: Model, partition: Partition) -> None:
        self._model, self._partition = model, partition
        self._rules, self._stepwise = own_rules(model, partition)
        self._owner = {name: agent for agent, names in enumerate(partition) for name in names}
        self._agents = Agents(model)
        self._listed: dict[tuple[int, int | None], _Family] = {}

    def kernel(self, number: int) -> tuple[Agent, Floats]:
        """The agent, and a mixture of its generators whose stationary vector suits them all."""
        # Most models without a form fail on their first few contexts.
        family = self._family(number, _FEW)
        try:
            found = self._checked(family)
            if len(family.contexts) < _FEW:
                return found
        except Unsuitable as error:
            if error.declined.close:
                raise
        return self._checked(self._family(number, None))

    def reads_free_agents(self, number: int) -> bool:
        """Whether all that it reads moves by itself, so that every context comes round."""
        read = self._family(number, None).contexts[0]
        return not any(self._family(self._owner[name], None).contexts[0] for name in read)

    def _family(self, number: int, limit: int | None) -> _Family:
        if (number, limit) not in self._listed:
            names = self._partition[number]
            contexts, moves = in_contexts(self._model, names, self._rules[number], limit)
            self._listed[number, limit] = _Family(self._agents.build(names, moves), contexts)
        return self._listed[number, limit]

    def _checked(self, family: _Family) -> tuple[Agent, Floats]:
        """A context at fault is excused if it has a value that its automaton never takes."""
        used = list(range(len(family.contexts)))
        while True:
            try:
                agent = family.agent.using(used).recurrent()
                agent.require_solvable()
                agent = _stochastic(agent, used) if self._stepwise else agent
            except Unsuitable:
                if not (impossible := self._impossible(family, used[:_FEW])):
                    raise
            else:
                rates = _covering(agent, len(family.contexts))
                fault = _first_fault(agent, rates)
                if fault is None:
                    return agent, rates
                suspects = [fault, *np.flatnonzero(rates).tolist()]
                if not (impossible := self._impossible(family, suspects)):
                    raise Unsuitable(
                        f"the generators of {agent.name} share no stationary vector: the one for "
                        f"{self._model.describe(family.contexts[fault])} differs from the others",
                        close=True,
                    )
            used = [move for move in used if move not in impossible]

    def _impossible(self, family: _Family, moves: Sequence[int]) -> list[int]:
        return [
            move
            for move in moves
            if not all(self._takes(name, value) for name, value in family.contexts[move].items())
        ]

    def _takes(self, name: str, value: int) -> bool:
        if value == self._model.initial[name]:
            return True
        for limit in (_FEW, None):
            agent = self._family(self._owner[name], limit).agent
            taken = agent.rows[agent.reached(), agent.names.index(name)]
            if value in taken or (agent.queue and agent.rows[-1, 0] == taken[-1] < value):
                return True
        return False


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


def _covering(agent: Agent, count: int) -> Floats:
    """1 for the first context to have each transition, and 0 for the rest."""
    moves, sources, targets, _ = agent.entries.where(np.argsort(agent.entries.moves, kind="stable"))
    firsts = np.unique(targets * agent.size + sources, return_index=True)[1]
    rates = np.zeros(count)
    rates[moves[firsts]] = 1
    return rates


def _first_fault(agent: Agent, rates: Floats) -> int | None:
    """The first context whose generator does not keep the stationary vector of the mixture."""
    entries = agent.entries
    moves, sources, targets, weights = entries.where(entries.sources != entries.targets)
    inside, cells = targets >= 0, len(rates) * agent.size
    with np.errstate(all="ignore"):
        logs = agent.stationary(rates)
        arriving = (weights * np.exp(logs[sources] - logs[targets]))[inside]
    inflow = np.bincount((moves * agent.size + targets)[inside], arriving, cells)
    outflow = np.bincount(moves * agent.size + sources, weights, cells)
    defects = ~(np.abs(inflow - outflow) <= TOLERANCE * outflow).reshape(-1, agent.size)
    if agent.queue:
        # These states also receive from beyond the listed ones.
        defects[:, agent.complete :] = False
        defects[:, targets[inside & (sources == agent.size - 1)]] = False
    return int(defects.any(axis=1).argmax()) if defects.any() else None
