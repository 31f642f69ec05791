"""Each agent's own rules, where nothing synchronises but the clock."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from prodform.ir import Event, Model, Rule
from prodform.views.agents import Unsuitable, in_contexts, rules_of
from prodform.views.graph import changed, strong_components

Partition = Sequence[tuple[str, ...]]


def own_rules(model: Model, partition: Partition) -> tuple[list[list[Rule]], bool]:
    """The rules of each agent, and whether they are one step's choices rather than rates."""
    owner = {name: agent for agent, names in enumerate(partition) for name in names}
    if model.time == "discrete" and len(partition) == 1:
        return [[rule for event in model.events for rule in rules_of(event)]], True
    if model.time == "discrete" and len(model.events) == 1 and len(model.events[0].parts) > 1:
        rules = _in_step(model.events[0], owner, len(partition))
        _require_acyclic(rules, owner, partition)
        return rules, True
    rules = _interleaved(model, owner, len(partition))
    if model.time == "discrete":
        _require_uniform(model)
    return rules, False


def _mover(names: Iterable[str], owner: Mapping[str, int], event: Event) -> int | None:
    movers = {owner[name]: name for name in names}
    if len(movers) > 1:
        first, second, *_ = movers.values()
        raise Unsuitable(f"{event.label} moves {first} and {second} together", event.position)
    return next(iter(movers), None)


def _interleaved(model: Model, owner: Mapping[str, int], count: int) -> list[list[Rule]]:
    for event in model.events:
        _mover((name for part in event.parts for name in changed(part)[:1]), owner, event)
    rules: list[list[Rule]] = [[] for _ in range(count)]
    for event in model.events:
        for rule in rules_of(event):
            agent = _mover(changed([rule]), owner, event)
            if agent is not None:
                updates = tuple(update for update in rule.updates if owner[update[0]] == agent)
                rules[agent].append(rule._replace(updates=updates))
    return rules


def _in_step(event: Event, owner: Mapping[str, int], count: int) -> list[list[Rule]]:
    """A part that moves nothing scales every outcome alike, so it does not count."""
    parts: list[list[tuple[Rule, ...]]] = [[] for _ in range(count)]
    for part in event.parts:
        agent = _mover((name for rule in part for name, _ in rule.updates), owner, event)
        if agent is not None:
            parts[agent].append(part)
    return [rules_of(event._replace(parts=tuple(own))) for own in parts]


def _require_acyclic(
    rules: Sequence[Sequence[Rule]], owner: Mapping[str, int], partition: Partition
) -> None:
    reads = [[owner[name] for name in Event("", (tuple(own),)).reads] for own in rules]
    for component in strong_components(reads):
        if len(component) > 1:
            names = ", ".join(partition[agent][0] for agent in component[:6])
            raise Unsuitable(
                f"{names} read each other in a cycle, which discrete time does not allow",
                close=True,
            )


def _require_uniform(model: Model) -> None:
    """Steps that move one agent at a time act as rates, if their total weight never varies."""
    _, moves = in_contexts(model, (), [Rule(weight=model.total_weight)])
    totals = [move[0].weight.value if move else 0 for move in moves]
    if not max(totals) - min(totals) <= 1e-10 * max(totals):
        raise Unsuitable("the agents take turns, with chances that depend on the joint state")
