"""The generator as a sum of Kronecker products."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from prodform.expr import FALSE, ONE, TRUE, ZERO, Expr, all_of, conjuncts, multiply, var
from prodform.ir import Event, Model, Rule
from prodform.views.agents._moves import Move, Tail, Unsuitable, expressions, substituted

MAX_TERMS = 1000
_STAY = Rule()

_Piece = tuple[float, dict[int, Move]]


class Term(NamedTuple):
    """A rate times one move of each agent involved, given as `(agent, move)` numbers.

    An agent that is only read has a move with no updates: a diagonal matrix.
    """

    rate: float
    moves: tuple[tuple[int, int], ...]
    event: Event


def separate(
    model: Model, partition: Sequence[Sequence[str]]
) -> tuple[list[Term], list[list[Move]]]:
    """The terms of every event, and each agent's distinct moves.

    A function of several agents that is no product is split by the values of one of them.
    Raises `Unsuitable` where that would take too many terms.
    """
    separator = _Separator(model, partition)
    numbers: list[dict[Move, int]] = [{} for _ in partition]
    terms = []
    for event in model.events:
        for rate, moves in separator.event(event):
            if rate and any(rule.updates for move in moves.values() for rule in move):
                pairs = [(a, numbers[a].setdefault(m, len(numbers[a]))) for a, m in moves.items()]
                terms.append(Term(rate, tuple(pairs), event))
    return terms, [list(known) for known in numbers]


def joined(first: Rule, second: Rule) -> Rule:
    """Two rules taken together."""
    guard, weight = all_of(first.guard, second.guard), first.weight * second.weight
    return Rule(guard, weight, first.updates + second.updates)


def factors(weight: Expr) -> Iterator[Expr]:
    """Expressions whose product is the weight."""
    if weight.op == "*":
        for arg in weight.args:
            yield from factors(arg)
    elif weight.op == "/" and weight.args[0] is not ONE:
        yield from factors(weight.args[0])
        yield from (1 / below for below in factors(weight.args[1]))
    else:
        yield weight


class _Separator:
    def __init__(self, model: Model, partition: Sequence[Sequence[str]]) -> None:
        self.model = model
        self.owner = {name: agent for agent, names in enumerate(partition) for name in names}

    def event(self, event: Event) -> list[_Piece]:
        parts = [self._part(part, event) for part in event.parts]
        if len(parts) == 1:
            return parts[0]
        if math.prod(map(len, parts)) > MAX_TERMS * len(parts):
            raise self._entangled(event)
        pieces = []
        for chosen in product(*parts):
            moves: dict[int, Move] = {}
            for _, own in chosen:
                for agent, move in own.items():
                    if agent in moves:
                        move = tuple(joined(a, b) for a in moves[agent] for b in move)
                    moves[agent] = move
            pieces.append((math.prod(rate for rate, _ in chosen), moves))
        return pieces

    def _part(self, part: Sequence[Rule], event: Event) -> list[_Piece]:
        """The rules that involve the same one agent make a single move."""
        pieces = [piece for rule in part for piece in self._rule(rule, event)]
        if len(pieces) < 2:
            return pieces
        alone: dict[int, list[Rule]] = {}
        for rate, moves in pieces:
            if len(moves) == 1:
                ((agent, (rule,)),) = moves.items()
                alone.setdefault(agent, []).append(rule._replace(weight=rate * rule.weight))
        merged: list[_Piece] = [(1.0, {agent: tuple(rules)}) for agent, rules in alone.items()]
        return merged + [piece for piece in pieces if len(piece[1]) != 1]

    def _rule(self, rule: Rule, event: Event) -> Iterator[_Piece]:
        pending, count = [rule], 0
        while pending:
            rule = pending.pop()
            if rule.guard is FALSE or rule.weight is ZERO:
                continue
            piece = self._product(rule)
            if isinstance(piece, tuple):
                yield piece
                continue
            cases = self._cases(rule, piece)
            count += len(cases)
            if not cases or count > MAX_TERMS:
                raise self._entangled(event)
            pending += reversed(cases)

    def _product(self, rule: Rule) -> _Piece | list[str]:
        """The rule as a product of local ones, or else the variables that are in the way."""
        owner = self.owner
        rules: dict[int, Rule] = {}
        for name, value in rule.updates:
            agent = owner[name]
            if foreign := [read for read in value.variables if owner[read] != agent]:
                return foreign
            if value.op != "var" or value.value != name:
                rules[agent] = Rule(TRUE, ONE, (*rules.get(agent, _STAY).updates, (name, value)))
        rate = 1.0
        tests = conjuncts(rule.guard)
        for place, expr in enumerate((*tests, *factors(rule.weight))):
            read = expr.variables
            if not read:
                rate *= expr.value
                continue
            agent = owner[read[0]]
            if len(read) > 1 and any(owner[name] != agent for name in read):
                return list(read)
            guard, weight, updates, _ = rules.get(agent, _STAY)
            if place < len(tests):
                guard = expr if guard is TRUE else all_of(guard, expr)
            else:
                weight = multiply(weight, expr)
            rules[agent] = Rule(guard, weight, updates)
        return rate, {agent: (own,) for agent, own in rules.items()}

    def _cases(self, rule: Rule, names: list[str]) -> list[Rule]:
        """The rule split by whichever of these variables needs the fewest cases."""
        options = [option for name in names[:8] if (option := self._values(rule, name))]
        if not options:
            return []
        name, values, rest = min(options, key=lambda option: len(option[1]))
        cases = [(substituted(rule, {name: v}, {}), var(name).eq(v)) for v in values]
        if rest is not None:
            cases.append((rest, var(name) >= values.stop))
        return [case._replace(guard=all_of(test, case.guard)) for case, test in cases]

    def _values(self, rule: Rule, name: str) -> tuple[str, range, Rule | None] | None:
        """The values to take one by one, and the rule for all those above them."""
        automaton = self.model[name]
        low = min(automaton.initial, 0) if automaton.low is None else automaton.low
        tail = Tail(name, low)
        rest: Rule | None = tail.rule(rule)
        stop = tail.start
        if (
            rest is None
            or expressions(rest) == expressions(rule)
            or stop > (automaton.high or stop)
        ):
            if automaton.high is None:
                return None
            rest, stop = None, automaton.high + 1
        return (name, range(low, stop), rest) if stop - low <= MAX_TERMS else None

    def _entangled(self, event: Event) -> Unsuitable:
        return Unsuitable(f"{event.label} depends on the joint state of its agents", event.position)
