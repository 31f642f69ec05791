"""Queues that a model cuts off at some K, read as unbounded.

Constants are already folded, so the limit is known by its value: a test is about the limit when
it separates the states in which a move of the counter would overflow from those below. Such a
test is replaced by its outcome far below the limit. Other thresholds stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

from prodform.errors import InputError, suggest
from prodform.expr import (
    FALSE,
    ZERO,
    Expr,
    call,
    conjuncts,
    const,
    linear,
    nodes,
    rebuild,
    substitute,
    var,
)
from prodform.ir import Measure, Model, Rule

_FAR = 10**12
_Key: TypeAlias = tuple[int, int, int]
"""The places of an event, of one of its parts, and of a rule in that part."""


def lift(model: Model, names: Iterable[str]) -> Model:
    """The model without the upper limits of these counters, or the guards that enforce them."""
    wanted = list(dict.fromkeys(names))
    for name in wanted:
        if name not in model.index:
            raise InputError(
                f"--unbounded names '{name}', which is not a variable of this model"
                f"{suggest(name, model.index)}. It has: {', '.join(list(model.index)[:12])}"
            )
    limits = {name: high for name in wanted if (high := model[name].high) is not None}
    rules, places = _index(model)
    assertions, warnings = model.assertions, list(model.warnings)
    measured = [
        (f"{measure.kind}.{measure.name}", expr)
        for measure in model.measures
        if isinstance(measure, Measure)
        for expr in (measure.value, *(reward for _, reward in measure.flows))
        if expr.args
    ]
    for name, high in limits.items():
        limit = _Limit(model, limits, name, {key: rules[key] for key in places[name]})
        rules |= limit.lifted_rules()
        assertions = tuple(a._replace(test=limit.without(a.test)) for a in assertions)
        # Measures are kept as written, which may not be what their author meant.
        warnings += dict.fromkeys(
            f"{title} still compares '{name}' with {high}, which is no longer its limit"
            for title, expr in measured
            if limit.without(expr) is not expr
        )
    events = []
    for e, event in enumerate(model.events):
        parts = tuple(
            tuple(rules[e, p, r] for r in range(len(part)) if _is_live(rules[e, p, r]))
            for p, part in enumerate(event.parts)
        )
        if all(parts):
            events.append(event._replace(parts=parts))
    return replace(
        model,
        automata=tuple(a._replace(high=None) if a.name in limits else a for a in model.automata),
        events=tuple(events),
        assertions=assertions,
        warnings=tuple(warnings),
    )


def cut_off_queues(model: Model) -> tuple[str, ...]:
    """The counters that rise and fall, and that nothing but a liftable limit keeps finite."""
    rules, places = _index(model)
    fed = _fed(model, rules)
    limits = {a.name: a.high for a in model.automata if a.name in fed and a.high is not None}
    found = []
    for name in limits:
        with suppress(InputError):
            before = {key: rules[key] for key in places[name]}
            after = _Limit(model, limits, name, before).lifted_rules()
            if after != before and any(_falls(rule, name) for rule in after.values()):
                found.append(name)
    return tuple(found)


def _index(model: Model) -> tuple[dict[_Key, Rule], dict[str, list[_Key]]]:
    """Every rule, and for each automaton the rules that read or update it."""
    rules = {
        (e, p, r): rule
        for e, event in enumerate(model.events)
        for p, part in enumerate(event.parts)
        for r, rule in enumerate(part)
    }
    places: dict[str, list[_Key]] = {name: [] for name in model.index}
    for key, rule in rules.items():
        exprs = (rule.guard, rule.weight, *(value for _, value in rule.updates))
        for name in {*dict(rule.updates), *(name for expr in exprs for name in expr.variables)}:
            places[name].append(key)
    return rules, places


def _is_live(rule: Rule) -> bool:
    return rule.guard is not FALSE and rule.weight is not ZERO


def _step(rule: Rule, name: str) -> int:
    """The constant that the rule adds to the counter; 0 for any other kind of update."""
    change = dict(rule.updates).get(name, var(name)) - var(name)
    return int(change.value) if change.is_constant else 0


def _change(rule: Rule, name: str, at: int) -> Expr:
    return substitute(dict(rule.updates).get(name, var(name)), {name: at}) - at


def _falls(rule: Rule, name: str) -> bool:
    return _is_live(rule) and (_change(rule, name, _FAR) >= 0) is FALSE


def _fed(model: Model, rules: Mapping[_Key, Rule]) -> set[str]:
    """The automata that customers can enter from outside, directly or by way of others."""
    needs = {
        key: {name for name, _ in rule.updates if _step(rule, name) < 0}
        for key, rule in rules.items()
    }
    waiting: dict[str, list[_Key]] = {}
    for key, names in needs.items():
        for name in names:
            waiting.setdefault(name, []).append(key)
    idle_parts = [set(range(len(event.parts))) for event in model.events]
    offered: list[set[str]] = [set() for _ in model.events]
    fed: set[str] = set()
    ready = [key for key, names in needs.items() if not names]
    while ready:
        e, p, _ = key = ready.pop()
        idle_parts[e].discard(p)
        offered[e] |= {name for name, value in rules[key].updates if name in value.variables}
        for name in () if idle_parts[e] else offered[e] - fed:
            fed.add(name)
            ready += [other for other in waiting.get(name, ()) if needs[other] <= fed]
    return fed


class _Limit:
    """The limit of the counter `name`, one of `limits`, in the `rules` that mention it."""

    def __init__(
        self, model: Model, limits: Mapping[str, int], name: str, rules: dict[_Key, Rule]
    ) -> None:
        self._model, self._limits, self._name, self._rules = model, limits, name, rules
        self._top, self._low = limits[name], model[name].low or 0
        self._steps = self._shared_steps()
        # The largest batch that a guard holds back: tests closer than that to the top are suspect.
        self._widest = max(
            (
                step
                for key, rule in rules.items()
                for step in self._steps[key]
                if step > 1 and step in map(self._depth, conjuncts(rule.guard))
            ),
            default=1,
        )

    def lifted_rules(self) -> dict[_Key, Rule]:
        """The rules without the limit. Those that existed only at the limit can never fire."""
        if self._model[self._name].states:
            raise self._refusal("it has named states, so it is no counter", "name a queue")
        if self._model.initial_test is not None:
            raise self._refusal("the initial states range up to it", "give one initial state")
        if self._top - self._widest <= self._low:
            raise self._refusal("it is too low to tell a full queue from an empty one", "raise it")
        lifted = {key: self._lifted(rule, self._steps[key]) for key, rule in self._rules.items()}
        self._check_moves(lifted)
        return lifted

    def _refusal(self, cause: str, remedy: str, rule: Rule | None = None) -> InputError:
        position = (rule and rule.position) or self._model[self._name].position
        message = f"cannot lift the limit {self._top} of '{self._name}': {cause}"
        return InputError(f"{message}: {remedy}, or leave it out of --unbounded", position)

    def _shared_steps(self) -> dict[_Key, set[int]]:
        """The steps that each rule's guard protects: its command's, or else its partners'."""
        by_guard: dict[tuple[int, int, Expr], set[int]] = {}
        by_part: dict[int, dict[int, set[int]]] = {}
        for (e, p, _), rule in self._rules.items():
            if step := _step(rule, self._name):
                by_guard.setdefault((e, p, rule.guard), set()).add(step)
                by_part.setdefault(e, {}).setdefault(p, set()).add(step)
        return {
            (e, p, r): by_guard.get((e, p, rule.guard))
            or {s for other, steps in by_part.get(e, {}).items() if other != p for s in steps}
            for (e, p, r), rule in self._rules.items()
        }

    def _form(self, test: Expr) -> tuple[dict[str, float], float] | None:
        """A comparison that reads the counter, as the difference of its sides."""
        if test.op not in ("<", "<=", "==", "!=") or self._name not in test.variables:
            return None
        form = linear(test.args[0] - test.args[1])
        return form if form and self._name in form[0] and math.isfinite(form[1]) else None

    def _depth(self, test: Expr) -> float:
        """How many states at the top a comparison sets apart: 1 for `x < K` and for `x = K`.

        A total of counters that all lose the same limit counts as the counter itself.
        """
        weights, offset = self._form(test) or ({}, 0)
        slope = weights.get(self._name)
        if not slope or any(
            (w, self._limits.get(n)) != (slope, self._top) for n, w in weights.items()
        ):
            return math.inf
        edge = -offset / slope
        above = test.op == ("<=" if slope > 0 else "<")
        depth = self._top - (math.floor(edge) if above else math.ceil(edge) - 1)
        return depth if depth >= 0 else math.inf

    def without(self, expr: Expr, reach: int = 1) -> Expr:
        """The expression with each test of the top `reach` states decided as it is below them."""
        if self._name not in expr.variables:
            return expr
        done: dict[Expr, Expr] = {}
        for node in nodes([expr]):
            args = tuple(done[arg] for arg in node.args)
            if self._depth(node) <= reach:
                done[node] = substitute(node, dict.fromkeys(node.variables, -_FAR))
            else:
                done[node] = node if args == node.args else rebuild(node, args)
        return done[expr]

    def _lifted(self, rule: Rule, steps: set[int]) -> Rule:
        reach = max((1, *steps))
        falling = max(steps, default=0) < 0
        guard = self.without(rule.guard, reach)
        # A rule for a batch that fits only in part goes with the limit.
        if guard is FALSE or (not falling and self.without(guard, self._widest) is FALSE):
            return rule._replace(guard=FALSE)
        weight = self.without(rule.weight, reach)
        if falling and weight is not rule.weight:
            raise self._refusal(
                "this rate of leaving changes at the limit", "raise the limit", rule
            )
        enough = {self._top - self._low + step + 1 for step in steps if step < 0}
        for test in nodes((guard, weight)):
            if self._depth(test) <= self._widest and self._depth(test) not in enough:
                cause = f"`{test}` may be a threshold or may leave room for a batch"
                raise self._refusal(cause, "raise the limit, or test for exactly the room", rule)
        updates = tuple((n, self._update(n, e, reach, rule)) for n, e in rule.updates)
        return rule._replace(guard=guard, weight=weight, updates=updates)

    def _update(self, name: str, value: Expr, reach: int, rule: Rule) -> Expr:
        if name != self._name:
            return self.without(value, reach)
        branches = [branch - var(name) for branch in value.args[1:]] if value.op == "if" else []
        reach = max([reach, *(step.value for step in branches if step.is_constant)])
        value = self._unclamped(self.without(value, reach), {})
        slope = (linear(value) or ({}, 0))[0].get(name, 0)
        wraps = any(node.op == "mod" and name in node.variables for node in nodes([value]))
        if value is const(self._top) or slope < 0 or wraps:
            raise self._refusal("this update depends on it", "add or subtract customers", rule)
        return value

    def _unclamped(self, value: Expr, done: dict[Expr, Expr]) -> Expr:
        if value.op in ("min", "max", "if") and value not in done:
            args = [a for a in value.args if value.op != "min" or a is not const(self._top)]
            done[value] = call(value.op, *[self._unclamped(arg, done) for arg in args])
        return done.get(value, value)

    def _check_moves(self, lifted: dict[_Key, Rule]) -> None:
        """The counter must now be able to rise for ever, and to come back if it could before."""
        name = self._name
        live = {key: rule for key, rule in lifted.items() if _is_live(rule)}
        for rule in live.values():
            below, at = (substitute(rule.weight, {name: self._top - gap}) for gap in (1, 0))
            if at is ZERO and below is not ZERO:
                raise self._refusal("this rate falls to 0 at the limit", "guard it instead", rule)
        held = {key for key, rule in lifted.items() if self._is_held(rule)}
        counts: dict[tuple[int, int], int] = {}
        for e, p, _ in held:
            counts[e, p] = counts.get((e, p), 0) + 1
        stuck = {e for (e, p), n in counts.items() if n == len(self._model.events[e].parts[p])}
        free = [rule for key, rule in live.items() if key not in held and key[0] not in stuck]
        if all((_change(rule, name, _FAR) > 0) is FALSE for rule in free):
            rising = (r for r in live.values() if (_change(r, name, self._low) > 0) is not FALSE)
            cause = "no rule would raise it further, since other guards hold it back"
            raise self._refusal(
                cause, f"guard arrivals by {name} < {self._top}", next(rising, None)
            )
        falling = next((rule for rule in self._rules.values() if _falls(rule, name)), None)
        if falling and not any(_falls(rule, name) for rule in free):
            cause = "no rule would lower it from beyond the limit"
            raise self._refusal(cause, f"guard departures by {name} > {self._low}", falling)

    def _is_held(self, rule: Rule) -> bool:
        """Whether its guard fails once the counter is large enough."""
        for test in conjuncts(rule.guard):
            weights = (self._form(test) or ({}, 0))[0]
            if test.op in ("<", "<=") and weights.get(self._name, 0) > 0:
                against = (other for other, weight in weights.items() if weight < 0)
                if all(n not in self._limits and self._model[n].high is not None for n in against):
                    return True
        return substitute(rule.guard & rule.weight.ne(0), {self._name: _FAR}) is FALSE
