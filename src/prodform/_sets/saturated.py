"""A model as it runs while one queue is very long.

If its length no longer matters to the automata that bear on it, they form a chain of their own.
Where that chain has a steady state, the queue is stable only if it loses customers there faster
than it gains them (Neuts's drift condition).
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from prodform._sets.invariants import shifts
from prodform._terms import Interval, interval
from prodform.expr import Expr, add, const, rebuild
from prodform.ir import Event, Measure, Model, Rule


def saturated(
    model: Model, ranges: Mapping[str, Interval], queue: str, state: Mapping[str, int]
) -> Model | None:
    """That chain from `state`, with the measures `flow.gained` and `flow.lost`.

    None unless it holds for every length from half of the queue's length in that state.
    """
    if model.time != "continuous" or model.has_immediate_events or ranges[queue][1] < math.inf:
        return None
    names = _bearing_on(model, queue)
    far = {**ranges, queue: (state[queue] // 2, math.inf)}
    memo: dict[Expr, Expr] = {}

    def settled(expr: Expr) -> Expr:
        if expr not in memo and queue in expr.variables and expr.args:
            low, high = interval(expr, far)
            memo[expr] = const(low) if low == high else rebuild(expr, map(settled, expr.args))
        return memo.get(expr, expr)

    def alone(rule: Rule) -> Rule:
        kept = ((n, settled(new)) for n, new in rule.updates if n in names and n != queue)
        return Rule(settled(rule.guard), settled(rule.weight), tuple(kept), rule.position)

    moving = [event for event in model.events if names.intersection(event.writes)]
    rules = [rule for event in moving for part in event.parts for rule in part]
    if any(shifts(rule).get(queue, 0) is None for rule in rules):
        return None
    events = [e._replace(parts=tuple(tuple(map(alone, part)) for part in e.parts)) for e in moving]
    if any(queue in event.reads for event in events):
        return None
    measures = (
        Measure("flow", label, settled(add(*(_flow(event, queue, sign) for event in moving))))
        for label, sign in (("gained", 1), ("lost", -1))
    )
    automata = (a._replace(initial=state[a.name]) for a in model.automata if a.name in names)
    length = state[queue]
    automata = (a._replace(low=length, high=length) if a.name == queue else a for a in automata)
    return Model(tuple(automata), tuple(events), tuple(measures))


def _bearing_on(model: Model, queue: str) -> set[str]:
    """The queue, the automata that its moves read, those that theirs read, and so on."""
    names, size = {queue}, 0
    while size < len(names):
        size = len(names)
        for event in (event for event in model.events if names.intersection(event.writes)):
            for guard, weight, updates, _ in (rule for part in event.parts for rule in part):
                read = (guard, weight, *(new for name, new in updates if name in names))
                names.update(name for expr in read for name in expr.variables)
    return names


def _flow(event: Event, queue: str, sign: int) -> Expr:
    """The rate at which the event adds customers to the queue, or takes them for a sign of -1."""
    if queue not in event.writes:
        return const(0)

    def counted(rule: Rule) -> Rule:
        return rule._replace(weight=rule.weight * max(sign * (shifts(rule).get(queue) or 0), 0))

    parts = (
        tuple(map(counted, part)) if queue in Event("", (part,)).writes else part
        for part in event.parts
    )
    return event._replace(parts=tuple(parts)).weight
