"""Sums of functions of single automata, such as the number of processes that are busy.

Each function gets a *shadow*, a further automaton that always holds its value. The chain stays the
same, and the tally becomes a plain sum, which a diagram can track.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from prodform._sets.invariants import declared_ranges
from prodform._terms import interval
from prodform.expr import Expr, linear, nodes, rebuild, substitute, var
from prodform.ir import Automaton, Model, Rule

Shadows = Mapping[Expr, str]

_FEWEST_TERMS = 6


def find_shadows(model: Model) -> Shadows:
    """A name for each function that a guard or a weight adds to many others."""
    rules = (rule for event in model.events for part in event.parts for rule in part)
    roots = (e for rule in rules for e in rule[:2] if len(e.variables) >= _FEWEST_TERMS)
    ranges, shadows = declared_ranges(model), dict[Expr, str]()
    for node in nodes(roots):
        if node.op == "+":
            terms = [a for a in node.args if len(a.variables) == 1 and a.is_whole and not linear(a)]
            terms = [term for term in terms if all(map(math.isfinite, interval(term, ranges)))]
            if len({term.variables for term in terms}) >= _FEWEST_TERMS:
                shadows |= {term: f"({term})" for term in terms if term not in shadows}
    return shadows if model.index.keys().isdisjoint(shadows.values()) else {}


def in_shadows(expr: Expr, shadows: Shadows, memo: dict[Expr, Expr]) -> Expr:
    """The expression with each tally as a sum of shadows."""
    if not shadows or len(expr.variables) < _FEWEST_TERMS:
        return expr
    if expr not in memo:
        args = (
            var(shadows[arg])
            if expr.op == "+" and arg in shadows
            else in_shadows(arg, shadows, memo)
            for arg in expr.args
        )
        memo[expr] = rebuild(expr, args)
    return memo[expr]


def with_shadows(model: Model, shadows: Shadows) -> Model:
    """The model with the shadows as automata, each updated along with the one that it follows."""
    if not shadows:
        return model
    ranges, memo = declared_ranges(model), dict[Expr, Expr]()
    automata = list(model.automata)
    followers: dict[str, list[Expr]] = {}
    for term, name in shadows.items():
        low, high = map(int, interval(term, ranges))
        automata.append(Automaton(name, low, high, int(substitute(term, model.initial).value)))
        followers.setdefault(term.variables[0], []).append(term)

    def shadowed(rule: Rule) -> Rule:
        updates = [
            (shadows[term], substitute(term, {name: new}))
            for name, new in rule.updates
            for term in followers.get(name, ())
        ]
        guard, weight = (in_shadows(expr, shadows, memo) for expr in rule[:2])
        return Rule(guard, weight, (*rule.updates, *updates), rule.position)

    events = (
        event._replace(parts=tuple(tuple(map(shadowed, part)) for part in event.parts))
        for event in model.events
    )
    return replace(model, automata=tuple(automata), events=tuple(events))
