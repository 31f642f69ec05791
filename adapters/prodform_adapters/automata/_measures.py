"""Reading measures."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from prodform.errors import suggest
from prodform.expr import ONE, ZERO, Expr
from prodform.ir import Automaton, Event, Measure, Quotient
from prodform.reading.yaml_tree import List, Map, Node
from prodform_adapters.automata._defaults import default_measures
from prodform_adapters.automata._scope import Scope, text

_Key = tuple[str, str]


def read_measures(
    root: Map, scope: Scope, automata: Sequence[Automaton], events: Sequence[Event]
) -> tuple[Measure | Quotient, ...]:
    """The default measures, unless they are turned off, and then the file's own."""
    measures: dict[_Key, Measure | Quotient] = {}
    switch = root["default_measures"]
    if switch.is_empty or switch.as_choice("`default_measures`", ("true", "false")) == "true":
        measures = {(m.kind, m.name): m for m in default_measures(automata, events)}
    actions = {"", *(event.action for event in events)}
    actions.update(text(node, "an action") for node in root["actions"].as_list("`actions`"))
    listed: set[_Key] = set()
    for node in root["measures"].as_list("`measures`"):
        fields = node.as_map("a measure", ("kind", "name", "value", "flows", "divide", "by"))
        kind = text(fields["kind"], "a measure's kind") if "kind" in fields else "mean"
        key = kind, text(fields.require("name", "this measure"), "a measure's name")
        if key in listed:
            raise node.error(f"the measure {'.'.join(key)} is defined twice: rename one")
        listed.add(key)
        if "divide" in fields or "by" in fields:
            measures.pop(key, None)
            measures[key] = _quotient(key, fields, measures)
        else:
            measures[key] = _mean(key, fields, scope, actions)
    return tuple(measures.values())


def _mean(key: _Key, fields: Map, scope: Scope, actions: Collection[str]) -> Measure:
    value = ZERO
    if "value" in fields or "flows" not in fields:
        value = scope.expression(fields.require("value", "this measure"), "a measure's `value`")
    flows = fields["flows"].as_list("`flows`")
    return Measure(*key, value, tuple(_flow(node, scope, actions) for node in flows))


def _flow(node: Node, scope: Scope, actions: Collection[str]) -> tuple[str, Expr]:
    reward = ONE
    if isinstance(node, Map):
        node.only(("action", "reward"), "a flow")
        reward = scope.expression(node["reward"], "a reward") if "reward" in node else ONE
        node = node.require("action", "this flow")
    action = text(node, "an action")
    if action not in actions:
        raise node.error(
            f"no event has the action '{action}'{suggest(action, actions)}: "
            "correct the name, or list it under `actions`"
        )
    return action, reward


def _quotient(key: _Key, fields: Map, earlier: Collection[_Key]) -> Quotient:
    fields.only(("kind", "name", "divide", "by"), "a quotient")
    above, below = (_operand(fields.require(k, "this quotient"), earlier) for k in ("divide", "by"))
    return Quotient(*key, above, below)


def _operand(node: Node, earlier: Collection[_Key]) -> _Key:
    """`mean.queue`, or `[mean, queue]` for a kind with a dot in it."""
    if isinstance(node, List) and len(node.items) == 2:
        kind, name = (text(item, "a measure") for item in node.items)
    else:
        kind, _, name = node.as_text("a measure").partition(".")
    if (kind, name) not in earlier:
        near = suggest(f"{kind}.{name}", map(".".join, earlier))
        raise node.error(
            f"there is no measure {kind}.{name} before this one{near}: define it first"
        )
    return kind, name
