"""Rules that spell a counter out value by value, as `x = 3 -> x' = 4` does."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby

from prodform.expr import all_of, conjuncts, const, linear, substitute, table, var
from prodform.ir import Rule

_SHORTEST_RUN = 4


def without_tables(rules: Sequence[Rule]) -> list[Rule]:
    """The rules, with each run that takes one step from consecutive values as a single rule."""
    if len(rules) < _SHORTEST_RUN:
        return list(rules)
    result = []
    alike: dict[tuple[str, int, Hashable], dict[int, list[Rule]]] = {}
    for rule in rules:
        row = _row(rule)
        if row is None:
            result.append(rule)
        else:
            alike.setdefault(row[1], {}).setdefault(row[0], []).append(rule)
    for (name, step, _), rows in alike.items():
        for run in _runs(sorted(rows)):
            if len(run) < _SHORTEST_RUN:
                result += [rule for value in run for rule in rows[value]]
            else:
                result.append(_counter_rule(name, step, {value: rows[value] for value in run}))
    return result


def _row(rule: Rule) -> tuple[int, tuple[str, int, Hashable]] | None:
    """The value that a rule moves an automaton from; the automaton, its step and all the rest."""
    tests = conjuncts(rule.guard)
    for name, new in rule.updates:
        for test in tests:
            if test.op != "==" or test.args[0] is not var(name):
                continue
            at, form = test.args[1], linear(new)
            if not (at.is_constant and at.is_whole and form and form[0] in ({}, {name: 1})):
                continue
            if new.is_whole and substitute(rule.weight, {name: at}).is_constant:
                step = int(form[1]) - (0 if form[0] else at.value)
                others = frozenset(pair for pair in rule.updates if pair[0] != name)
                return at.value, (name, step, (frozenset(tests) - {test}, others))
    return None


def _runs(values: Sequence[int]) -> Iterator[list[int]]:
    for _, run in groupby(enumerate(values), key=lambda pair: pair[1] - pair[0]):
        yield [value for _, value in run]


def _counter_rule(name: str, step: int, rows: dict[int, list[Rule]]) -> Rule:
    counter, first, last = var(name), min(rows), max(rows)
    weights = [
        sum(substitute(rule.weight, {name: value}).value for rule in rules)
        for value, rules in rows.items()
    ]
    sample = rows[first][0]
    others = (test for test in conjuncts(sample.guard) if test is not counter.eq(first))
    return Rule(
        all_of(counter >= first, counter <= last, *others),
        const(weights[0]) if len(set(weights)) == 1 else table(counter - first, weights),
        tuple((own, counter + step if own == name else new) for own, new in sample.updates),
        sample.position,
    )
