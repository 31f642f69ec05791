"""Labels and reward structures as measures."""

from __future__ import annotations

from collections.abc import Collection

from lark import Token

from prodform.errors import suggest
from prodform.expr import TRUE, Expr, add, where
from prodform.ir import Measure
from prodform_adapters.prism._assertions import Assertions
from prodform_adapters.prism._operators import Value
from prodform_adapters.prism._scope import Scope
from prodform_adapters.prism._syntax import Label, RewardItem, Rewards, unquoted

BUILT_IN_LABELS = ("init", "deadlock")


def read_labels(scope: Scope, labels: dict[str, Value], assertions: Assertions) -> None:
    """Add the file's labels to those already known."""
    for token, term in scope.file.all(Label):
        name = unquoted(token)
        if name in labels or name in BUILT_IN_LABELS:
            cause = "is built in" if name in BUILT_IN_LABELS else "is defined twice"
            raise scope.file.error(token, f"the label {token} {cause}: choose another name")
        test = assertions.defined(scope.read(term, "bool", "a label"), scope.file.at(token))
        labels[name] = Value(test, "bool")


def read_rewards(scope: Scope, actions: Collection[str], assertions: Assertions) -> list[Measure]:
    """One measure for each reward structure, under its name or else its number."""
    measures: dict[str, Measure] = {}
    for number, block in enumerate(scope.file.all(Rewards), 1):
        name = unquoted(block.name) if block.name else str(number)
        if name in measures:
            message = f"two reward structures are called '{name}': rename one"
            raise scope.file.error(block.name or scope.file.all(Rewards)[0].name, message)
        terms: dict[str | None, list[Expr]] = {None: []}
        for item in block.items:
            if isinstance(item.action, Token) and item.action not in actions:
                message = f"no command is labelled [{item.action}]{suggest(item.action, actions)}"
                raise scope.file.error(item.action, f"{message}: correct or remove this item")
            action = None if item.action is None else str(item.action)
            terms.setdefault(action, []).append(_reward(scope, item, assertions))
        flows = tuple((action, add(*same)) for action, same in terms.items() if action is not None)
        measures[name] = Measure("reward", name, add(*terms[None]), flows)
    return list(measures.values())


def _reward(scope: Scope, item: RewardItem, assertions: Assertions) -> Expr:
    position = scope.file.at(item.guard)
    guard = assertions.defined(scope.read(item.guard, "bool", "a reward's guard"), position)
    value = scope.read(item.value, "double", "a reward")
    if value.defined is not TRUE:
        earned = guard if item.action is None else guard & assertions.enabled(item.action)
        assertions.defined(value, position, earned)
    return where(guard, value.expr, 0)
