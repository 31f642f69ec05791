"""Writing a model in Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from prodform.expr import ONE, Expr, all_of, const, parse, var
from prodform.ir._model import Automaton, Event, Measure, Model, Rule
from prodform.ir._validate import validate

Value: TypeAlias = Expr | float | str


def _expr(value: Value) -> Expr:
    return parse(value) if isinstance(value, str) else const(value)


def rule(weight: Value = 1, when: Value = True, update: Mapping[str, Value] | None = None) -> Rule:
    """A rule from numbers, expressions or their text: `rule(3, "n > 0", {"n": "n - 1"})`."""
    updates = tuple((name, _expr(value)) for name, value in (update or {}).items())
    return Rule(all_of(_expr(when)), _expr(weight), updates)


class Builder:
    """Collects automata and events. Each automaton gets a mean, and each action a throughput."""

    def __init__(
        self, name: str = "model", time: Literal["continuous", "discrete"] = "continuous"
    ) -> None:
        self._name, self._time = name, time
        self._automata: list[Automaton] = []
        self._events: list[Event] = []
        self._measures: list[Measure] = []

    def counter(
        self,
        name: str,
        high: int | None = None,
        *,
        low: int = 0,
        initial: int | None = None,
        group: str | None = None,
    ) -> Expr:
        """Add an integer in `low..high`, unbounded by default, and return its variable."""
        start = low if initial is None else initial
        self._automata.append(Automaton(name, low, high, start, group=group))
        return var(name)

    def automaton(self, name: str, states: Sequence[str], *, group: str | None = None) -> Expr:
        """Add an automaton whose values 0, 1, ... have these names. It starts in the first."""
        self._automata.append(Automaton(name, 0, len(states) - 1, 0, tuple(states), group))
        return var(name)

    def event(
        self,
        action: str,
        weight: Value,
        when: Value = True,
        update: Mapping[str, Value] | None = None,
        *,
        priority: int = 0,
    ) -> None:
        """Add an event with a single rule."""
        self.synchronise(action, [rule(weight, when, update)], priority=priority)

    def synchronise(self, action: str, *parts: Sequence[Rule], priority: int = 0) -> None:
        """Add an event that takes one rule from each part."""
        self._events.append(Event(action, tuple(map(tuple, parts)), priority))

    def measure(self, kind: str, name: str, value: Value) -> None:
        """Ask for the long-run mean of an expression, as `measures[kind][name]`."""
        self._measures.append(Measure(kind, name, _expr(value)))

    def build(self) -> Model:
        """The finished model, validated."""
        actions = dict.fromkeys(event.action for event in self._events if event.action)
        measures = [Measure("mean", a.name, var(a.name)) for a in self._automata]
        measures += [Measure("throughput", name, flows=((name, ONE),)) for name in actions]
        keyed = {(measure.kind, measure.name): measure for measure in measures + self._measures}
        model = Model(
            tuple(self._automata),
            tuple(self._events),
            tuple(keyed.values()),
            self._time,
            name=self._name,
        )
        validate(model)
        return model
