"""The IR: an immutable network of automata.

A state gives every automaton an integer. An event fires by taking one enabled rule from each
of its parts. The transition's weight is the product of those rules' weights, and their updates
happen at once, all reading the old state. A rule of weight 0 is not enabled.

In continuous time a weight is a rate. In discrete time a step draws one transition with
probability weight / total weight. A state with no transition keeps the chain for ever.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os.path import basename
from typing import Literal, NamedTuple

from prodform.errors import Position
from prodform.expr import ONE, TRUE, ZERO, Expr, add, multiply, where
from prodform.ir._hints import Hint


class Automaton(NamedTuple):
    """An integer in `low..high`, where None is no bound. A range allocates nothing.

    `states` may name the values from `low` upwards. `group` is the module, process or station
    that it belongs to. A transition that leaves the range is an error in the model.
    """

    name: str
    low: int | None = 0
    high: int | None = None
    initial: int = 0
    states: tuple[str, ...] = ()
    group: str | None = None
    position: Position | None = None


class Rule(NamedTuple):
    """One way to take part in an event. The weight matters only where the guard holds."""

    guard: Expr = TRUE
    weight: Expr = ONE
    updates: tuple[tuple[str, Expr], ...] = ()
    position: Position | None = None


class Event(NamedTuple):
    """A move of one or more automata together. No two parts update the same automaton.

    Events may share an `action`; "" is none. A positive `priority` makes the event immediate:
    where one is enabled no time passes, and those of the highest priority compete by weight.
    """

    action: str
    parts: tuple[tuple[Rule, ...], ...]
    priority: int = 0
    position: Position | None = None

    @property
    def writes(self) -> tuple[str, ...]:
        """The automata that it may update."""
        names = (name for part in self.parts for rule in part for name, _ in rule.updates)
        return tuple(dict.fromkeys(names))

    @property
    def reads(self) -> tuple[str, ...]:
        """The automata in its guards, weights and updates."""
        found: dict[str, None] = {}
        for part in self.parts:
            for rule in part:
                for expr in (rule.guard, rule.weight, *(value for _, value in rule.updates)):
                    found.update(dict.fromkeys(expr.variables))
        return tuple(found)

    @property
    def weight(self) -> Expr:
        """The total weight of its transitions out of a state, self-loops included."""
        return multiply(
            *(add(*(where(rule.guard, rule.weight, 0) for rule in part)) for part in self.parts)
        )

    @property
    def label(self) -> str:
        """What a message calls it."""
        name = f"'{self.action}'" if self.action else "the command"
        if self.position and self.position.line:
            return f"{name} at {basename(self.position.file or 'line')}:{self.position.line}"
        return name if self.action else f"a move of {', '.join(self.writes) or 'nothing'}"


class Measure(NamedTuple):
    """A long-run figure, reported as `measures[kind][name]`.

    It is the mean of `value`, plus for each `(action, reward)` in `flows` the reward, read in
    the source state, that the action's transitions earn per unit of time (or per step).
    """

    kind: str
    name: str
    value: Expr = ZERO
    flows: tuple[tuple[str, Expr], ...] = ()


class Quotient(NamedTuple):
    """One measure divided by another, each given as `(kind, name)`; 0 where the divisor is 0."""

    kind: str
    name: str
    numerator: tuple[str, str]
    denominator: tuple[str, str]


class Assertion(NamedTuple):
    """A test that must hold in every reachable state, or the model is in error."""

    test: Expr
    message: str
    position: Position | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A Markov model and the measures that its owner wants.

    With `initial_test`, every state in range that passes it is initial, with equal weight.
    `abstraction` says why the automata only approximate the user's model, if they do: then no
    certificate is accepted and no answer is exact. `constants` records the values in force.
    The host sets `source_digest` to a fingerprint of the text that the model was read from.
    """

    automata: tuple[Automaton, ...]
    events: tuple[Event, ...]
    measures: tuple[Measure | Quotient, ...] = ()
    time: Literal["continuous", "discrete"] = "continuous"
    initial_test: Expr | None = None
    assertions: tuple[Assertion, ...] = ()
    hints: tuple[Hint, ...] = ()
    abstraction: str | None = None
    name: str = "model"
    constants: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    source_digest: str | None = None

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.automata)} automata, {len(self.events)} events>"

    def __getitem__(self, name: str) -> Automaton:
        return self.automata[self.index[name]]

    @cached_property
    def index(self) -> dict[str, int]:
        """Each automaton's place in `automata`."""
        return {automaton.name: place for place, automaton in enumerate(self.automata)}

    @cached_property
    def initial(self) -> dict[str, int]:
        """The initial state, unless `initial_test` is set."""
        return {automaton.name: automaton.initial for automaton in self.automata}

    @cached_property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The automata of each module, process or station."""
        members: dict[str, list[str]] = {}
        for automaton in self.automata:
            if automaton.group is not None:
                members.setdefault(automaton.group, []).append(automaton.name)
        return {group: tuple(names) for group, names in members.items()}

    @cached_property
    def has_immediate_events(self) -> bool:
        return any(event.priority for event in self.events)

    @cached_property
    def total_weight(self) -> Expr:
        """The weight of all timed transitions out of a state."""
        return add(*(event.weight for event in self.events if not event.priority))

    @cached_property
    def _timed_events(self) -> dict[str, list[Event]]:
        events: dict[str, list[Event]] = {}
        for event in self.events:
            if not event.priority:
                events.setdefault(event.action, []).append(event)
        return events

    def integrand(self, measure: Measure) -> Expr:
        """The function of the state whose mean is the measure, immediate firings aside."""
        earned = []
        for action, reward in measure.flows:
            weight = add(*(event.weight for event in self._timed_events.get(action, ())))
            # A reward may be undefined in the states where its action cannot fire.
            earned.append(
                weight * reward if reward.is_constant else where(weight > 0, weight * reward, 0)
            )
        flow = add(*earned)
        if self.time == "discrete" and flow is not ZERO:
            flow = where(self.total_weight > 0, flow / self.total_weight, 0)
        return measure.value + flow

    def describe(self, state: Mapping[str, int]) -> str:
        """A state in the model's own names; in a long one, only what differs from the start."""
        shown = [name for name in state if len(state) <= 12 or state[name] != self.initial[name]]
        words = []
        for name in shown[:24]:
            automaton, value = self[name], int(state[name])
            place = value - (automaton.low or 0)
            known = 0 <= place < len(automaton.states)
            words.append(f"{name}={automaton.states[place] if known else value}")
        if len(shown) > 24:
            words.append("...")
        elif len(shown) < len(state):
            words.append("the rest as at the start" if shown else "the initial state")
        return f"({', '.join(words)})"
