"""A quick proof that a model has infinitely many states.

A *pump* is a run of transitions from a reachable state that adds to some unbounded counters,
leaves the other automata as it found them, and can be repeated for ever (after Karp and Miller).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from prodform._sets.invariants import shifts
from prodform._terms import N, Ranges
from prodform._terms.tails import shape
from prodform.errors import LimitError
from prodform.expr import Expr, all_of, evaluate, substitute
from prodform.ir import Event, Model, Rule

_SEARCH_WORK = 10_000
_PROOF_WORK = 50

State = Mapping[str, int]


class _Step(NamedTuple):
    source: State
    event: Event
    rules: Sequence[Rule]


def is_endless(model: Model, ranges: Ranges) -> bool:
    """Whether a short search from the start finds a pump."""
    unbounded = {name for name, (_, high) in ranges.items() if high == np.inf}
    if model.initial_test is not None or not unbounded:
        return False
    cost = sum(len(part) for event in model.events for part in event.parts)
    paths: list[tuple[State, tuple[_Step, ...]]] = [(model.initial, ())]
    seen, work = {tuple(model.initial.values())}, 0
    for state, path in paths:
        work += cost
        for step in _steps(model, state):
            target, run = _target(step), (*path, step)
            work += len(run) + len(state) // 10
            for start in range(len(run)):
                gain = {
                    n: target[n] - old for n, old in run[start].source.items() if target[n] != old
                }
                if gain and unbounded >= gain.keys() and min(gain.values()) > 0:
                    if _repeats(model, run[start:], gain):
                        return True
                    work += _PROOF_WORK
            if work > _SEARCH_WORK + cost:
                return False
            if (key := tuple(target.values())) not in seen and _is_proper(model, step, target):
                seen.add(key)
                paths.append((target, run))
    return False


def _enabled(rule: Rule) -> Expr:
    return rule.guard & (rule.weight > 0)


def _steps(model: Model, state: State) -> Iterator[_Step]:
    """The transitions from a state."""
    memo: dict[Expr, object] = {}
    live = []
    for event in model.events:
        parts = [[r for r in part if evaluate(_enabled(r), state, memo)] for part in event.parts]
        if all(parts):
            live.append((event, parts))
    top = max((event.priority for event, _ in live), default=0)
    for event, parts in live:
        if event.priority == top:
            yield from (_Step(state, event, rules) for rules in product(*parts))


def _target(step: _Step) -> State:
    updates = (update for rule in step.rules for update in rule.updates)
    return {
        **step.source,
        **{name: substitute(new, step.source).value + 0 for name, new in updates},
    }


def _is_proper(model: Model, step: _Step, target: State) -> bool:
    """A step that leaves a range is an error, which listing will report."""
    for automaton in (model[name] for name in step.event.writes):
        value, low, high = target[automaton.name], automaton.low, automaton.high
        if not float(value).is_integer():
            return False
        if (low is not None and value < low) or (high is not None and value > high):
            return False
    return True


def _repeats(model: Model, run: Sequence[_Step], gain: State) -> bool:
    """Whether the run has the same effect, and takes time, however often the gain is added."""
    if all(step.event.priority for step in run):
        return False
    for source, event, rules in run:
        for rule in rules:
            change = shifts(rule)
            for name, new in rule.updates:
                reads_gain = not gain.keys().isdisjoint(new.variables)
                if change[name] is None if name in gain else reads_gain:
                    return False
        outranked = (other.weight > 0 for other in model.events if other.priority > event.priority)
        test = all_of(*map(_enabled, rules), *(~each for each in outranked))
        if not _always(
            substitute(test, {n: source[n] + gain.get(n, 0) * N for n in test.variables})
        ):
            return False
    return True


def _always(test: Expr) -> bool:
    """Whether the test holds for every n from 0 on."""
    try:
        far = shape(test)
    except LimitError:
        return False
    return bool(np.all(evaluate(test, {"n": np.arange(far.threshold + far.period + 1)})))
