"""A quick lower bound on the number of states: a box that single steps upwards fill."""

from __future__ import annotations

import math

from prodform._sets.invariants import shifts
from prodform._terms import Interval, Ranges, interval
from prodform.expr import Expr
from prodform.ir import Model


def surely_more_than(model: Model, ranges: Ranges, limit: int) -> bool:
    """Whether more than `limit` states are reached just by raising counters one at a time."""
    if model.has_immediate_events or model.initial_test is not None:
        return False
    start = {name: (value, value) for name, value in model.initial.items()}
    raisers: dict[str, Expr] = {}
    for event in model.events:
        for rule in event.parts[0] if len(event.parts) == 1 else ():
            if list(shifts(rule).values()) == [1]:
                enabled = rule.guard & (rule.weight > 0)
                if interval(enabled, start)[0]:
                    raisers.setdefault(rule.updates[0][0], enabled)
    side = 1
    while raisers:
        box: dict[str, Interval] = {
            name: (start[name][0], min(start[name][0] + side, ranges[name][1])) for name in raisers
        }
        whole = start | box
        for name, enabled in list(raisers.items()):
            below = {read: whole[read] for read in enabled.variables}
            below[name] = box[name][0], box[name][1] - 1
            if not interval(enabled, below)[0]:
                del raisers[name], box[name]
        if sum(math.log(high - low + 1) for low, high in box.values()) > math.log(limit):
            return True
        if all(high - low < side for low, high in box.values()):
            return False
        side *= 2
    return False
