"""The guess on part of the product space, where the host does the averaging."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from prodform.expr import Expr, evaluate
from prodform.plugin import Certificate, Context, Distribution, Factor
from prodform.views.counters import Interval
from prodform_plugins.expected_rates._flows import Flows
from prodform_plugins.expected_rates._guess import Guess, changes
from prodform_plugins.expected_rates._local import Floats, Ints, LocalChain

# All factors move at once, so that one weighing serves a sweep; each then takes half its step.
_DAMPING = 0.5
# A smaller chance has lost digits to underflow.
_FAINT = 1e-290


class _Automaton(NamedTuple):
    """`targets[k, i]` is where the k-th rate leads from the i-th value, counting from `first`."""

    name: str
    first: int
    rates: list[Expr]
    targets: Ints


class Restricted(Guess):
    """Each factor is multiplied by its automaton's new distribution over its present marginal."""

    def __init__(
        self, context: Context, start: Distribution, ranges: Mapping[str, Interval]
    ) -> None:
        super().__init__()
        self._context, self._automata, self._support = context, [], []
        model = context.model
        self.blocks = [(name,) for name in model.index]
        flows = Flows(model, ranges)
        for name in model.index:
            first, chances = start.marginal(name)
            if np.count_nonzero(chances) > 1:
                own, values = flows.local((name,)), np.arange(first, first + len(chances))
                targets = [0 * values + evaluate(f.updates[0][1], {name: values}) for f in own]
                table = np.nan_to_num(np.reshape(targets, (-1, len(values))) - first, nan=-1)
                table = table.clip(-1, len(values)).astype(np.int64)
                self._automata.append(_Automaton(name, first, [f.rate for f in own], table))
                self._support.append(np.ones(len(values), dtype=bool))
        self._logs = [np.zeros(len(support)) for support in self._support]

    def certificate(self) -> Certificate:
        factors = [
            Factor(automaton.name, np.where(support, logs, -np.inf), start=automaton.first)
            for automaton, support, logs in zip(
                self._automata, self._support, self._logs, strict=True
            )
        ]
        return Certificate(factors, {"iterations": self.sweeps})

    def distribution(self) -> Distribution:
        return self._context.weigh(self.certificate())

    def _chain(self, guess: Distribution, automaton: _Automaton) -> LocalChain:
        name, first, functions, targets = automaton
        model, size = self._context.model, targets.shape[1]
        discrete = model.time == "discrete"
        rates = _aligned(
            guess.by_value(name, functions + [model.total_weight] * discrete), first, size
        )
        rates = np.nan_to_num(rates, nan=0.0)
        if discrete:
            rates = rates[:-1] / np.where(rates[-1] > 0, rates[-1], 1)
        kept = (rates > 0) & (targets >= 0) & (targets < size) & (targets != np.arange(size))
        return LocalChain(size, np.nonzero(kept)[1], targets[kept], rates[kept])

    def _steps(self, guess: Distribution, automaton: _Automaton) -> tuple[Ints, Floats]:
        """The values that have a chance, and the logarithm of the correction to each."""
        self._context.budget.tick()
        chain = self._chain(guess, automaton)
        chances = _aligned(guess.marginal(automaton.name), automaton.first, chain.size)
        seen = chances > _FAINT
        inside = seen[chain.sources] & seen[chain.targets]
        places = np.cumsum(seen) - 1
        sources, targets = places[chain.sources[inside]], places[chain.targets[inside]]
        chain = LocalChain(int(seen.sum()), sources, targets, chain.rates[inside])
        if not self.sweeps:
            chain.require_one_class(automaton.name)
        return np.flatnonzero(seen), chain.log_stationary() - np.log(chances[seen])

    def _drop_transient_values(self) -> None:
        dropped = True
        while dropped:
            guess, dropped = self.distribution(), False
            for automaton, support in zip(self._automata, self._support, strict=True):
                values, steps = self._steps(guess, automaton)
                if np.isinf(steps).any():
                    support[values[np.isinf(steps)]] = False
                    guess, dropped = self.distribution(), True
                    self.has_transient_values = True

    def _sweep(self, logs: Floats) -> Floats:
        self._logs = np.split(logs.copy(), np.cumsum([len(own) for own in self._logs])[:-1])
        guess = self.distribution()
        for place, automaton in enumerate(self._automata):
            values, steps = self._steps(guess, automaton)
            known = np.isfinite(steps)
            # A value too rare to see moves with its neighbours, and so stays rare.
            self._logs[place] += np.interp(
                range(len(self._logs[place])), values[known], steps[known]
            )
        return np.concatenate(self._logs)

    def _improve(self) -> Iterator[float]:
        self._drop_transient_values()
        if not self._automata:
            yield 0.0
        yield from changes(self._sweep, np.concatenate(self._logs), _DAMPING)


def _aligned(listing: tuple[int, Floats], first: int, size: int) -> Floats:
    """The columns for `size` values from `first`, with zeros where the listing has none."""
    start, table = listing
    places = np.arange(size) + first - start
    return np.where(
        (places >= 0) & (places < table.shape[-1]), table.take(places, -1, mode="clip"), 0
    )
