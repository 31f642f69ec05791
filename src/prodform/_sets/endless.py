"""A quick proof that a model has infinitely many states."""

from __future__ import annotations

import numpy as np

from prodform._sets.invariants import shifts
from prodform._terms import N
from prodform._terms.tails import shape
from prodform.errors import LimitError
from prodform.expr import evaluate, substitute
from prodform.ir import Event, Model


def is_endless(model: Model) -> bool:
    """Whether, from the start, an event that only adds to unbounded counters fires for ever."""
    if model.has_immediate_events or model.initial_test is not None:
        return False
    return any(_pumps(model, event) for event in model.events if len(event.parts) == 1)


def _pumps(model: Model, event: Event) -> bool:
    for rule in event.parts[0]:
        if any(model[name].high is not None for name, _ in rule.updates):
            continue
        change = shifts(rule)
        if not any(change.values()) or any(by is None or by < 0 for by in change.values()):
            continue
        enabled = rule.guard & (rule.weight > 0)
        ray = {
            name: model.initial[name] + (change.get(name) or 0) * N for name in enabled.variables
        }
        enabled = substitute(enabled, ray)
        try:
            far = shape(enabled)
        except LimitError:
            continue
        if np.all(evaluate(enabled, {"n": np.arange(far.threshold + far.period + 1)})):
            return True
    return False
