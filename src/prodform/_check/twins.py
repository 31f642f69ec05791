"""Counters that always move together, as the branches of a fork do, rewritten as one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform._check.merging import Recoded
from prodform._distribution import Distribution
from prodform._sets.invariants import declared_ranges
from prodform._terms import N
from prodform.errors import LimitError
from prodform.expr import substitute, var
from prodform.ir import Automaton, Model, Rule


class Twinned(Recoded):
    """The model and factors with each family as its lowest member, plus a constant for the rest."""

    def __init__(
        self, model: Model, families: Sequence[Sequence[str]], factors: Iterable[Factor]
    ) -> None:
        super().__init__()
        self._leaders: dict[str, tuple[str, int]] = {}
        automata, ranges = {own.name: own for own in model.automata}, declared_ranges(model)
        for family in families:
            leader = min(family, key=model.initial.__getitem__)
            offsets = {name: model.initial[name] - model.initial[leader] for name in family}
            low = max(ranges[name][0] - offset for name, offset in offsets.items())
            high = min(ranges[name][1] - offset for name, offset in offsets.items())
            ends = (int(end) if math.isfinite(end) else None for end in (low, high))
            automata[leader] = Automaton(leader, next(ends), next(ends), model.initial[leader])
            for name in (name for name in family if name != leader):
                self._leaders[name] = leader, offsets[name]
                self.replacements[name] = var(leader) + offsets[name]
                del automata[name]
        self.factors = list(map(self._factor, factors))
        events = (
            event._replace(parts=tuple(tuple(map(self._rule, part)) for part in event.parts))
            for event in model.events
        )
        self.model = self._finished(
            replace(model, automata=tuple(automata.values()), events=tuple(events))
        )

    def _rule(self, rule: Rule) -> Rule:
        updates = tuple((n, self.rewritten(e)) for n, e in rule.updates if n not in self._leaders)
        return Rule(self.rewritten(rule.guard), self.rewritten(rule.weight), updates, rule.position)

    def _factor(self, factor: Factor) -> Factor:
        weights, shift = Counter[str](), 0
        for name, weight in factor.over:
            leader, offset = self._leaders.get(name, (name, 0))
            weights[leader] += weight
            shift += weight * offset
        if not all(weights.values()):
            raise LimitError("a factor reads the difference of counters that move together")
        ratio = None if factor.ratio is None else substitute(factor.ratio, {"n": N + shift})
        return Factor(weights, factor.logs, start=factor.start - shift, ratio=ratio)

    def marginal(self, inner: Distribution, name: str) -> tuple[int, NDArray[np.float64]]:
        leader, offset = self._leaders.get(name, (name, 0))
        first, chances = inner.marginal(leader)
        return first + offset, chances
