"""Multiplying events out into moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from prodform._outcomes import Declined
from prodform.expr import FALSE, ONE, Expr, linear, substitute
from prodform.ir import Event, Model, Rule, Sum
from prodform.views.counters._functions import Interval, as_interval, in_one_sum, split_product
from prodform.views.counters._tables import without_tables

if TYPE_CHECKING:
    from prodform._host.context import Context

MAX_MOVES_PER_EVENT = 1024
# More ways than this from one listed value to another mark an automaton, not a counter.
MAX_JUMPS = 6


class Move(NamedTuple):
    """One way for an event to fire: it adds `shift` to the counters.

    It is enabled where each coordinate is within its `bounds`. Its rate there is `scale`, times
    each coordinate's function in `factors`, times the `rest`: the tests and factors that read
    several coordinates at once. Bounds on one counter lie within its declared range.
    """

    event: Event
    shift: Mapping[str, int]
    bounds: Mapping[Sum, Interval]
    scale: float
    factors: Mapping[Sum, Expr]
    rest: tuple[Expr, ...]


@dataclass(frozen=True)
class Counters:
    """The moves of a model, self-loops left out, and the ranges of the counters that may change.

    An automaton that no event updates has been replaced by its value.
    """

    model: Model
    moves: tuple[Move, ...]
    ranges: Mapping[str, Interval]


class _NotCounters(Exception):
    """An event does not add a fixed vector. The message says how."""


def counters(context: Context) -> Counters | Declined:
    """The model as counters, or why it is not. Call it through `context.once`."""
    model = context.model
    if model.time != "continuous":
        return Declined("the model runs in discrete time")
    if model.has_immediate_events:
        event = next(event for event in model.events if event.priority)
        return Declined(f"{event.label} is immediate", position=event.position)
    reader = _Reader(model)
    moves: list[Move] = []
    for event in model.events:
        context.budget.tick()
        try:
            moves += reader.moves(event)
        except _NotCounters as fault:
            return Declined(f"{event.label} {fault}", position=event.position)
    if not moves:
        return Declined("no event changes the state")
    return Counters(model, tuple(moves), reader.ranges)


class _Reader:
    """Splits guards and rates, each distinct expression once."""

    def __init__(self, model: Model) -> None:
        written = {name for event in model.events for name in event.writes}
        self.ranges = {
            a.name: Interval(
                -math.inf if a.low is None else a.low, math.inf if a.high is None else a.high
            )
            for a in model.automata
            if a.name in written or model.initial_test is not None
        }
        self._fixed = {a.name: a.initial for a in model.automata if a.name not in self.ranges}
        self._jumps: dict[str, set[int]] = {}
        self._folded: dict[Expr, Expr] = {}
        self._intervals: dict[Expr, tuple[Sum, Interval] | None] = {}
        self._functions: dict[Expr, tuple[Sum, Expr] | None] = {}

    def moves(self, event: Event) -> Iterator[Move]:
        parts = [
            [case for rule in without_tables(part) for case in self._cases(rule)]
            for part in event.parts
        ]
        if math.prod(map(len, parts)) > max(MAX_MOVES_PER_EVENT, sum(map(len, parts))):
            raise _NotCounters(f"can fire in more than {MAX_MOVES_PER_EVENT:,} ways")
        for rules in product(*parts):
            move = self._move(event, rules)
            if move is not None:
                yield move

    def _fold(self, expr: Expr) -> Expr:
        return substitute(expr, self._fixed, self._folded) if self._fixed else expr

    def _cases(self, rule: Rule) -> list[Rule]:
        """The rule, split so that no update makes a choice, as `min(n + 1, N)` does."""
        cases = [Rule(self._fold(rule.guard), self._fold(rule.weight))]
        for name, value in rule.updates:
            branches = list(_branches(self._fold(value)))
            cases = [
                Rule(
                    case.guard if test is None else case.guard & test,
                    case.weight,
                    (*case.updates, (name, branch)),
                )
                for case in cases
                for test, branch in branches
            ]
            if len(cases) > MAX_MOVES_PER_EVENT:
                raise _NotCounters(f"can fire in more than {MAX_MOVES_PER_EVENT:,} ways")
        return cases

    def _move(self, event: Event, rules: Sequence[Rule]) -> Move | None:
        tests, terms = split_product(*(expr for rule in rules for expr in rule[:2]))
        bounds: dict[Sum, Interval] = {}
        for test in tests:
            if test is FALSE:
                return None
            if not self._confine(bounds, test):
                terms.append(test)
        if any(interval.is_empty for interval in bounds.values()):
            return None
        pinned = {s[0][0]: low for s, (low, high) in bounds.items() if low == high and len(s) == 1}
        if pinned:
            terms = [self._pin(term, pinned) for term in terms]
        scale = math.prod(float(term.value) for term in terms if term.is_constant)
        if scale == 0:
            return None
        steps = ((n, _step(n, value, pinned)) for rule in rules for n, value in rule.updates)
        shift = {name: step for name, step in sorted(steps) if step}
        if not shift:
            return None
        for name in shift:
            if name in pinned:
                self._jumps.setdefault(name, set()).add(shift[name])
                if len(self._jumps[name]) > MAX_JUMPS:
                    raise _NotCounters(f"makes {name} jump between states, as no counter does")
        if not 0 < scale < math.inf:
            raise _NotCounters(f"has the rate {scale:g}")
        return Move(event, shift, bounds, scale, *self._factors(terms))

    def _confine(self, bounds: dict[Sum, Interval], test: Expr) -> bool:
        """Narrow the bounds by a test, if it is an interval."""
        if test not in self._intervals:
            self._intervals[test] = self._interval(test)
        found = self._intervals[test]
        if found is not None:
            coordinate, interval = found
            known = bounds.get(coordinate)
            bounds[coordinate] = interval if known is None else interval.meet(known)
        return found is not None

    def _interval(self, test: Expr) -> tuple[Sum, Interval] | None:
        if test.op == "!=" and test.args[0].op == "var" and test.args[1].is_constant:
            name, excluded = test.args[0].value, test.args[1].value
            low, high = self.ranges[name]
            if excluded not in (low, high):
                return None
            return ((name, 1),), Interval(low + (excluded == low), high - (excluded == high))
        found = as_interval(test)
        if found is None or len(found[0]) > 1:
            return found
        return found[0], found[1].meet(self.ranges[found[0][0][0]])

    def _function(self, term: Expr) -> tuple[Sum, Expr] | None:
        if term not in self._functions:
            self._functions[term] = in_one_sum(term)
        return self._functions[term]

    def _pin(self, term: Expr, pinned: Mapping[str, float]) -> Expr:
        """Put in the values that the guard fixes, unless that breaks up a sum."""
        if not any(name in pinned for name in term.variables):
            return term
        folded = substitute(term, pinned)
        return folded if folded.is_constant or self._function(term) is None else term

    def _factors(self, terms: Sequence[Expr]) -> tuple[dict[Sum, Expr], tuple[Expr, ...]]:
        factors: dict[Sum, Expr] = {}
        rest = []
        for term in terms:
            if term.is_constant:
                continue
            found = self._function(term)
            if found is None:
                rest.append(term)
            else:
                factors[found[0]] = factors.get(found[0], ONE) * found[1]
        return factors, tuple(rest)


def _branches(value: Expr) -> Iterator[tuple[Expr | None, Expr]]:
    """The values that an update chooses between, each with its condition."""
    if value.op == "if":
        test, first, second = value.args
    elif value.op in ("min", "max") and len(value.args) == 2:
        # A tie goes to the moving branch, which keeps its guard one interval.
        first, second = sorted(value.args, key=lambda arg: arg.is_constant)
        test = first <= second if value.op == "min" else first >= second
    else:
        yield None, value
        return
    yield test, first
    yield ~test, second


def _step(name: str, value: Expr, pinned: Mapping[str, float]) -> int:
    """What an update adds to its counter."""
    form = linear(substitute(value, pinned) if pinned else value)
    if form is not None and float(form[1]).is_integer():
        if form[0] == {name: 1}:
            return int(form[1])
        if not form[0] and name in pinned:
            return int(form[1] - pinned[name])
    raise _NotCounters(f"does not change {name} by a fixed amount")
