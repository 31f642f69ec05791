"""Stochastic Petri nets by the textbook firing rule, sharing nothing with the product."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np


class Unsuitable(Exception):
    """The net has too many markings for a dense solve."""


class TimelessTrap(Exception):
    """Immediate transitions can fire for ever."""


@dataclass
class Transition:
    """A weight is a number, or the name of the place whose tokens it counts."""

    name: str
    rate: float
    inputs: dict
    outputs: dict
    inhibitors: dict = field(default_factory=dict)
    servers: float = 1
    priority: int | None = None


@dataclass
class Net:
    tokens: dict
    transitions: list
    capacities: dict = field(default_factory=dict)


def _firing(net, transition, marking):
    def weights(arcs):
        return {p: marking[w] if isinstance(w, str) else w for p, w in arcs.items()}

    inputs, outputs = weights(transition.inputs), weights(transition.outputs)
    after = {p: n - inputs.get(p, 0) + outputs.get(p, 0) for p, n in marking.items()}
    if (
        any(marking[p] < w for p, w in inputs.items())
        or any(marking[p] >= w for p, w in transition.inhibitors.items())
        or any(after[p] > most for p, most in net.capacities.items())
    ):
        return None
    degree = min((marking[p] // w for p, w in inputs.items() if w), default=1)
    busy = min(transition.servers, degree) if transition.priority is None else 1
    return transition.name, transition.rate * busy, tuple(after.values())


def solve_net(net):
    """The number of tangible markings, and the measures."""

    def step(state):
        marking = dict(zip(net.tokens, state, strict=True))
        levels = defaultdict(list)
        for transition in net.transitions:
            if firing := _firing(net, transition, marking):
                levels[-1 if transition.priority is None else transition.priority].append(firing)
        top = max(levels, default=-1)
        return marking, top >= 0, levels[top]

    return solve_chain(tuple(net.tokens.values()), step, [t.name for t in net.transitions])


def solve_chain(start, step, actions, limit=150):
    """`step(state)` gives its tokens by place, whether it vanishes, and (action, rate, state)s."""
    states, index, steps = [start], {start: 0}, []
    for state in states:
        steps.append(step(state))
        for _, _, target in steps[-1][2]:
            if index.setdefault(target, len(states)) == len(states):
                states.append(target)
        if len(states) > limit:
            raise Unsuitable
    moves = np.zeros((len(states), len(states)))
    firings = np.zeros((len(states), len(actions)))
    for row, (_, vanishes, leaving) in enumerate(steps):
        total = sum(rate for _, rate, _ in leaving) if vanishes else 1
        for action, rate, target in leaving:
            moves[row, index[target]] += rate / total
            firings[row, actions.index(action)] += rate / total
    v = np.array([vanishes for _, vanishes, _ in steps])
    t = ~v
    if v.any() and np.linalg.matrix_power(moves[v][:, v], 2**20).max() > 1e-9:
        raise TimelessTrap
    visits = np.linalg.inv(np.eye(v.sum()) - moves[v][:, v])
    exits = visits @ moves[v][:, t]
    rates = moves[t][:, t] + moves[t][:, v] @ exits
    first = exits[0] if v[0] else np.eye(t.sum())[0]
    shares = first @ _limit(rates)
    flows = shares @ (firings[t] + moves[t][:, v] @ visits @ firings[v])
    markings = [marking for marking, vanishes, _ in steps if not vanishes]
    means = {p: shares @ [marking[p] for marking in markings] for p in markings[0]}
    return len(markings), {"mean": means, "throughput": dict(zip(actions, flows, strict=True))}


def _limit(rates):
    """The uniformised chain after 2^60 steps."""
    leaving = rates.sum(axis=1)
    scale = 1 + 2 * leaving.max()
    matrix = rates / scale + np.diag(1 - leaving / scale)
    for _ in range(60):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix
