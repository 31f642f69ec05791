"""Reading events: one rule in place, a list of `rules`, or several `parts`."""

from __future__ import annotations

from collections.abc import Mapping

from prodform.expr import ONE, TRUE, Expr, all_of
from prodform.ir import Event, Rule
from prodform.reading.yaml_tree import Map, Node
from prodform_adapters.automata._scope import Scope, text

_RULE_KEYS = ("when", "rate", "weight", "update")


def read_event(node: Node, scope: Scope, values: Mapping[str, float]) -> Event:
    """One item of `events`."""
    fields = node.as_map("an event", ("action", "priority", *_RULE_KEYS, "rules", "parts"))
    action = text(fields["action"], "an action") if "action" in fields else ""
    priority = fields["priority"].as_integer("a priority", values, 0) if "priority" in fields else 0
    form = next((key for key in ("parts", "rules") if key in fields), None)
    if form is None:
        if not priority and "weight" not in fields:
            fields.require("rate", "this event")
        return Event(action, ((_rule(fields, scope),),), priority, node.position)
    for key in fields:
        if key not in ("action", "priority", form):
            raise fields.key(key).error(
                f"an event with `{form}` cannot also have `{key}`: move it into the {form}"
            )
    parts = fields[form].as_list("`parts`") if form == "parts" else (fields[form],)
    return Event(action, tuple(_part(part, scope) for part in parts), priority, node.position)


def _part(node: Node, scope: Scope) -> tuple[Rule, ...]:
    rules = (node,) if isinstance(node, Map) else node.as_list("the rules")
    return tuple(_rule(rule.as_map("a rule", _RULE_KEYS), scope) for rule in rules)


def _rule(fields: Map, scope: Scope) -> Rule:
    guard = all_of(scope.expression(fields["when"], "`when`")) if "when" in fields else TRUE
    updates = fields["update"].as_map("`update`").pairs()
    return Rule(
        guard,
        _weight(fields, scope),
        tuple(_update(key, value, scope) for key, value in updates),
        fields.position,
    )


def _weight(fields: Map, scope: Scope) -> Expr:
    keys = [key for key in ("rate", "weight") if key in fields]
    if len(keys) > 1:
        raise fields.key("weight").error("`rate` and `weight` mean the same: keep one")
    weight = scope.expression(fields[keys[0]], f"the {keys[0]}") if keys else ONE
    if weight.is_constant and weight.value < 0:
        raise fields[keys[0]].error(f"a {keys[0]} cannot be negative, but is {weight.value:g}")
    return weight


def _update(key: Node, node: Node, scope: Scope) -> tuple[str, Expr]:
    name = scope.automaton(key, "an automaton")
    written = text(node, f"the new value of '{name}'")
    if written.startswith("+"):
        raise node.error(f"an update gives the new value: write `{name}: {name} + {written[1:]}`")
    value = scope.expression(node, f"the new value of '{name}'", name)
    if value.is_constant and not value.is_whole:
        raise node.error(
            f"the new value of '{name}' must be a whole number, but is {value.value:g}: "
            "use floor() or ceil()"
        )
    return name, value
