"""The transitions of a few automata, with rates that may read all the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from prodform.errors import LimitError
from prodform.expr import ONE, Expr, add, all_of, const, multiply, substitute, var, where
from prodform.ir import Event, Model, Rule
from prodform.views.counters import Interval

MAX_CASES = 4096

Updates = tuple[tuple[str, Expr], ...]


class Flow(NamedTuple):
    """At this rate, the automata that `updates` names take these values."""

    rate: Expr
    updates: Updates


class Flows:
    """Projects a model's events onto chosen automata."""

    def __init__(self, model: Model, ranges: Mapping[str, Interval]) -> None:
        self._model, self._ranges = model, ranges
        self._writers: dict[str, list[int]] = {name: [] for name in model.index}
        for place, event in enumerate(model.events):
            for name in event.writes:
                self._writers[name].append(place)
        self._totals: dict[tuple[Rule, ...], Expr] = {}

    def seen_as(self, names: Sequence[str], see: Callable[[str, Expr], Expr]) -> list[Flow]:
        """One flow for each way in which `see(name, new value)` can turn out."""
        rates: dict[Updates, list[Expr]] = {}
        for place in sorted({place for name in names for place in self._writers[name]}):
            for rate, updates in self._of_event(self._model.events[place], names, see):
                rates.setdefault(updates, []).append(rate)
        return [Flow(add(*terms), updates) for updates, terms in rates.items() if updates]

    def local(self, names: Sequence[str]) -> list[Flow]:
        """Flows whose updates read only these automata."""
        flows = []
        for rate, updates in self.seen_as(names, lambda _, value: value):
            cases = [list(self._cases(name, value, names)) for name, value in updates]
            _limit(math.prod(map(len, cases)), names)
            for chosen in product(*cases):
                test = all_of(*(test for test, _ in chosen))
                flows.append(Flow(where(test, rate, 0), tuple(update for _, update in chosen)))
        return flows

    def _of_event(
        self, event: Event, names: Sequence[str], see: Callable[[str, Expr], Expr]
    ) -> Iterator[Flow]:
        parts: list[list[Flow]] = []
        for part in event.parts:
            rules: dict[Updates, list[Rule]] = {}
            for rule in part:
                own = tuple((name, see(name, new)) for name, new in rule.updates if name in names)
                rules.setdefault(own, []).append(rule)
            parts.append([Flow(self._total(tuple(alike)), own) for own, alike in rules.items()])
        _limit(math.prod(map(len, parts)), names)
        for chosen in product(*parts):
            updates = sorted((pair for flow in chosen for pair in flow.updates), key=lambda p: p[0])
            yield Flow(multiply(*(flow.rate for flow in chosen)), tuple(updates))

    def _total(self, rules: tuple[Rule, ...]) -> Expr:
        if rules not in self._totals:
            self._totals[rules] = add(*(where(rule.guard, rule.weight, 0) for rule in rules))
        return self._totals[rules]

    def _cases(
        self, name: str, value: Expr, names: Sequence[str]
    ) -> Iterator[tuple[Expr, tuple[str, Expr]]]:
        """Split an update that reads other automata, by their values or by its own result."""
        foreign = [read for read in value.variables if read not in names]
        if not foreign:
            yield ONE, (name, value)
        elif value.op == "if":
            for test, branch in ((value.args[0], value.args[1]), (~value.args[0], value.args[2])):
                yield from ((test & inner, new) for inner, new in self._cases(name, branch, names))
        elif math.prod(map(self._size, foreign)) < self._size(name):
            _limit(math.prod(map(self._size, foreign)), names)
            for values in product(*map(self._values, foreign)):
                fixed = dict(zip(foreign, values, strict=True))
                test = all_of(*(var(read).eq(at) for read, at in fixed.items()))
                yield test, (name, substitute(value, fixed))
        else:
            _limit(self._size(name), names)
            yield from ((value.eq(result), (name, const(result))) for result in self._values(name))

    def _size(self, name: str) -> float:
        return self._ranges[name].high - self._ranges[name].low + 1

    def _values(self, name: str) -> range:
        return range(int(self._ranges[name].low), int(self._ranges[name].high) + 1)


def _limit(cases: float, names: Sequence[str]) -> None:
    if cases > MAX_CASES:
        raise LimitError(f"one event moves {names[0]} in more than {MAX_CASES:,} ways")
