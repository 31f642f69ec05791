"""A single sequential component as one automaton with named states."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby

from prodform.expr import TRUE, Expr, all_of, any_of, const, table
from prodform.ir import Rule
from prodform_adapters.pepa._components import Activity, apparent_rate
from prodform_adapters.pepa._offers import Move, Offer, Pace, unhindered


class LoneOffer(Offer):
    """One action of a component whose local state is `state`, a number below `size`.

    On a `path` the rules are those of a counter. With one local state, `state` is constant.
    """

    def __init__(
        self, activities: dict[int, list[Activity]], state: Expr, size: int, path: bool
    ) -> None:
        self._activities, self._state, self._size, self._path = activities, state, size, path
        self._rates = {source: apparent_rate(offered) for source, offered in activities.items()}
        self.position = next(iter(activities.values()))[0].position

    @cached_property
    def enabled(self) -> Expr:
        return self._among(self._activities)

    @cached_property
    def rate(self) -> Expr:
        return self._by_state(self._rates)

    @cached_property
    def active(self) -> Expr:
        return self._offers(passive=False)

    @cached_property
    def passive(self) -> Expr:
        return self._offers(passive=True)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return min(self._rates.values()), max(self._rates.values())

    def moves(self, pace: Pace) -> list[Move]:
        weighted = [
            (activity, self._weight(activity, pace))
            for offered in self._activities.values()
            for activity in offered
        ]
        rules = self._counter_rules(weighted) if self._path else self._state_rules(weighted)
        return [(tuple(rules),)]

    def _weight(self, activity: Activity, pace: Pace) -> float:
        apparent = self._rates[activity.source]
        wanted = apparent if pace is unhindered else pace(const(apparent)).value
        return activity.rate if wanted == apparent else activity.rate / apparent * wanted

    def _state_rules(self, weighted: list[tuple[Activity, float]]) -> Iterator[Rule]:
        for activity, weight in weighted:
            source, target = activity.source, activity.target
            updates = () if source == target else ((self._state.value, const(target)),)
            yield Rule(self._state.eq(source), const(weight), updates, activity.position)

    def _counter_rules(self, weighted: list[tuple[Activity, float]]) -> Iterator[Rule]:
        steps: dict[int, dict[int, float]] = {}
        for activity, weight in weighted:
            weights = steps.setdefault(activity.target - activity.source, {})
            weights[activity.source] = weights.get(activity.source, 0) + weight
        for step, weights in steps.items():
            updates = ((self._state.value, self._state + step),) if step else ()
            for first, last in _runs(weights):
                by_level = self._by_state({s: weights[s] for s in range(first, last + 1)})
                position = self._activities[first][0].position
                yield Rule(self._between(first, last), by_level, updates, position)

    def _offers(self, passive: bool) -> Expr:
        sources = [
            source
            for source, offered in self._activities.items()
            if any(activity.passive == passive for activity in offered)
        ]
        return TRUE if len(sources) == len(self._activities) else self._among(sources)

    def _among(self, states: Iterable[int]) -> Expr:
        return any_of(*(self._between(first, last) for first, last in _runs(states)))

    def _between(self, first: int, last: int) -> Expr:
        state = self._state
        if first == last:
            return state.eq(first)
        return all_of(first == 0 or state > first - 1, last == self._size - 1 or state < last + 1)

    def _by_state(self, values: dict[int, float]) -> Expr:
        """A function that has these values in these states, and any value elsewhere."""
        first, last = min(values), max(values)
        if len(set(values.values())) == 1:
            return const(values[first])
        offset = first if first > 1 else 0
        entries = (values.get(state, values[first]) for state in range(offset, last + 1))
        return table(self._state - offset, entries)


def _runs(states: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each stretch of consecutive numbers."""
    for _, stretch in groupby(enumerate(sorted(states)), key=lambda pair: pair[1] - pair[0]):
        members = [state for _, state in stretch]
        yield members[0], members[-1]
