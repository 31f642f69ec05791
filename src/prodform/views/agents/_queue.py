"""An unbounded counter that rises by one at a time, solved by its head and its tail.

The flow up across the cut between n and n + 1 equals the flow down across it. For a birth-death
counter that gives g(n + 1) / g(n) directly, whatever the rates. With batch removals or resets the
rates must end constant; the tail is then geometric, and the cuts give the head from the top down.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prodform.expr import Expr, add, const, evaluate, substitute, var
from prodform.views.agents._moves import Entries, Floats, Ints
from prodform.views.stationary import log_normalised

MAX_SUMMED = 2**17
CRITICAL = 1 - 1e-13
"""The least load that is 1 but for rounding."""
# A run of values, far out, that covers whole periods of any small modulus.
_FAR = 10**12 + np.arange(840)


class Step(NamedTuple):
    """A rule in the tail: its move, its rate in `n`, and its shift, or None for a reset."""

    move: int
    rate: Expr
    shift: int | None


class Queue:
    """The moves of an unbounded counter. Counters with the same moves share one `Queue`.

    `entries` lists the first `size` values from `low`; `steps` hold from the place `head`.
    `rates` arguments have a row for each counter, and a column to multiply each move by.
    """

    def __init__(
        self, low: int, head: int, size: int, moves: int, entries: Entries, steps: Sequence[Step]
    ) -> None:
        self.low, self.head, self.size = low, head, size
        self.entries, self.steps = entries, tuple(steps)
        self.reach = max(abs(step.shift or 1) for step in steps)
        self.is_settled = all(step.rate.is_constant for step in steps)
        jumps = np.where(entries.targets < 0, 1, entries.targets - entries.sources)
        self.rises_by_one = jumps.max(initial=0) <= 1 and all((s.shift or 0) <= 1 for s in steps)
        self.is_birth_death = bool((np.abs(jumps) <= 1).all()) and self.reach == 1
        cells = entries.moves * size + entries.sources
        self._up, self._down, self._out = (
            np.bincount(cells, entries.weights * kept, moves * size).reshape(moves, size)
            for kept in (jumps > 0, jumps < 0, 1)
        )

    @cached_property
    def station(self) -> tuple[int, Floats] | None:
        """If arrivals are constant and one move serves: that move, and each move's arrival rate.

        The mean rate of service then equals that of arrival, with no series to sum.
        """
        varying = np.flatnonzero(np.ptp(self._out, axis=1) + np.ptp(self._up, axis=1))
        if not self.is_birth_death or len(varying) != 1:
            return None
        serve = int(varying[0])
        if (self._out[serve] != self._down[serve]).any() or self._down.any(axis=1).sum() > 1:
            return None
        return serve, self._up[:, 0].astype(float)

    def loads(self, rates: Floats) -> Floats:
        """The limit of g(n + 1) / g(n). There is a steady state if it is below 1."""
        with np.errstate(all="ignore"):
            if not self.is_birth_death:
                return np.exp(self._log_root(rates))
            far = _FAR[:1] if self.is_settled else _FAR
            up, down, _ = self._tables(far)
            ratios = (rates @ up) / (rates @ down)
            return ratios[:, 0] if self.is_settled else np.exp(np.log(ratios).mean(axis=1))

    def logs(self, rates: Floats) -> Floats:
        """log g on the listed values, with g(low) = 1."""
        if self.is_birth_death:
            return _birth_death(rates @ self._up, rates @ self._down)
        entries, root = self.entries, self._log_root(rates)
        logs = np.outer(root, np.arange(self.size) - self.head)
        with np.errstate(divide="ignore"):
            flows = np.log(rates[:, entries.moves] * entries.weights)
            up = np.log(rates @ self._up)
        # A reset from the last listed value stands for those from all the values above it.
        resets = (entries.sources == self.size - 1) & (entries.targets <= self.head)
        resets &= entries.targets >= 0
        flows[:, resets] -= np.log(-np.expm1(np.minimum(root, -1e-300)))[:, None]
        for n in reversed(range(self.head)):
            across = (entries.sources > n) & (entries.targets <= n) & (entries.targets >= 0)
            down = logs[:, entries.sources[across]] + flows[:, across]
            logs[:, n] = np.logaddexp.reduce(down, axis=1) - up[:, n]
        return logs - logs[:, :1]

    def means(self, rates: Floats) -> Floats:
        """The mean total weight of each move. An overloaded counter is taken to be far out."""
        logs, out = self.logs(rates), self._out
        up, down = self._up, self._down
        while not self.is_settled and logs.shape[1] < MAX_SUMMED:
            if (logs[:, -1] < logs.max(axis=1) - 50).all():
                break
            more = self._tables(self.low + np.arange(logs.shape[1], 4 * logs.shape[1]))
            up, down, out = (np.hstack(pair) for pair in zip((up, down, out), more, strict=True))
            logs = _birth_death(rates @ up, rates @ down)
        # The last value stands for the whole of a geometric tail.
        ratios = np.minimum(logs[:, -1] - logs[:, -2], 0)
        with np.errstate(divide="ignore"):
            logs[:, :-1] += np.log(-np.expm1(ratios))[:, None]
        return np.exp(log_normalised(logs)) @ out.T

    def tails(self, rates: Floats) -> list[tuple[Floats, Expr]]:
        """For each row, the shortest table of logarithms, and the ratio that continues it."""
        logs = self.logs(rates)
        if self.is_settled:
            loads = self.loads(rates)
            ratios = [const(load) for load in loads.tolist()]
            steps = loads[:, None]
        else:
            ratios = [self._ratio(row) for row in rates.tolist()]
            values = {"n": self.low + np.arange(self.size - 1)}
            steps = np.array([evaluate(r, values) * np.ones(self.size - 1) for r in ratios])
        with np.errstate(all="ignore"):
            differs = ~(np.abs(np.diff(logs) - np.log(steps)) < 1e-12)
        differs[:, self.head :] = False
        ends = (differs * np.arange(1, self.size)).max(axis=1) + 1
        return [(row[:end], ratio) for row, end, ratio in zip(logs, ends, ratios, strict=True)]

    def _ratio(self, rates: list[float]) -> Expr:
        up, down = (
            add(*(rates[step.move] * step.rate for step in self.steps if step.shift == shift))
            for shift in (1, -1)
        )
        ratio = up / substitute(down, {"n": var("n") + 1})
        # Rates that vary may still have a constant ratio, which is far easier to sum and to check.
        probes = self.low + self.head + np.concatenate((np.arange(64), 2 ** np.arange(6, 40), _FAR))
        values = np.atleast_1d(evaluate(ratio, {"n": probes}))
        return const(values[0]) if np.ptp(values) <= 1e-14 * values[0] else ratio

    def _tables(self, values: Ints) -> Floats:
        """Each move's weight up, down and in all, at values in the tail."""
        tables = np.zeros((3, len(self._out), len(values)))
        for step in self.steps:
            rate = evaluate(step.rate, {"n": values})
            tables[2, step.move] += rate
            if step.shift != 0:
                tables[0 if step.shift == 1 else 1, step.move] += rate
        return tables

    def _log_root(self, rates: Floats) -> Floats:
        """log ρ, where arrivals = Σ rate · (ρ + ... + ρ^batch); a reset is an endless batch.

        The logarithm of the right side is convex in log ρ, so Newton's method falls to the root.
        """
        batches = np.zeros((len(rates), self.reach))
        arrivals, resets = np.zeros((2, len(rates)))
        for step in self.steps:
            rate = rates[:, step.move] * step.rate.value
            if step.shift is None:
                resets += rate
            elif step.shift > 0:
                arrivals += rate
            else:
                batches[:, : -step.shift] += rate[:, None]
        powers = np.arange(1, self.reach + 1)
        with np.errstate(all="ignore"):
            bounds = np.log(arrivals[:, None] / batches) / powers
            ceiling = np.where(resets > 0, -np.log1p(resets / arrivals), np.inf)
            root = np.minimum(bounds.min(axis=1), ceiling)
            for _ in range(100):
                terms = np.where(batches > 0, batches * np.exp(np.outer(root, powers)), 0)
                odds = np.where(resets > 0, 1 / np.expm1(-root), 0)
                total = terms.sum(axis=1) + resets * odds
                slope = terms @ powers + resets * odds * (1 + odds)
                change = np.nan_to_num(np.log(total / arrivals) * total / slope)
                root = root - change
                if (np.abs(change) <= 1e-15 * np.abs(root) + 1e-16).all():
                    break
        return root


def _birth_death(up: Floats, down: Floats) -> Floats:
    logs = np.zeros(up.shape)
    with np.errstate(all="ignore"):
        logs[:, 1:] = np.cumsum(np.log(up[:, :-1] / down[:, 1:]), axis=1, dtype=np.longdouble)
    return logs
