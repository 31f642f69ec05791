"""Reading G-network signals."""

from __future__ import annotations

import math

from prodform.expr import const
from prodform.reading.yaml_tree import List, Map, Node, Scalar
from prodform_adapters.queueing._network import Signal
from prodform_adapters.queueing._scope import TOLERANCE, Scope, one_of

MAX_REMOVALS = 200
_KEYS = ("rate", "from", "probability", "remove", "batch", "add")


def read_signals(node: Node, scope: Scope) -> tuple[Signal, ...]:
    items = node.as_list("`signals`")
    return tuple(_signal(item, f"signal {i}", scope) for i, item in enumerate(items, start=1))


def _signal(node: Node, name: str, scope: Scope) -> Signal:
    entry = node.as_map(name, _KEYS)
    one_of(entry, "rate", "probability", name)
    origin = one_of(entry, "rate", "from", name)
    if origin is None:
        raise entry.error(f"{name} needs a `rate`, or `from` with a `probability`")
    if origin == "rate":
        sender, weight = None, scope.rate(entry["rate"], f"the rate of {name}").value
    else:
        sender = scope.stop(entry["from"])
        chance = entry.require("probability", name)
        weight = const(scope.number(chance, f"the probability of {name}"))
    listed = entry["remove"]
    targets = listed.items if isinstance(listed, List) else (listed,) if "remove" in entry else ()
    if len(targets) > MAX_REMOVALS:
        raise listed.error(f"{name} removes from more than the limit of {MAX_REMOVALS} stations")
    remove = tuple(scope.stop(target) for target in targets)
    add = scope.stop(entry["add"]) if "add" in entry else None
    if not remove and add is None:
        raise entry.error(f"{name} does nothing: give it `remove`, `add` or both")
    if "batch" in entry and len(remove) != 1:
        raise entry.key("batch").error(f"{name} has a `batch`, so `remove` must be one station")
    batch = _batch(entry["batch"], name, scope) if "batch" in entry else ((1, 1.0),)
    return Signal(name, sender, weight, remove, batch, add, entry.position)


def _batch(node: Node, name: str, scope: Scope) -> tuple[tuple[int | None, float], ...]:
    def size(item: Node) -> int | None:
        if isinstance(item, Scalar) and item.text == "all":
            return None
        return scope.count(item, f"a batch size of {name}", least=1)

    if not isinstance(node, Map):
        return ((size(node), 1.0),)
    chances = [
        (size(key), scope.number(value, f"the probability of the batch size {key.text}"))
        for key, value in node.pairs()
    ]
    total = math.fsum(chance for _, chance in chances)
    if abs(total - 1) > TOLERANCE:
        raise node.error(
            f"the batch probabilities of {name} sum to {total:.12g}: make them sum to 1"
        )
    return tuple((count, chance / total) for count, chance in chances if chance)
