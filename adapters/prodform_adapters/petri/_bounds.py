"""Bounds on a place's tokens, proved by a weighted sum of places that no firing raises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

from prodform.expr import Expr
from prodform_adapters.petri._net import Place

_STEPS = 2000


class Bounds:
    """`effects` holds each transition's change to the places that it changes."""

    def __init__(self, places: Sequence[Place], effects: Sequence[Mapping[str, Expr]]) -> None:
        self._places = {place.name: place for place in places}
        self._effects = effects
        self._known: dict[tuple[str, int], bool] = {}

    @cached_property
    def _changing(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {name: [] for name in self._places}
        for index, effect in enumerate(self._effects):
            for name in effect:
                found[name].append(index)
        return found

    def scarcest(self, taken: Mapping[str, Expr]) -> dict[str, Expr]:
        """The inputs, less each that keeps in step with another and lasts for no fewer firings."""
        alike: dict[object, list[tuple[Fraction, int, str]]] = {}
        for name, weight in taken.items():
            changes = {index: self._effects[index][name] for index in self._changing[name]}
            if not all(each.is_constant for each in (weight, *changes.values())):
                return dict(taken)
            size = int(weight.value)
            steps = tuple((index, Fraction(int(c.value), size)) for index, c in changes.items())
            firings = Fraction(self._places[name].tokens, size)
            alike.setdefault(steps, []).append((firings, size, name))
        return {name: taken[name] for _, _, name in map(min, alike.values())}

    def below(self, name: str, limit: int) -> bool:
        """True only if the place always holds fewer tokens than this. The search may miss."""
        capacity = self._places[name].capacity
        if capacity is not None and capacity < limit:
            return True
        if (name, limit) not in self._known:
            self._known[name, limit] = self._search(name, limit)
        return self._known[name, limit]

    def _search(self, name: str, limit: int) -> bool:
        # Add, depth first, a place that pays for a firing which raises the sum.
        stack: list[tuple[str, int, int, dict[int, int]]] = [(name, 1, 0, {})]
        steps = 0
        while stack:
            place, weight, total, gains = stack.pop()
            steps += 1 + len(self._changing[place])
            if steps > _STEPS:
                break
            total += weight * self._places[place].tokens
            changes = {index: self._effects[index][place] for index in self._changing[place]}
            if total >= limit or not all(change.is_constant for change in changes.values()):
                continue
            gains = gains | {i: gains.get(i, 0) + weight * c.value for i, c in changes.items()}
            raising = next((index for index, gain in gains.items() if gain > 0), None)
            if raising is None:
                return True
            for payer, change in self._effects[raising].items():
                if change.is_constant and change.value < 0:
                    stack.append((payer, -(gains[raising] // change.value), total, gains))
        return False
