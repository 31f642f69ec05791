"""A live SNAKES net, unfolded: a place for each token value, a transition for each binding."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

from snakes import nets

from prodform.errors import InputError
from prodform.expr import FALSE, ZERO, Expr, add, all_of, any_of, const, var
from prodform_adapters.petri._net import Arc, ArcKind, Net, Place, Timing, Transition
from prodform_adapters.petri._snakes_modes import Bag, Mode, Schema
from prodform_adapters.petri._snakes_search import Search, bounds, search

_FIRING_RULE = {
    nets.Place: ("add", "remove", "check"),
    nets.Transition: ("enabled", "modes", "fire", "_check"),
}


def unfold(net: Any) -> Net:
    """The net is read, and never fired or changed."""
    for node in net.node():
        _check_firing_rule(node)
    schemas = [Schema(transition) for transition in net.transition()]
    found, inhibiting = search({str(place.name): place for place in net.place()}, schemas)
    unfolding = _Unfolding(found)
    transitions: list[Transition] = []
    for node, schema in zip(net.transition(), schemas, strict=True):
        # The plugin's own `has_label` fails on a node that was never given a label.
        timing = Timing(getattr(node, "_labels", {}).get("rate"))
        transitions += unfolding.transitions(schema, inhibiting[schema], timing)
    return Net(str(net.name), list(unfolding.places()), transitions)


def _check_firing_rule(node: Any) -> None:
    base = nets.Place if isinstance(node, nets.Place) else nets.Transition
    for method in _FIRING_RULE[base]:
        module = getattr(type(node), method).__module__
        if module not in ("snakes.nets", "snakes.plugins.bound"):
            raise InputError(
                f"'{node.name}' has its own {method}() from {module}, which may change the firing "
                "rule and is not supported: express that with guards and arcs"
            )


def _spell(token: object) -> str:
    """A value as a name shows it: the same in every run, whatever its address or hash."""
    if isinstance(token, tuple):
        return f"({', '.join(map(_spell, token))})"
    if isinstance(token, frozenset | set):
        return f"{{{', '.join(sorted(map(_spell, token)))}}}"
    text = str(token)
    return type(token).__name__ if " at 0x" in text else text


def _counter_names(place: str, tokens: Iterable[Any]) -> dict[Any, str]:
    def order(token: Any) -> tuple[Any, ...]:
        return (0, token) if isinstance(token, Real) else (1, _spell(token), type(token).__name__)

    uses: Counter[str] = Counter()
    names = {}
    for token in sorted(tokens, key=order):
        text = _spell(token)
        uses[text] += 1
        names[token] = f"{place}[{text}]" if uses[text] == 1 else f"{place}[{text}#{uses[text]}]"
    return names if len(names) > 1 else {next(iter(names), nets.dot): place}


class _Unfolding:
    def __init__(self, found: Search) -> None:
        self.found = found
        self.names = {place: _counter_names(place, held) for place, held in found.tokens.items()}

    def places(self) -> Iterator[Place]:
        coloured = any(len(names) > 1 for names in self.names.values())
        for place, names in self.names.items():
            capacity = bounds(self.found.places[place])[1]
            for token, name in names.items():
                tokens = self.found.initial[place, token]
                yield Place(name, tokens, capacity, coloured=place if coloured else None)

    def transitions(
        self, schema: Schema, inhibiting: list[Bag], timing: Timing
    ) -> list[Transition]:
        absent = sorted(map(self._absent, inhibiting), key=str)
        flushes = list(self._flushes(schema))
        # A token that cannot go where a flush would put it disables the transition.
        misfits = [
            var(name) < 1
            for source, target in schema.refills
            for token, name in self.names[source].items()
            if token not in self.found.tokens[target]
        ]
        transitions = []
        for mode in self.found.modes[schema].values():
            # A binding that only ever broke a place's bound may have values that nothing holds.
            if mode and all(token in self.found.tokens[place] for place, token in mode.given):
                arcs = [*self._mode_arcs(mode), *flushes]
                guard = all_of(*absent, *misfits, *self._exactly(mode), *self._bounds(arcs))
                transitions.append(Transition(schema.name, arcs, timing, guard))
        transitions.sort(key=lambda t: [(arc.kind, arc.place, str(arc.weight)) for arc in t.arcs])
        return transitions or [Transition(schema.name, (), timing, FALSE)]

    def _counts(self, bag: Bag) -> list[tuple[str, int]]:
        return sorted((self.names[place][token], count) for (place, token), count in bag.items())

    def _absent(self, bag: Bag) -> Expr:
        return any_of(*(var(name) < count for name, count in self._counts(bag)))

    def _mode_arcs(self, mode: Mode) -> Iterator[Arc]:
        bags: list[tuple[ArcKind, Bag]] = [("input", mode.taken), ("output", mode.given)]
        for kind, bag in (*bags, *(("test", bag) for bag in mode.tested)):
            for name, count in self._counts(bag):
                yield Arc(kind, name, const(count))

    def _flushes(self, schema: Schema) -> Iterator[Arc]:
        for place in schema.flushed.values():
            for name in self.names[place].values():
                yield Arc("input", name, var(name))
        for source, target in schema.refills:
            for token, name in self.names[source].items():
                if token in self.found.tokens[target]:
                    yield Arc("output", self.names[target][token], var(name))

    def _exactly(self, mode: Mode) -> Iterator[Expr]:
        for place, contents in mode.exactly.items():
            for token, name in self.names[place].items():
                yield var(name).eq(contents[place, token])

    def _bounds(self, arcs: list[Arc]) -> Iterator[Expr]:
        """What the `bound` plugin asks of a place's total, beyond the capacity of each value."""
        for place, (least, most) in self.found.bounded.items():
            names = self.names[place].values()
            taken, given = (
                add(*(arc.weight for arc in arcs if arc.kind == kind and arc.place in names))
                for kind in ("input", "output")
            )
            total = add(*map(var, names))
            if least and taken is not ZERO:
                yield total - taken >= least
            if most is not None and len(names) > 1 and given is not ZERO:
                yield total - taken + given <= most
