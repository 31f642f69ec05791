"""The outer network, in which the region is one queue.

Its distribution is proportional to 1 / (u(1)···u(n)) times a weight that does not depend on u. So
a slower region holds more customers, in distribution, and every other station fewer. Solving it
with a lower and an upper bound on u encloses each tail probability.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from prodform.expr import Expr, call, evaluate, table, var, where
from prodform.ir import Automaton, Measure, Model, Sum
from prodform.plugin import Context
from prodform_plugins.brandwajn._envelope import Floats, is_rising
from prodform_plugins.brandwajn._split import Split, Unfit, conditions, event, speeds


class Outer:
    """The region's counter has the region's name, and counts those who wait too."""

    def __init__(self, split: Split, context: Context) -> None:
        self._split, self._context = split, context
        self.name = split.region.name
        self.inside = call("min", var(self.name), split.most)
        moves = [crossing.move for crossing in (*split.entries, *split.without)]
        found = speeds(moves, split.view.ranges)
        single = all([step for _, step in outer] in ([], [1]) for _, _, outer in split.exits)
        self.is_jackson = found is not None and single
        if not split.is_birth_death:
            self._require_monotone(found or {})
        self._moves = [
            (move.event.action, *conditions(move, {split.total: self.inside}), outer, bool(inner))
            for move, inner, outer in (*split.entries, *split.without)
        ]

    def _require_monotone(self, found: Mapping[str, Expr]) -> None:
        split = self._split
        if not self.is_jackson:
            raise Unfit(f"the network outside '{self.name}' is not one of plain queues")
        for name, function in found.items():
            if (high := split.view.ranges[name].high) < math.inf:
                counts = np.arange(1, int(high) + 2)
                if not is_rising(np.broadcast_to(evaluate(function, {"n": counts}), counts.shape)):
                    raise Unfit(f"{name}, outside '{self.name}', slows down as it fills")

    @cached_property
    def inflows(self) -> list[Expr]:
        """The rates at which customers come to the region."""
        return [where(guard, rate, 0) for _, guard, rate, _, enters in self._moves if enters]

    def solve(self, throughput: Floats, shares: Mapping[Sum, float]) -> dict[str, Floats]:
        """Each counter's distribution, for these values of u(0), u(1), ..."""
        split, queue = self._split, var(self.name)
        events = []
        for action, guard, rate, outer, enters in self._moves:
            events += event(action, guard, rate, (*outer, (self.name, int(enters))))
        rate = table(queue, throughput.tolist())
        for outer, share in shares.items():
            steps = (*outer, (self.name, -1))
            events += event(f"departure from {self.name}", queue > 0, share * rate, steps)
        whole = split.view.model
        start = sum(whole.initial[name] for name in (*split.inside, *split.region.waiting))
        automata = (
            Automaton(self.name, 0, split.population, start),
            *(whole[name]._replace(group=None) for name in split.outside),
        )
        model = Model(automata, tuple(events), (Measure("mean", self.name, queue),))
        result = self._context.solve(model)
        if result.accuracy != "exact":
            raise Unfit(f"the network outside '{self.name}' has no exact solution")
        names = [self.name] if split.is_birth_death else list(model.index)
        return {name: result.marginal(name) for name in names}
