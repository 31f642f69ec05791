"""Updates such as `min(n + 1, N)` whose limit is never met, because the total is N.

Suppose that the clamps are gone, and find the sums that are then conserved. If under those sums no
clamp binds, then by induction none ever does, and the chain is the same without them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from prodform.expr import Expr, conjuncts
from prodform.ir import Event, Model, Rule


class _Clamp(NamedTuple):
    """`tests` hold whenever the update is made."""

    update: Expr
    tests: tuple[Expr, ...]


def without_idle_clamps(model: Model) -> Model:
    """The same chain, with each clamp that is shown never to bind left out."""
    clamps = [clamp for event in model.events for clamp in _clamps(event)]
    while clamps and model.initial_test is None:
        bare = _stripped(model, {clamp.update for clamp in clamps})
        binding = set(_binding(bare, clamps))
        if not binding:
            return bare
        clamps = [clamp for clamp in clamps if clamp.update not in binding]
    return model


def _is_clamp(new: Expr) -> bool:
    return new.op in ("min", "max") and sorted(a.is_constant for a in new.args) == [False, True]


def _value_and_limit(update: Expr) -> list[Expr]:
    return sorted(update.args, key=lambda arg: arg.is_constant)


def _clamps(event: Event) -> Iterator[_Clamp]:
    for rule in (rule for part in event.parts for rule in part):
        for new in (new for _, new in rule.updates if _is_clamp(new)):
            guards = (rule.guard, *(part[0].guard for part in event.parts if _one_guard(part)))
            yield _Clamp(new, tuple(test for guard in guards for test in conjuncts(guard)))


def _one_guard(part: tuple[Rule, ...]) -> bool:
    return len({rule.guard for rule in part}) == 1


def _stripped(model: Model, updates: Collection[Expr]) -> Model:
    def bare(rule: Rule) -> Rule:
        values = ((n, _value_and_limit(e)[0] if e in updates else e) for n, e in rule.updates)
        return rule._replace(updates=tuple(values))

    events = (e._replace(parts=tuple(tuple(map(bare, p)) for p in e.parts)) for e in model.events)
    return replace(model, events=tuple(events))


def _binding(bare: Model, clamps: list[_Clamp]) -> Iterator[Expr]:
    """The updates whose limits the guards and the bare model's sums do not keep away."""
    from prodform._sets.invariants import as_constraint, conserved_sums, declared_ranges, narrowed
    from prodform._terms import interval

    declared, conserved = declared_ranges(bare), conserved_sums(bare)
    for update, tests in clamps:
        value, limit = _value_and_limit(update)
        sums = (own for own in conserved if any(name in value.variables for name, _ in own.pairs))
        known = [*filter(None, map(as_constraint, tests)), *sums]
        low, high = interval(value, declared | narrowed(declared, known))
        if high > limit.value if update.op == "min" else low < limit.value:
            yield update
