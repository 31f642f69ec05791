"""A counter that moves only by multiples of k, rewritten as a count of such batches."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform._check.merging import Recoded
from prodform._distribution import Distribution
from prodform._sets.invariants import shifts
from prodform._terms import N
from prodform.errors import LimitError
from prodform.expr import multiply, substitute, var
from prodform.ir import Automaton, Model, Rule

_MAX_STRIDE = 64


def strides(model: Model) -> dict[str, int]:
    """The counters whose every move is a multiple of some k above 1, each with its k."""
    if model.initial_test is not None:
        return {}
    found: dict[str, int] = {}
    for rule in (rule for event in model.events for part in event.parts for rule in part):
        for name, shift in shifts(rule).items():
            found[name] = math.gcd(found.get(name, 0), 1 if shift is None else shift)
    return {n: k for n, k in found.items() if 1 < k <= _MAX_STRIDE and model[n].low is not None}


class Batched(Recoded):
    """The model and factors with each such counter x as `base + k · x`."""

    def __init__(self, model: Model, factors: Iterable[Factor]) -> None:
        super().__init__()
        self._strides = strides(model)
        self._bases = {}
        for name, stride in self._strides.items():
            low = model[name].low or 0
            self._bases[name] = low + (model.initial[name] - low) % stride
            self.replacements[name] = stride * var(name) + self._bases[name]
        self.factors = list(map(self._factor, factors))
        events = (
            event._replace(parts=tuple(tuple(map(self._rule, part)) for part in event.parts))
            for event in model.events
        )
        automata = tuple(map(self._automaton, model.automata))
        self.model = self._finished(replace(model, automata=automata, events=tuple(events)))

    def _automaton(self, own: Automaton) -> Automaton:
        if own.name not in self._strides:
            return own
        base, stride = self._bases[own.name], self._strides[own.name]
        high = None if own.high is None else (own.high - base) // stride
        values = tuple(own.states[base - (own.low or 0) :: stride])
        return own._replace(low=0, high=high, initial=(own.initial - base) // stride, states=values)

    def _rule(self, rule: Rule) -> Rule:
        moves = shifts(rule)
        updates = tuple(
            (name, var(name) + (moves[name] or 0) // self._strides[name])
            if name in self._strides
            else (name, self.rewritten(new))
            for name, new in rule.updates
        )
        return Rule(self.rewritten(rule.guard), self.rewritten(rule.weight), updates, rule.position)

    def _factor(self, factor: Factor) -> Factor:
        """g(scale · n + offset) as a function of n."""
        weights = {name: weight * self._strides.get(name, 1) for name, weight in factor.over}
        offset = sum(weight * self._bases.get(name, 0) for name, weight in factor.over)
        scale = math.gcd(*weights.values())
        if scale > _MAX_STRIDE:
            raise LimitError("a factor reads counters that move in batches too large to follow")
        first, last = (-((offset - end) // scale) for end in (factor.start, factor.last))
        logs = factor.log_at(scale * np.arange(first, last + 1) + offset)
        ratio = factor.ratio
        if ratio is not None:
            steps = (substitute(ratio, {"n": scale * N + offset + k}) for k in range(scale))
            ratio = multiply(*steps)
        over = {name: weight // scale for name, weight in weights.items()}
        return Factor(over, np.where(logs < np.inf, logs, -np.inf), start=first, ratio=ratio)

    def marginal(self, inner: Distribution, name: str) -> tuple[int, NDArray[np.float64]]:
        first, chances = inner.marginal(name)
        stride = self._strides.get(name, 1)
        spaced = np.zeros((chances.size - 1) * stride + 1)
        spaced[::stride] = chances
        return first * stride + self._bases.get(name, 0), spaced
