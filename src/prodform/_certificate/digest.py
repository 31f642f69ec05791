"""A fingerprint of what a model does, whatever file it came from."""

from __future__ import annotations

from hashlib import sha256

from prodform.expr import TRUE, nodes
from prodform.ir import Model


def digest(model: Model) -> str:
    """The automata and their transitions. Positions, measures and hints do not count."""
    rules = [rule for event in model.events for part in event.parts for rule in part]
    start = TRUE if model.initial_test is None else model.initial_test
    roots = [e for r in rules for e in (r.guard, r.weight, *(new for _, new in r.updates))]
    number = {node: place for place, node in enumerate(nodes([start, *roots]))}
    facts = (
        model.time,
        [(a.name, a.low, a.high, a.initial, a.group) for a in model.automata],
        [(node.op, node.value, [number[arg] for arg in node.args]) for node in number],
        [(event.priority, [len(part) for part in event.parts]) for event in model.events],
        [[name for name, _ in rule.updates] for rule in rules],
        [number[root] for root in roots],
    )
    return sha256(ascii(facts).encode()).hexdigest()
