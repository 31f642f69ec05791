"""Some reachable states, on which to compare two forms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from prodform.expr import evaluate
from prodform.ir import Event, Model

States = dict[str, NDArray[np.int64]]

_WALKERS = 128
_SWEEPS = 4


def sample(model: Model, events: Sequence[Event]) -> States:
    """The ends of short walks from the initial state: each event in turn, taken or not by lot."""
    rng = np.random.default_rng(0)
    states = {name: np.full(_WALKERS, value) for name, value in model.initial.items()}
    for event in list(events) * _SWEEPS:
        going = rng.random(_WALKERS) < 0.5
        updates = []
        for part in event.parts:
            taken = np.zeros(_WALKERS, dtype=bool)
            for place in rng.permutation(len(part)):
                guard, weight, changes, _ = part[place]
                chosen = ~taken & evaluate(guard, states) & (evaluate(weight, states) > 0)
                updates += [(name, chosen, evaluate(value, states)) for name, value in changes]
                taken |= chosen
            going &= taken
        for name, chosen, values in updates:
            states[name] = np.where(going & chosen, values, states[name]).astype(np.int64)
    return states
