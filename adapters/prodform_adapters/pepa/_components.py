"""Sequential components: the graph of local states that a term can reach."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeAlias

from prodform.errors import InputError, Position
from prodform_adapters.pepa._rates import Rates
from prodform_adapters.pepa._recursion import Recursive, run
from prodform_adapters.pepa._specification import Specification
from prodform_adapters.pepa._terms import Choice, Name, Prefix, Term

MAX_ACTIVITIES = 2_000_000

# A process name, or the first of the unnamed terms that read the same.
_State: TypeAlias = str | Prefix | Choice
_Offered: TypeAlias = dict[tuple[str, _State, bool], tuple[float, Position]]


class Activity(NamedTuple):
    """A move between local states. Summands that differ only in their rates are one activity."""

    action: str
    source: int
    target: int
    rate: float
    passive: bool
    position: Position


class Component(NamedTuple):
    """Local states and the activities between them.

    `names` lists the process names that each state counts towards. Components with equal `key`
    differ only in their `start`. `alphabet` also has the actions that are blocked inside it.
    """

    key: Hashable
    labels: list[str]
    names: list[tuple[str, ...]]
    activities: list[Activity]
    alphabet: tuple[str, ...]
    start: int
    position: Position


class Components:
    """Derives sequential components, and counts the activities that the model expands to."""

    def __init__(self, specification: Specification, rates: Rates, file: str) -> None:
        self._specification, self._rates, self._file = specification, rates, file
        self._derived: dict[_State, Component] = {}
        self._offered: dict[Term, _Offered] = {}
        self._states: dict[Term, _State] = {}
        self._shapes: dict[Hashable, _State] = {}
        self._spent = 0
        self.aliases: dict[str, None] = {}

    def spend(self, activities: int, position: Position) -> None:
        """Count activities against the limit."""
        self._spent += activities
        if self._spent > MAX_ACTIVITIES:
            raise InputError(
                f"the model expands to more than {MAX_ACTIVITIES:,} activities: "
                "use fewer or smaller components",
                position,
            )

    def derive(self, term: Term) -> Component:
        """The component that starts as this term."""
        start = run(self._state(term))
        if start not in self._derived:
            graph = self._explore(start, term.position)
            first = start
            if isinstance(term, Name) and not _enters(graph, start):
                # `System = P;` names the starting point, and is not a state to be left behind.
                first = self._specification.original(term).name
                if first != start:
                    self.aliases[term.name] = None
                    graph = self._explore(first, term.position)
            self._derived[start] = self._component(graph, first)
        return self._derived[start]

    def _explore(self, start: _State, position: Position) -> dict[_State, _Offered]:
        graph: dict[_State, _Offered] = {}
        waiting = [start]
        while waiting:
            state = waiting.pop()
            if state not in graph:
                body = self._specification.processes[state] if isinstance(state, str) else state
                graph[state] = run(self._offers(body))
                self.spend(len(graph[state]), position)
                waiting += [target for _, target, _ in graph[state]]
        return graph

    def _component(self, graph: dict[_State, _Offered], start: _State) -> Component:
        states = sorted(graph, key=self._place)
        index = {state: number for number, state in enumerate(states)}
        activities = [
            Activity(action, index[state], index[target], rate, passive, position)
            for state in states
            for (action, target, passive), (rate, position) in graph[state].items()
        ]
        # An unnamed state is labelled by the definition before it and the action that comes next.
        labels, owner = [], ""
        for state in states:
            owner = state if isinstance(state, str) else owner
            next_action = next(iter(graph[state]), ("",))[0]
            labels.append(state if isinstance(state, str) else f"{owner}.{next_action}")
        return Component(
            frozenset(states),
            labels,
            [(state,) if isinstance(state, str) else () for state in states],
            activities,
            tuple(dict.fromkeys(activity.action for activity in activities)),
            index[start],
            self._place(start)._replace(file=self._file),
        )

    def _place(self, state: _State) -> Position:
        return self._specification.places[state] if isinstance(state, str) else state.position

    def _state(self, term: Term) -> Recursive[_State]:
        if isinstance(term, Name):
            self._body(term)
            return term.name
        if term not in self._states:
            term = _sequential(term, term)
            if isinstance(term, Prefix):
                shape = [term.action, self._rates.of(term), (yield self._state(term.target))]
            else:
                shape = []
                for summand in term.operands:
                    shape.append((yield self._state(summand)))
            self._states[term] = self._shapes.setdefault(tuple(shape), term)
        return self._states[term]

    def _offers(self, term: Term) -> Recursive[_Offered]:
        if term in self._offered:
            return self._offered[term]
        offered: _Offered = {}
        if isinstance(term, Name):
            offered = yield self._offers(self._body(term))
        elif isinstance(term, Prefix):
            rate, passive = self._rates.of(term)
            target = yield self._state(term.target)
            offered[term.action, target, passive] = rate, Position(self._file, *term.position[1:])
        else:
            _sequential(term, term)
            for summand in term.operands:
                moves = yield self._offers(summand)
                self.spend(len(moves), summand.position)
                for move, (rate, position) in moves.items():
                    earlier, position = offered.get(move, (0.0, position))
                    offered[move] = earlier + rate, position
        self._offered[term] = offered
        return offered

    def _body(self, use: Name) -> Term:
        unfolded = self._specification.unfold(use)
        return self._specification.body(use) if unfolded is use else _sequential(unfolded, use)


def _sequential(term: Term, use: Term) -> Prefix | Choice:
    if isinstance(term, Prefix | Choice):
        return term
    kind = type(term).__name__.lower()
    what = f"the {kind} '{use.name}'" if isinstance(use, Name) else f"this {kind}"
    raise InputError(
        f"{what} cannot follow a prefix or be part of a choice: "
        "components are put together only in the system equation",
        use.position,
    )


def _enters(graph: dict[_State, _Offered], state: _State) -> bool:
    return any(target == state for offered in graph.values() for _, target, _ in offered)


def by_action(activities: Iterable[Activity]) -> dict[str, dict[int, list[Activity]]]:
    """The activities of each action, by source state."""
    found: dict[str, dict[int, list[Activity]]] = {}
    for activity in activities:
        found.setdefault(activity.action, {}).setdefault(activity.source, []).append(activity)
    return found


def apparent_rate(activities: Iterable[Activity]) -> float:
    """The sum of the rates that one state offers for one action."""
    return sum(activity.rate for activity in activities)
