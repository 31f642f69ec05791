"""The mean of a function that is no short sum of products, such as "at least k are eating".

Down the layers, each value is put into the function, and the prefixes that leave the same
function of the remaining automata are added up.
"""

from __future__ import annotations

import numpy as np

from prodform._budget import Budget
from prodform._diagram.arrays import Floats
from prodform._diagram.walk import Walk
from prodform.errors import LimitError
from prodform.expr import Expr, substitute

MAX_WORK = 3_000_000

_WORK_PER_STEP, _ARCS_PER_WORK = 10, 300


def folded_mean(walk: Walk, function: Expr, budget: Budget) -> float:
    """The mean of a function that reads at least one automaton."""
    names = [layer.coordinate[0][0] if len(layer.coordinate) == 1 else "" for layer in walk.layers]
    top = min(map(names.index, function.variables))
    masses: dict[Expr, Floats] = {function: np.exp(walk.nodes[top])}
    mean, work = 0.0, 0.0
    for depth, layer in enumerate(walk.layers[top:], top):
        name, chances = names[depth], np.exp(walk.arcs[depth])
        below: dict[Expr, np.ndarray] = {}
        for rest, mass in masses.items():
            budget.tick()
            flows = mass[layer.source] * chances
            for symbol in np.unique(layer.symbol[flows > 0]) if name in rest.variables else [None]:
                work += _WORK_PER_STEP + len(rest.variables) + flows.size / _ARCS_PER_WORK
                if work > MAX_WORK:
                    raise LimitError(
                        f"a measure ties {len(function.variables)} automata too tightly"
                    )
                left, own = rest, flows
                if symbol is not None:
                    left = substitute(rest, {name: int(layer.values[symbol])})
                    own = flows * (layer.symbol == symbol)
                if left.is_constant:
                    mean += left.value * float(own.sum())
                else:
                    arriving = np.bincount(layer.target, own, walk.nodes[depth + 1].size)
                    below[left] = below.get(left, 0.0) + arriving
        if not below:
            break
        masses = below
    return mean
