"""Functional rates: an agent's move in each *context*, a setting of the automata that it reads."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from prodform.expr import FALSE, ZERO, Expr, all_of, conjuncts, evaluate
from prodform.ir import Automaton, Event, Model, Rule, sums_in
from prodform.views.agents._moves import (
    Floats,
    Ints,
    Move,
    Tail,
    Unsuitable,
    expressions,
    substituted,
)
from prodform.views.agents._terms import joined

MAX_RULES = 100_000
_SETTINGS = 1024
_RULES_TRIED = 4000


def rules_of(event: Event) -> list[Rule]:
    """The event as one part: a rule for each choice of a rule from every part."""
    if math.prod(map(len, event.parts)) > MAX_RULES:
        raise Unsuitable(f"{event.label} has more than {MAX_RULES:,} outcomes", event.position)
    return [reduce(joined, rules) for rules in product(*event.parts)] if event.parts else []


def tests_on(names: Collection[str], rules: Iterable[Rule], inside: bool = True) -> list[Expr]:
    """The largest expressions in the rules that read only these automata (or only the others)."""

    def belongs(expr: Expr) -> bool:
        return all((name in names) == inside for name in expr.variables)

    found: dict[Expr, None] = {}
    seen: set[Expr] = set()
    pending = [expr for rule in rules for expr in expressions(rule)]
    while pending:
        expr = pending.pop()
        if expr in seen or not expr.variables:
            continue
        seen.add(expr)
        if belongs(expr):
            found[expr] = None
        elif expr.op == "and":
            pending.append(all_of(*filter(belongs, conjuncts(expr))))
            pending += [test for test in expr.args if not belongs(test)]
        else:
            pending += expr.args
    return list(found)


def in_contexts(
    model: Model, names: Sequence[str], rules: Sequence[Rule], limit: int | None = None
) -> tuple[list[dict[str, int]], list[Move]]:
    """Contexts that the rules tell apart, starting with the initial one, and the move in each.

    Only what the rules read is varied. Where that has very many settings, a fixed sample of them
    is taken: enough to propose a form, which the host then proves or rejects. At most `limit`
    contexts are given, those nearest to the initial one.
    """
    functions = tests_on(names, rules, inside=False)
    read = sorted({name for function in functions for name in function.variables})
    if not read:
        return [{}], [tuple(rules)]
    _require_narrow(model, names, rules)
    settings = _settings([model[name] for name in read], functions)
    values = dict(zip(read, settings.T, strict=True))
    seen = np.column_stack([evaluate(function, values) for function in functions]).astype(float)
    keys = np.ascontiguousarray(seen).view(f"V{seen.itemsize * len(functions)}")
    distinct = np.sort(np.unique(keys, return_index=True)[1])[
        : limit or max(8, _RULES_TRIED // len(rules))
    ]
    contexts = [dict(zip(read, row, strict=True)) for row in settings[distinct].tolist()]
    return contexts, [specialised(rules, context) for context in contexts]


def _require_narrow(model: Model, names: Sequence[str], rules: Sequence[Rule]) -> None:
    """A long counter compared with others has as many contexts as values, each as long to list."""
    for name in names:
        if (model[name].high or 0) - (model[name].low or 0) > _SETTINGS:
            for pairs in sums_in(rule.guard for rule in rules):
                others = [other for other, _ in pairs if other not in names]
                if others and name in dict(pairs):
                    raise Unsuitable(f"{name} shares a large capacity with {others[0]}")


def specialised(rules: Iterable[Rule], context: Mapping[str, int]) -> Move:
    """The rules that can fire in this context, with its values put in."""
    memo: dict[Expr, Expr] = {}
    local = (substituted(rule, context, memo) for rule in rules)
    return tuple(rule for rule in local if rule.guard is not FALSE and rule.weight is not ZERO)


def _settings(automata: Sequence[Automaton], functions: Sequence[Expr]) -> Ints:
    choices = [_choices(automaton, functions) for automaton in automata]
    sizes = [len(values) for values in choices]
    if math.prod(sizes) <= _SETTINGS:
        picks = np.indices(sizes).reshape(len(sizes), -1).T
    else:
        # From nearly the initial state to far from it, so that long conjunctions hold in some.
        leaves, draws = _draws(len(sizes))
        picks = (leaves < np.linspace(0, 1, _SETTINGS)[:, None] ** 3) * (draws * sizes).astype(int)
    return np.column_stack([values[pick] for values, pick in zip(choices, picks.T, strict=True)])


@lru_cache(maxsize=8)
def _draws(width: int) -> Floats:
    return np.random.default_rng(0).random((2, _SETTINGS, width))


def _choices(automaton: Automaton, functions: Sequence[Expr]) -> Ints:
    """The initial value, then the rest; of a wide range, the first few and those at thresholds."""
    low = min(automaton.initial, 0) if automaton.low is None else automaton.low
    high = math.inf if automaton.high is None else automaton.high
    values = list(range(low, int(min(high, low + _SETTINGS)) + 1))
    if high - low > _SETTINGS:
        tail = Tail(automaton.name, low)
        for function in functions:
            tail.of(function)
        edges = (tail.start - 2, tail.start - 1, tail.start)
        values = [*values[:6], *(value for value in edges if low <= value <= high)]
    return np.array(list(dict.fromkeys([automaton.initial, *values])))
