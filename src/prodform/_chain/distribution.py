"""A distribution held as one probability for each listed state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from prodform._chain.arrays import Floats, Ints
from prodform._chain.packing import Columns
from prodform._chain.vanishing import Vanishing
from prodform._distribution import Distribution, Measures, tabulate
from prodform.errors import InputError, LimitError
from prodform.expr import Expr, evaluate, nodes
from prodform.ir import Measure, Model

MAX_MARGINAL = 50_000_000
_CHUNK_CELLS = 1 << 22


class ListedDistribution(Distribution):
    def __init__(
        self, model: Model, columns: Columns, probabilities: Floats, vanishing: Vanishing | None
    ) -> None:
        self._model, self._columns, self._vanishing = model, columns, vanishing
        self._probabilities = np.asarray(probabilities, dtype=np.float64)

    def expect(self, functions: Sequence[Expr]) -> Floats:
        return self._means(functions, functions)

    def marginal(self, name: str) -> tuple[int, Floats]:
        values = self._columns[name]
        first, span = int(values.min()), int(np.ptp(values)) + 1
        if span > MAX_MARGINAL:
            raise LimitError(f"'{name}' ranges over more than {MAX_MARGINAL:,} values")
        return first, np.bincount(values - first, self._probabilities).astype(np.float64)

    def measures(self, model: Model) -> Measures:
        direct = [measure for measure in model.measures if isinstance(measure, Measure)]
        integrands = [model.integrand(measure) for measure in direct]
        values = self._means(integrands, direct)
        if self._vanishing is not None:
            values += self._earned_at_once(direct, self._vanishing)
        return tabulate(model, values)

    def _means(self, functions: Sequence[Expr], owners: Sequence[Measure | Expr]) -> Floats:
        states = np.flatnonzero(self._probabilities)
        return self._totals(functions, owners, self._columns, states, self._probabilities[states])

    def _earned_at_once(self, measures: Sequence[Measure], vanishing: Vanishing) -> Floats:
        """What immediate transitions add to each measure."""
        firings = vanishing.firings(self._probabilities)
        events: dict[str, list[int]] = {}
        for number, event in enumerate(self._model.events):
            if event.priority:
                events.setdefault(event.action, []).append(number)
        earned = np.zeros(len(measures))
        for place, measure in enumerate(measures):
            for action, reward in measure.flows:
                if action in events:
                    own = np.isin(firings.events, events[action]) & (firings.rates > 0)
                    states, rates = firings.sources[own], firings.rates[own]
                    totals = self._totals([reward], [measure], vanishing.columns, states, rates)
                    earned[place] += totals[0]
        return earned

    def _totals(
        self,
        functions: Sequence[Expr],
        owners: Sequence[Measure | Expr],
        columns: Columns,
        states: Ints,
        weights: Floats,
    ) -> Floats:
        totals = np.zeros(len(functions))
        step = min(max(_CHUNK_CELLS // (1 + sum(1 for _ in nodes(functions))), 256), 1 << 14)
        for start in range(0, states.size, step):
            block = slice(start, start + step)
            chunk, shares = columns.take(states[block]), weights[block]
            memo: dict[Expr, Any] = {}
            for place, function in enumerate(functions):
                values = evaluate(function, chunk, memo)
                with np.errstate(all="ignore"):
                    totals[place] += (shares * values).sum()
                if not np.isfinite(totals[place]):
                    state = self._model.describe(chunk.state(int(np.isfinite(values).argmin())))
                    raise InputError(
                        f"{_title(owners[place])} is infinite or undefined in state {state}, "
                        "which has a positive probability: guard it, say against a division by 0"
                    )
        return totals


def _title(owner: Measure | Expr) -> str:
    return f"`{owner}`" if isinstance(owner, Expr) else f"the measure {owner.kind}.{owner.name}"
