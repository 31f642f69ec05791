"""What holds in every reachable state: conserved sums, and the ranges that guards imply.

All of it assumes a single initial state and that no transition leaves a declared range.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import reduce
from math import inf
from typing import NamedTuple

from prodform._terms.intervals import Interval, Ranges, interval, meet, span
from prodform.expr import Expr, conjuncts, linear
from prodform.ir import Model, Rule, Sum, primitive

Vector = dict[str, int]
Row = tuple[Vector, dict[int, int]]


class Constraint(NamedTuple):
    """`low <= Σ weight·automaton <= high`, where a bound may be infinite."""

    pairs: Sum
    low: float
    high: float


def as_constraint(test: Expr) -> Constraint | None:
    """A comparison of whole linear expressions, with its sum in lowest terms."""
    if test.op not in ("<", "<=", "==") or not (test.args[0].is_whole and test.args[1].is_whole):
        return None
    left, right = map(linear, test.args)
    if left is None or right is None:
        return None
    weights = {n: int(left[0].get(n, 0) - right[0].get(n, 0)) for n in left[0] | right[0]}
    if not any(weights.values()):
        return None
    pairs, scale = primitive(weights)
    limit = int(right[1] - left[1]) - (test.op == "<")
    low, high = -(-limit // scale), limit // scale
    if test.op == "==":
        return Constraint(pairs, low, high)
    return Constraint(pairs, -inf, high) if scale > 0 else Constraint(pairs, low, inf)


def narrowed(ranges: Ranges, constraints: Iterable[Constraint]) -> dict[str, Interval]:
    """The ranges of the constraints' automata, after one pass of bounds propagation."""
    result: dict[str, Interval] = {}
    for pairs, low, high in constraints:
        for name, _ in pairs:
            result.setdefault(name, ranges[name])
        # Each term's least and greatest value, with the infinite ones counted apart.
        ends = [span((pair,), result) for pair in pairs]
        least, most = (_finite_sum([end[side] for end in ends]) for side in (0, 1))
        for (name, weight), (own_low, own_high) in zip(pairs, ends, strict=True):
            top, bottom = high - _without(least, own_low, -inf), low - _without(most, own_high, inf)
            if weight < 0:
                top, bottom, weight = -bottom, -top, -weight
            result[name] = (
                max(result[name][0], -(-bottom // weight) if math.isfinite(bottom) else -inf),
                min(result[name][1], top // weight if math.isfinite(top) else inf),
            )
    return result


def _finite_sum(ends: list[float]) -> tuple[float, int]:
    return sum(filter(math.isfinite, ends)), sum(map(math.isinf, ends))


def _without(total: tuple[float, int], own: float, infinity: float) -> float:
    if total[1] > math.isinf(own):
        return infinity
    return total[0] - (own if math.isfinite(own) else 0)


def shifts(rule: Rule) -> dict[str, int | None]:
    """How much a rule adds to each automaton that it updates; None where that varies."""
    result: dict[str, int | None] = {}
    for name, new in rule.updates:
        form = linear(new) if new.is_whole else None
        result[name] = None
        if form is not None and form[0] == {name: 1}:
            result[name] = int(form[1])
        elif form is not None and not form[0]:
            for test in conjuncts(rule.guard):
                if test.op == "==" and test.args[0].value == name and test.args[1].op == "const":
                    result[name] = int(form[1] - test.args[1].value)
    return result


def conserved_sums(model: Model) -> list[Constraint]:
    """Sums that no transition changes, with their values.

    They span every such sum that the rules' constant shifts show. Those with positive weights
    only, which bound their automata, come first and have minimal supports.
    """
    if model.initial_test is not None:
        return []
    rows = _incidence(model)
    general = _eliminate(rows, positive=False) or []
    positive = (_eliminate(rows, positive=True) or []) if general else []
    extra = [place - len(positive) for place in independent(positive + general)]
    result = []
    for vector in positive + [general[place] for place in extra if place >= 0]:
        pairs = primitive(vector)[0]
        total = sum(weight * model.initial[name] for name, weight in pairs)
        result.append(Constraint(pairs, total, total))
    return result


def moving_together(model: Model) -> list[list[str]]:
    """The families of two or more counters that every transition changes alike."""
    families: dict[frozenset[tuple[int, int]], list[str]] = {}
    for names, column in _incidence(model) if model.initial_test is None else ():
        families.setdefault(frozenset(column.items()), []).extend(names)
    return [names for column, names in families.items() if column and len(names) > 1]


def _incidence(model: Model) -> list[Row]:
    """For each automaton, its coefficients in the equations that a conserved sum must obey."""
    equations: dict[tuple[tuple[str, int], ...], None] = {}
    varying: set[str] = set()
    for event in model.events:
        total: Vector = {}
        for part in event.parts:
            known = []
            for change in map(shifts, part):
                varying.update(name for name, shift in change.items() if shift is None)
                known.append({name: shift for name, shift in change.items() if shift})
            total |= known[0] if known else {}
            for other in known[1:]:
                equations[tuple(sorted(_combine(other, 1, known[0], -1).items()))] = None
        equations[tuple(sorted(total.items()))] = None
    columns: dict[str, dict[int, int]] = {n: {} for n in model.index if n not in varying}
    for place, equation in enumerate(equations):
        for name, shift in equation:
            if name in columns:
                columns[name][place] = shift
    return [({name: 1}, column) for name, column in columns.items()]


def _combine(a: dict, p: int, b: dict, q: int) -> dict:
    """p·a + q·b, without zeros."""
    if len(a) < len(b):
        a, p, b, q = b, q, a, p
    result = dict(a) if p == 1 else {key: p * value for key, value in a.items()}
    for key, value in b.items():
        result[key] = result.get(key, 0) + q * value
        if not result[key]:
            del result[key]
    return result


def cancel(a: Row, b: Row, equation: int) -> Row:
    """The combination of two rows, in lowest terms, that has no share in this equation."""
    p, q = abs(b[1][equation]), -a[1][equation] * (1 if b[1][equation] > 0 else -1)
    weights, rest = _combine(a[0], p, b[0], q), _combine(a[1], p, b[1], q)
    common = math.gcd(*weights.values())
    if common == 1:
        return weights, rest
    return {k: v // common for k, v in weights.items()}, {k: v // common for k, v in rest.items()}


def _eliminate(start: list[Row], *, positive: bool) -> list[Vector] | None:
    """Gaussian elimination, or Farkas's when `positive`. None if the latter grows too large."""
    rows = dict(enumerate(start))
    users: dict[int, set[int]] = {}
    for place, (_, column) in rows.items():
        for equation in column:
            users.setdefault(equation, set()).add(place)
    queue = sorted((len(places), equation) for equation, places in users.items())
    count = len(rows)
    while queue:
        size, equation = heapq.heappop(queue)
        if len(users[equation]) > size:
            heapq.heappush(queue, (len(users[equation]), equation))
            continue
        used = []
        for place in sorted(users[equation]):
            used.append(rows.pop(place))
            for other in used[-1][1]:
                users[other].discard(place)
                if len(users[other]) == 1 and other != equation:
                    heapq.heappush(queue, (1, other))
        if positive and len(rows) + len(used) ** 2 // 4 > 4 * len(start) + 1000:
            return None
        for row in _recombined(used, equation, positive):
            rows[count] = row
            for other in row[1]:
                users[other].add(count)
            count += 1
    vectors = [weights for weights, _ in rows.values()]
    return _minimal(vectors) if positive else vectors


def _recombined(used: list[Row], equation: int, positive: bool) -> Iterator[Row]:
    if positive:
        gaining = [row for row in used if row[1][equation] > 0]
        losing = [row for row in used if row[1][equation] < 0]
        yield from (cancel(a, b, equation) for a in gaining for b in losing)
    elif used:
        pivot = min(used, key=lambda row: len(row[0]) + len(row[1]))
        yield from (cancel(row, pivot, equation) for row in used if row is not pivot)


def _minimal(vectors: list[Vector]) -> list[Vector]:
    kept: dict[str, list[Vector]] = {}
    for vector in sorted(vectors, key=len):
        if not any(v.keys() <= vector.keys() for name in vector for v in kept.get(name, ())):
            kept.setdefault(min(vector), []).append(vector)
    return [vector for group in kept.values() for vector in group]


def independent(vectors: Iterable[Vector]) -> list[int]:
    """The places of the vectors that are not combinations of earlier ones."""
    vectors = list(vectors)
    # Leading with the rarest name keeps the vectors sparse.
    uses = Counter(name for vector in vectors for name in vector)
    basis: dict[str, Vector] = {}
    places = []
    for place, vector in enumerate(vectors):
        while vector and (lead := min(vector, key=lambda name: (uses[name], name))) in basis:
            vector = _combine(vector, basis[lead][lead], basis[lead], -vector[lead])
            common = math.gcd(*vector.values())
            vector = {name: weight // common for name, weight in vector.items()}
        if vector:
            basis[lead] = vector
            places.append(place)
    return places


def declared_ranges(model: Model) -> dict[str, Interval]:
    return {
        a.name: (-inf if a.low is None else a.low, inf if a.high is None else a.high)
        for a in model.automata
    }


def implied_ranges(model: Model, conserved: list[Constraint]) -> dict[str, Interval]:
    """The declared ranges, narrowed by what guards and conserved sums allow."""
    ranges = declared_ranges(model)
    if model.initial_test is not None:
        return ranges
    rules = [rule for event in model.events for part in event.parts for rule in part]
    tests = {test for rule in rules for test in conjuncts(rule.guard)}
    constraint = {test: as_constraint(test) for test in tests}
    # Bounds from a sum need its other members' bounds, so undeclared ones take a second round.
    for _ in range(1 + any(low == -inf for low, _ in ranges.values())):
        reach = {name: [value, value] for name, value in model.initial.items()}
        by_test: dict[Expr, dict[str, Interval]] = {}
        for rule in rules:
            allowed = []
            for test in conjuncts(rule.guard):
                if test not in by_test:
                    by_test[test] = narrowed(ranges, filter(None, [constraint[test]]))
                allowed.append(by_test[test])
            _widen(reach, rule, ranges, allowed)
        ranges = {name: meet(ranges[name], (low, high)) for name, (low, high) in reach.items()}
        ranges |= narrowed(ranges, conserved)
    return ranges


def _widen(
    reach: dict[str, list], rule: Rule, ranges: Ranges, allowed: list[dict[str, Interval]]
) -> None:
    """Extend `reach` to the values that the rule can write."""
    for name, new in rule.updates:
        before = {
            read: reduce(meet, [ranges[read], *(box[read] for box in allowed if read in box)])
            for read in new.variables
        }
        low, high = interval(new, before)
        form = linear(new)
        shift = form[1] if form is not None and form[0] == {name: 1} else None
        if shift is None or shift < 0:
            reach[name][0] = min(reach[name][0], math.floor(low) if math.isfinite(low) else low)
        if shift is None or shift > 0:
            reach[name][1] = max(reach[name][1], math.ceil(high) if math.isfinite(high) else high)
