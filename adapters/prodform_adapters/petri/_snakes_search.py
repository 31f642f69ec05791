"""Finding the token values and the bindings of a live SNAKES net.

One search follows values and ignores how many tokens there are, so its cost does not grow with
the number of markings. But it may run on for ever, or meet a binding that fails, where no marking
would: the other search lists the markings. They take turns, each under a limit.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from prodform.errors import InputError, LimitError
from prodform_adapters.petri._snakes_modes import (
    Bag,
    Binding,
    Mode,
    Schema,
    instance,
    instances,
    match,
)

MAX_UNFOLDING_STEPS = 4_000_000

# Matching a token is one step. Trying a binding, and firing it, take about as long as this many.
_GUARD_STEPS, _FIRING_STEPS = 12, 80
_FIRST_TURN = 200_000


class _Exhausted(Exception):
    pass


def bounds(place: Any) -> tuple[int, int | None]:
    """The fewest and the most tokens that the `bound` plugin lets a place hold."""
    return getattr(place, "_bound_min", 0), getattr(place, "_bound_max", None)


class Search:
    """`tokens` has every value that a place may hold, and `modes` every binding that may fire."""

    def __init__(self, places: Mapping[str, Any], schemas: Sequence[Schema], steps: int) -> None:
        self.places, self.schemas, self._steps = places, schemas, steps
        self.tokens: dict[str, dict[Any, None]] = {name: {} for name in places}
        self.modes: dict[Schema, dict[object, Mode | None]] = {schema: {} for schema in schemas}
        self.initial: Bag = Counter(
            {(n, token): p.tokens(token) for n, p in places.items() for token in p.tokens.domain()}
        )
        self.bounded = {name: bounds(p) for name, p in places.items() if bounds(p) != (0, None)}

    def _spend(self, steps: int) -> None:
        self._steps -= steps
        if self._steps < 0:
            raise _Exhausted

    def admits(self, place: str, token: object) -> bool:
        return bool(self.places[place].checker()(token))

    def _meet(self, place: str, token: object) -> bool:
        """Record a value, and say whether it is new."""
        if token in self.tokens[place]:
            return False
        self.tokens[place][token] = None
        return True

    def bindings(
        self,
        needed: Iterable[tuple[str, object]],
        held: Mapping[str, Collection[Any]],
        start: Binding,
    ) -> list[Binding]:
        """The extensions of `start` under which each pattern is a value that its place holds."""
        found = [start]
        for place, pattern in needed:
            if not found:
                break
            tokens = held.get(place, ())
            self._spend(len(found))
            try:
                found = [binding for binding in found if instance(pattern, binding) in tokens]
            except KeyError:
                self._spend(len(found) * len(tokens))
                matches = (match(pattern, token, old) for old in found for token in tokens)
                found = [binding for binding in matches if binding is not None]
        return found

    def _mode(self, schema: Schema, binding: Binding, exactly: Mapping[str, Bag]) -> Mode | None:
        key = (frozenset(binding.items()), *(frozenset(bag.items()) for bag in exactly.values()))
        known = self.modes[schema]
        if key not in known:
            known[key] = schema.mode(binding, exactly)
            self._spend(_FIRING_STEPS if known[key] else _GUARD_STEPS)
            self._spend(sum(bag.total() for bag in exactly.values()))
        return known[key]

    def follow_values(self) -> None:
        """Try each new value in each pattern that could take it, with all the values so far."""
        if any(schema.inspected for schema in self.schemas):
            raise _Exhausted
        readers: dict[str, list[tuple[Schema, object]]] = {name: [] for name in self.places}
        heirs: dict[str, list[str]] = {name: [] for name in self.places}
        arrivals = list(self.initial)
        for schema in self.schemas:
            for place, pattern in schema.needed:
                readers[place].append((schema, pattern))
            for source, target in schema.refills:
                heirs[source].append(target)
            if not schema.needed:
                arrivals += self._made(schema, {})
        for place, token in arrivals:
            if not self._meet(place, token):
                continue
            arrivals += [(heir, token) for heir in heirs[place] if self.admits(heir, token)]
            for schema, pattern in readers[place]:
                if (start := match(pattern, token, {})) is not None:
                    arrivals += self._made(schema, start)

    def _made(self, schema: Schema, start: Binding) -> list[tuple[str, Any]]:
        bindings = self.bindings(schema.needed, self.tokens, start)
        modes = (self._mode(schema, binding, {}) for binding in bindings)
        return [token for mode in modes if mode for token in mode.given]

    def follow_markings(self) -> None:
        markings = [self.initial]
        seen = {frozenset(self.initial.items())}
        for marking in markings:
            held: dict[str, Counter[Any]] = {}
            for (place, token), count in marking.items():
                self._meet(place, token)
                held.setdefault(place, Counter())[token] = count
            for schema in self.schemas:
                for after in self._successors(schema, marking, held):
                    if (key := frozenset(after.items())) not in seen:
                        seen.add(key)
                        markings.append(after)

    def _successors(
        self, schema: Schema, marking: Bag, held: Mapping[str, Counter[Any]]
    ) -> Iterator[Bag]:
        def contents(source: str, target: str) -> Bag:
            return Counter({(target, token): n for token, n in held.get(source, {}).items()})

        self._spend(1)
        for inhibitor in schema.inhibitors:
            candidates = self.bindings(inhibitor.patterns, held, {})
            present = (b for b in candidates if _has(marking, instances(inhibitor.patterns, b)))
            if any(schema.inhibiting(inhibitor, present)):
                return
        moved = sum((contents(*pair) for pair in schema.refills), Counter())
        if not all(self.admits(*token) for token in moved):
            return
        emptied = sum((contents(place, place) for place in schema.flushed.values()), Counter())
        exactly = {place: contents(place, place) for _, place in schema.inspected}
        for binding in self.bindings(schema.needed, held, {}):
            wanted = (instances(bag, binding) for bag in (schema.taken, *schema.tested))
            if not all(_has(marking, bag) for bag in wanted):
                continue
            self._spend(_FIRING_STEPS // 2 + len(marking))
            if mode := self._mode(schema, binding, exactly):
                left = marking - mode.taken - emptied
                after = left + mode.given + moved
                if self._within_bounds(left, after):
                    yield after

    def _within_bounds(self, left: Bag, after: Bag) -> bool:
        def size(marking: Bag, name: str) -> int:
            return sum(count for (place, _), count in marking.items() if place == name)

        return all(
            size(left, name) >= least and (most is None or size(after, name) <= most)
            for name, (least, most) in self.bounded.items()
        )

    def inhibiting(self, schema: Schema) -> list[Bag]:
        """Every bag of known values that disables the transition."""
        return [
            bag
            for inhibitor in schema.inhibitors
            for bag in schema.inhibiting(
                inhibitor, self.bindings(inhibitor.patterns, self.tokens, {})
            )
        ]


def _has(marking: Bag, wanted: Bag) -> bool:
    return all(marking[token] >= count for token, count in wanted.items())


def search(
    places: Mapping[str, Any], schemas: Sequence[Schema]
) -> tuple[Search, dict[Schema, list[Bag]]]:
    """A finished search, and the bags that disable each transition."""
    for steps in (min(_FIRST_TURN, MAX_UNFOLDING_STEPS), MAX_UNFOLDING_STEPS):
        for follow in (Search.follow_values, Search.follow_markings):
            found = Search(places, schemas, steps)
            try:
                follow(found)
                return found, {schema: found.inhibiting(schema) for schema in schemas}
            except _Exhausted:
                pass
            except InputError:
                if follow is Search.follow_markings:
                    raise
    raise LimitError(_too_large(found))


def _too_large(found: Search) -> str:
    cause = f"unfolding the net passes the limit of {MAX_UNFOLDING_STEPS:,} steps"
    for schema in found.schemas:
        for name, place in schema.inspected:
            return (
                f"{cause}: '{schema.name}' reads all of '{place}' as {name}, so every marking "
                "must be listed. Use the flushed tokens only in output flushes, or fewer tokens"
            )
    place = max(found.tokens, key=lambda name: len(found.tokens[name]))
    return (
        f"{cause}, with {len(found.tokens[place]):,} token values so far in '{place}': "
        "keep the values finite and few, with guards or with the places' types"
    )
