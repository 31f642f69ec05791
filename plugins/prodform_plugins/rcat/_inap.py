"""INAP: the fixed point of the reversed rates (Marin and Rota Bulò, 2009).

Each agent is solved alone, with every synchronisation at its rate times the mean weights of the
partners' moves. For an active move that mean is its reversed rate, averaged over the states; for
the slave in a domino it is the chance Ω that it accepts; for a passive move it rescales the
weights. So no agent has to be named the master, and outcomes may be written as separate events.
"""

from __future__ import annotations

import numpy as np

from prodform.plugin import Budget
from prodform.views.agents import Unsuitable
from prodform.views.graph import strong_components
from prodform_plugins.rcat._batches import Stations, for_means
from prodform_plugins.rcat._linear import fixed_point
from prodform_plugins.rcat._network import Flags, Floats, Ints, Network, spans

MAX_ITERATIONS = 100
_NUDGE = 1e-7
_ROUNDING = 1e-12


def inap(network: Network, budget: Budget) -> tuple[Floats, Floats, int]:
    """The mean weight of each move, the rate that it is multiplied by, and the iterations taken."""
    means = network.constant_weights()
    # A move with one weight everywhere, such as an active self-loop, makes nobody wait for it.
    mover, partner = network.pairs
    needed = network.changes[network.slot_move[mover]] & np.isnan(means[network.slot_move[partner]])
    mover, partner = mover[needed], partner[needed]
    unknown = np.zeros(network.move_count, dtype=bool)
    unknown[network.slot_move[partner]] = True
    means[np.isnan(means)] = 0.5

    depth = _depths(network, mover, partner)
    groups = [depth, depth[network.slot_agent], depth[network.slot_agent[mover]]]
    rates, iterations = np.zeros(network.move_count), 1
    for members, slots, links in zip(*(_grouped(g, depth.max() + 1) for g in groups), strict=True):
        budget.tick()
        level = _Level(network, members, slots, unknown, means, rates)
        inner = links[depth[network.slot_agent[partner[links]]] == depth[members[0]]]
        if inner.size:
            iterations = max(iterations, level.converge(mover[inner], partner[inner], budget))
        else:
            level.set(means[level.unknown])
            means[level.unknown] = level.solve()
    return means, rates, iterations


def _depths(network: Network, mover: Ints, partner: Ints) -> Ints:
    """Tarjan's order: an agent is deeper than every agent it needs, unless that needs it too."""
    needs: list[list[int]] = [[] for _ in network.agents]
    agents = network.slot_agent
    for agent, other in zip(agents[mover].tolist(), agents[partner].tolist(), strict=True):
        needs[agent].append(other)
    depth = [-1] * len(needs)
    for component in strong_components(needs):
        own = 1 + max((depth[other] for agent in component for other in needs[agent]), default=-1)
        for agent in component:
            depth[agent] = own
    return np.array(depth)


def _grouped(labels: Ints, count: int) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


class _Level:
    """The agents at one depth. It writes their entries of the shared `means` and `rates`."""

    def __init__(
        self,
        network: Network,
        members: Ints,
        slots: Ints,
        unknown: Flags,
        means: Floats,
        rates: Floats,
    ) -> None:
        self._network, self._means, self._rates = network, means, rates
        first = network.first_move
        self._moves = spans(first[members], first[members + 1] - first[members])
        self.unknown = self._moves[unknown[self._moves]]
        self._batches = for_means(network, sorted(set(network.owner[self.unknown].tolist())))
        self._wanted = [unknown[batch.moves] for batch in self._batches]
        self._slots, terms = slots, network.slot_term[slots]
        widths = network.first_slot[terms + 1] - network.first_slot[terms]
        around = spans(network.first_slot[terms], widths)
        self._own = around == np.repeat(slots, widths)
        self._around, self._starts = network.slot_move[around], np.cumsum(widths) - widths
        self._term_rates = network.rates[terms]
        self._places = np.searchsorted(self._moves, network.slot_move[slots])

    def set(self, values: Floats) -> Floats:
        """Adopt these means and the rates that follow. Gives what each slot adds to its rate."""
        self._means[self.unknown] = values
        partners = np.where(self._own, 1, self._means[self._around])
        shares = self._term_rates * np.multiply.reduceat(partners, self._starts)
        self._rates[self._moves] = np.bincount(self._places, shares, len(self._moves))
        return shares

    def solve(self) -> Floats:
        """The unknown means under the present rates."""
        found = np.empty(len(self.unknown))
        for batch, wanted in zip(self._batches, self._wanted, strict=True):
            places = np.searchsorted(self.unknown, batch.moves[wanted])
            found[places] = batch.means(self._rates)[wanted]
        # An overloaded queue is never empty, but every derivative is taken relative to a mean.
        return np.where(found == 0, 1e-30, found)

    def converge(self, mover: Ints, partner: Ints, budget: Budget) -> int:
        """Substitute while that gains a digit a step; then use Newton's method.

        Where substitution crawls, a small change hides a large error, so Newton's method goes on
        until its own steps stop shrinking.
        """
        values, newton = self._means[self.unknown], False
        last_change = last_step = np.inf
        watched = np.unique(self._network.slot_move[mover])
        for iteration in range(1, MAX_ITERATIONS + 1):
            budget.tick(f"rcat: iteration {iteration}")
            self.set(values)
            rates, found = self._rates[watched], self.solve()
            step = change = self._change(rates, watched, found)
            if not np.isfinite(change):
                break
            if newton and change >= max(last_change, _ROUNDING):
                values, newton = (values + found) / 2, False
            elif newton or change > max(last_change / 10, _ROUNDING):
                values, newton = self._newton(values, found, mover, partner), True
                step = self._change(rates, watched, values)
            else:
                values = found
            if change < _ROUNDING and (step < 2e-15 or step > last_step / 2):
                return iteration
            last_change, last_step = change, step
        name = self._network.agents[self._network.owner[self.unknown[0]]].name
        raise Unsuitable(f"the reversed rates around {name} do not settle")

    def _change(self, rates: Floats, watched: Ints, values: Floats) -> float:
        """Adopt these means, and give the largest relative change in the rates."""
        self.set(values)
        moved = self._rates[watched]
        return float((np.abs(moved - rates) / np.maximum(moved, rates)).max())

    def _newton(self, values: Floats, found: Floats, mover: Ints, partner: Ints) -> Floats:
        network, shares = self._network, self.set(values)
        inputs, ranks = np.unique(network.slot_move[mover], return_inverse=True)
        owners = network.owner[inputs]
        rank = np.arange(len(inputs)) - np.searchsorted(owners, owners)
        slopes = [self._slopes(inputs[rank == k], found) for k in range(rank.max() + 1)]

        # The chain rule: a partner's mean sets a mover's rate, which sets its agent's means.
        sources = np.searchsorted(self.unknown, network.slot_move[partner])
        effects = shares[np.searchsorted(self._slots, mover)] / values[sources]
        effects /= self._rates[network.slot_move[mover]]
        first, last = (
            np.searchsorted(network.owner[self.unknown], network.slot_agent[mover], side)
            for side in ("left", "right")
        )
        links = np.repeat(np.arange(len(mover)), last - first)
        rows, columns = spans(first, last - first), sources[links]
        scale = np.maximum(values, found)
        jacobian = np.array(slopes)[rank[ranks[links]], rows] * effects[links]
        jacobian *= scale[columns] / scale[rows]
        stepped = values + scale * fixed_point(rows, columns, jacobian, (found - values) / scale)
        return np.where(stepped > 0, stepped, np.minimum(values / 10, found))

    def _slopes(self, moves: Ints, found: Floats) -> Floats:
        """How the means follow the logarithm of one rate in each agent, all nudged at once."""
        rates = self._rates[moves]
        # The traffic equations are linear in the arrivals, so a large nudge gives exact slopes.
        linear = all(
            isinstance(batch, Stations) and not np.isin(moves, batch.moves).any()
            for batch in self._batches
        )
        nudge = 1 if linear else _NUDGE
        self._rates[moves] = rates * (1 + nudge)
        slopes = (self.solve() - found) / nudge
        self._rates[moves] = rates
        return slopes
