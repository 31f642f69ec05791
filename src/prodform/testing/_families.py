"""Random models by family name and seed, and near misses of any small model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from prodform.errors import InputError, suggest
from prodform.expr import all_of, evaluate, var, where
from prodform.ir import Event, Model
from prodform.testing import _agents, _counters
from prodform.testing._oracle import brute_force

_GENERATORS: dict[str, Callable[..., Model | _agents.Sample]] = {
    "agents": _agents.random_agents,
    "kernels": _agents.random_kernels,
    "discrete-kernels": partial(_agents.random_kernels, time="discrete"),
    "competition": _agents.random_competition,
    "modulated": _agents.random_modulated,
    "closed-network": _counters.random_closed_network,
    "reactions": _counters.random_reactions,
    "truncation": _counters.random_truncation,
    "joint-state": _counters.random_joint_state,
    "loss-network": _counters.random_loss_network,
}

FAMILIES = tuple(_GENERATORS)


def random_model(family: str, seed: int = 0, **sizes: Any) -> Model:
    """A model that has a product form by construction, small enough for the oracle.

    The first five families take the sizes `count` (of automata) and `states` (of each one).
    """
    if family not in _GENERATORS:
        raise InputError(
            f"unknown family '{family}'{suggest(family, FAMILIES)}: "
            f"choose from {', '.join(FAMILIES)}"
        )
    drawn = _GENERATORS[family](seed, **sizes)
    model = drawn if isinstance(drawn, Model) else drawn.model
    return replace(model, name=f"{family} {seed}")


def near_miss(model: Model, seed: int = 0, by: float = 1e-3) -> Model:
    """The small model with one rule's weight raised by the fraction `by` in one recurrent state.

    That changes the steady state. A form survives only by chance, or where it is trivial.
    """
    rng, truth = np.random.default_rng(seed), brute_force(model)
    for place in rng.permutation(np.flatnonzero(truth.probabilities)):
        state = dict(zip(model.index, truth.states[place], strict=True))
        for number in rng.permutation(len(model.events)):
            event = _raised(model.events[number], state, by)
            if event is not None:
                events = (*model.events[:number], event, *model.events[number + 1 :])
                name = f"{model.name}, near miss {seed}"
                return replace(model, events=events, name=name, source_digest=None)
    raise InputError("the model comes to rest, so no rate can change its steady state")


def _raised(event: Event, state: Mapping[str, int], by: float) -> Event | None:
    """The event with more weight on a rule that leaves this state, if it has one."""
    if not evaluate(event.weight, state) > 0:
        return None
    here = all_of(*(var(name).eq(value) for name, value in state.items()))
    for part in event.parts:
        for rule in part:
            enabled = evaluate(rule.guard, state) and evaluate(rule.weight, state) > 0
            if enabled and any(evaluate(new, state) != state[name] for name, new in rule.updates):
                raised = rule._replace(weight=rule.weight * where(here, 1 + by, 1))
                changed = tuple(raised if own is rule else own for own in part)
                return event._replace(parts=tuple(changed if p is part else p for p in event.parts))
    return None
