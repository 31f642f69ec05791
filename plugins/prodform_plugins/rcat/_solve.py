"""From a choice of agents to a certificate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from prodform.errors import NoSteadyState
from prodform.plugin import Certificate, Context, Factor, GroupFactor
from prodform.views.agents import CRITICAL, Agent, Agents, Unsuitable, separate
from prodform_plugins.rcat._batches import Chains, Queues, by_shape
from prodform_plugins.rcat._conditions import (
    masters,
    require_conditions,
    require_unblocked,
    reversed_profile,
    weight_profile,
)
from prodform_plugins.rcat._inap import inap
from prodform_plugins.rcat._network import Flags, Floats, Network
from prodform_plugins.rcat._structure import reached, require_open, require_synchronised

_FEW_STATES = 16


def certify(context: Context, partition: Sequence[tuple[str, ...]]) -> Certificate:
    """Raises `Unsuitable` where the conditions fail, and `NoSteadyState` for an overload."""
    network = _network(context, partition)
    with np.errstate(all="ignore"):
        forward = weight_profile(network)
        # Blocking seldom cancels, and only solving tells: unless asked, try it where that is cheap.
        if not context.chosen and sum(map(_dense_size, network.agents)) > _FEW_STATES:
            require_unblocked(network, forward)
        means, rates, iterations = inap(network, context.budget)
        batches = by_shape(network, range(len(network.agents)))
        logs = np.empty(network.first_state[-1])
        for batch in batches:
            found = batch.logs(rates)
            logs[network.first_state[batch.members, None] + np.arange(found.shape[1])] = found
        reverse = reversed_profile(network, logs)
        require_conditions(network, reverse, forward)
    active = masters(network, reverse)
    _require_steady(network, batches, rates, active)
    if not np.isfinite(logs).all():
        raise Unsuitable("some rates are too far apart to be held in double precision")
    details = {"iterations": iterations, "reversed_rates": _reversed_rates(network, means, active)}
    return Certificate(_factors(network, batches, rates, logs), details)


def _dense_size(agent: Agent) -> int:
    """Roughly what one solve of the agent costs. A tail whose rates vary is a series to sum."""
    if agent.queue:
        return 0 if agent.queue.is_settled or agent.queue.station else _FEW_STATES
    return 0 if agent.is_birth_death else agent.size


def _network(context: Context, partition: Sequence[tuple[str, ...]]) -> Network:
    require_synchronised(context.model, partition)
    require_open(context.model)
    terms, moves = separate(context.model, partition)
    builder, agents = Agents(context.model), []
    for names, own in zip(partition, moves, strict=True):
        context.budget.tick()
        agents.append(builder.build(names, own))
    agents, terms = reached(agents, terms)
    for agent in agents:
        agent.require_solvable()
    return Network(agents, [len(own) for own in moves], terms)


def _require_steady(
    network: Network, batches: Sequence[Chains | Queues], rates: Floats, active: Flags
) -> None:
    loads = {
        member: load
        for batch in batches
        if isinstance(batch, Queues)
        for member, load in zip(batch.members, batch.queue.loads(rates[batch.grid]), strict=True)
        if not load < CRITICAL
    }
    if not loads:
        return
    # A form that cannot be summed rules out a steady state, unless a conserved quantity ties
    # the queue to another agent. It cannot if all that fills the queue is a master.
    filled, partner = network.pairs
    moves, sources, targets, _ = network.entries
    rises = np.bincount(moves, targets > sources, network.move_count) > 0
    suspect = rises[network.slot_move[filled]] & np.isin(network.slot_agent[filled], list(loads))
    others = network.slot_move[partner[suspect]]
    named = [(network.agents[member].name, float(loads[member])) for member in sorted(loads)]
    if (network.changes & ~active)[others].any() or np.isnan(list(loads.values())).any():
        raise Unsuitable(f"the factor found for {named[0][0]} has no finite sum")
    raise NoSteadyState.overloaded(named)


def _factors(
    network: Network, batches: Sequence[Chains | Queues], rates: Floats, logs: Floats
) -> list[Factor | GroupFactor]:
    tails = {
        int(member): tail
        for batch in batches
        if isinstance(batch, Queues)
        for member, tail in zip(batch.members, batch.queue.tails(rates[batch.grid]), strict=True)
    }
    first = network.first_state
    return [
        factor
        for k, agent in enumerate(network.agents)
        for factor in agent.factors(*tails.get(k, (logs[first[k] : first[k + 1]], None)))
    ]


def _reversed_rates(network: Network, means: Floats, active: Flags) -> dict[str, float]:
    """The flow of each synchronisation, which is its reversed rate once passive weights sum to 1.

    The outcomes of a named action are added up. An unnamed one is called after its agents.
    """
    flows = network.flows(means).tolist()
    shared = [len(term.moves) > 1 for term in network.terms]
    found: dict[str, float] = {}
    for number, term in enumerate(network.terms):
        name = term.event.action
        if shared[number] and not name:
            slots = sorted(network.slots_of(number), key=lambda slot: not active[slot[1]])
            name = " to ".join(network.agents[agent].name for agent, _ in slots)
        if shared[number]:
            found[name] = found.get(name, 0.0) + flows[number]
    return found
