"""The inner network: its solves, and what they imply at the populations between them.

Samples cannot show that u is concave, so that is taken from structure alone. A closed Jackson
network whose stations never slow down as they fill has a rising throughput, and a concave one if
their speeds are concave too (Shanthikumar and Yao). Rates may also read the number inside: then
each *run* of populations over which they stay the same is such a network by itself. Where nothing
is known, every population is a run of its own, and is solved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prodform.expr import Expr, add, const, evaluate, substitute, var, where
from prodform.ir import Measure, Model, Sum
from prodform.plugin import Context
from prodform_plugins.brandwajn import _envelope
from prodform_plugins.brandwajn._envelope import Floats, Integers
from prodform_plugins.brandwajn._split import Split, Unfit, conditions, event, speeds


class Sample(NamedTuple):
    """One solve: u, the share of it that goes to each place outside, and each term's mean."""

    throughput: float
    shares: dict[Sum, float]
    means: dict[Expr, float]


class Inner:
    """`terms` are the functions of its counters whose means are wanted. They read the region's
    name as the number inside."""

    def __init__(self, split: Split, terms: Sequence[Expr], context: Context) -> None:
        self._split, self._terms, self._context = split, terms, context
        self.samples: dict[int, Sample] = {}
        self._counts = np.arange(split.most + 1)
        moves = [crossing.move for crossing in (*split.within, *split.exits)]
        functions = (
            speeds(moves, split.view.ranges, [split.total]) if len(split.total) > 1 else None
        )
        self._speeds = {
            name: self._values(where(var("n") > 0, function, 0), "n")
            for name, function in (functions or {}).items()
        }
        rising = len(self._speeds) == len(split.inside) and all(
            speed[1] > 0 and _envelope.is_rising(speed) for speed in self._speeds.values()
        )
        concave = rising and all(map(_envelope.is_concave, self._speeds.values()))
        self._enclose = _envelope.concave if concave else _envelope.rising
        changes = np.full(split.most, not rising)
        for move in moves:
            low, high = move.bounds.get(split.total, (0, split.most))
            factor = move.factors.get(split.total, const(1))
            allowed = (self._counts >= low) & (self._counts <= high)
            changes |= np.diff(np.where(allowed, self._values(factor, "n"), 0)) != 0
        starts = [1, *(np.flatnonzero(changes[1:]) + 2).tolist(), split.most + 1]
        self.runs = [(start, end - 1) for start, end in pairwise(starts)]
        reads_total = any(split.total in {*move.bounds, *move.factors} for move in moves)
        self.is_jackson = functions is not None and not reads_total

    def solve(self, population: int) -> None:
        """Hand the network with this many customers to the host."""
        if population in self.samples:
            return
        name = self._split.region.name
        self._context.budget.tick(f"solving '{name}' with {population} customers")
        model, places = self._model(population)
        result = self._context.solve(model)
        if result.accuracy != "exact":
            raise Unfit(f"'{name}' has no exact solution with {population} customers")
        flows = list(result.measures["throughput"].values())
        if not sum(flows) > 0:
            raise Unfit(f"no customer leaves '{name}' when it holds {population}")
        shares = {place: flow / sum(flows) for place, flow in zip(places, flows, strict=True)}
        means = dict(zip(self._terms, result.measures.get("mean", {}).values(), strict=True))
        self.samples[population] = Sample(sum(flows), shares, means)

    def _model(self, population: int) -> tuple[Model, list[Sum]]:
        split, total = self._split, {self._split.total: const(population)}
        events = []
        leaving: dict[Sum, list[Expr]] = {}
        for move, inner, _ in split.within:
            events += event(move.event.action, *conditions(move, total), inner.items())
        for move, inner, outer in split.exits:
            guard, rate = conditions(move, total)
            leaving.setdefault(outer, []).append(where(guard, rate, 0))
            for name, chance in split.entry.items():
                steps = (*inner.items(), (name, 1))
                events += event(move.event.action, guard, chance * rate, steps)
        first = next(iter(split.entry))
        automata = tuple(
            split.view.model[name]._replace(
                initial=population * (name == first),
                high=int(min(split.view.ranges[name].high, population)),
            )
            for name in split.inside
        )
        terms = (substitute(term, {split.region.name: population}) for term in self._terms)
        measures = (
            *(Measure("throughput", str(i), add(*f)) for i, f in enumerate(leaving.values())),
            *(Measure("mean", str(i), term) for i, term in enumerate(terms)),
        )
        return Model(automata, tuple(events), measures, name=split.region.name), list(leaving)

    def throughput(self) -> tuple[Floats, Floats]:
        """Bounds on u(0), u(1), ..."""
        return self._by_run(lambda points: self._enclose(points, self._known(points)))

    def mean(self, term: Expr) -> tuple[Floats, Floats]:
        """Bounds on the term's mean at each population; infinite where none is known."""

        def enclose(points: Integers) -> tuple[Floats, Floats]:
            known, size = self._known(points, term), points[-1] - points[0] + 1
            if len(points) == size:
                return known, known
            if self._follows_speed(term, points[0]):
                return self._enclose(points, known) if known[0] > 0 else (np.zeros(size),) * 2
            values = self._local(term, points[0])
            if values and _envelope.is_rising(values[1]):
                # In distribution, one more customer adds 0 or 1 to each station.
                return _envelope.rising(points, known, np.diff(values[1]).max())
            return np.full(size, -np.inf), np.full(size, np.inf)

        low, high = self._by_run(enclose)
        low[0] = high[0] = self._when_empty(term)
        return low, high

    def estimate(self, term: Expr) -> Floats:
        """The term's mean at each population, by straight lines between the solves."""
        points = np.array(sorted(self.samples))
        values = [self._when_empty(term), *self._known(points, term)]
        return np.interp(self._counts, [0, *points], values)

    def visits(self, term: Expr) -> float | None:
        """The c for which the term's mean is c · u(m) at every m, if there is one."""
        points = np.array(sorted(self.samples))
        ratios = self._known(points, term) / self._known(points)
        proved = all(
            end - start < 2 or self._follows_speed(term, start) for start, end in self.runs
        )
        proved = proved or len(points) == self._split.most
        alike = np.allclose(ratios, ratios[0], rtol=1e-10, atol=0) and not self._when_empty(term)
        return float(ratios[0]) if proved and alike else None

    def _by_run(
        self, enclose: Callable[[Integers], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        points = np.array(sorted(self.samples))
        cuts = np.searchsorted(points, [start for start, _ in self.runs[1:]])
        lows, highs = zip(*map(enclose, np.split(points, cuts)), strict=True)
        return np.concatenate(([0.0], *lows)), np.concatenate(([0.0], *highs))

    def _known(self, points: Integers, term: Expr | None = None) -> Floats:
        samples = (self.samples[point] for point in points.tolist())
        return np.array([each.throughput if term is None else each.means[term] for each in samples])

    def _when_empty(self, term: Expr) -> float:
        return float(evaluate(term, dict.fromkeys(term.variables, 0)))

    def _values(self, function: Expr, name: str) -> Floats:
        values = np.asarray(evaluate(function, {name: self._counts}), dtype=float)
        return np.broadcast_to(values, self._counts.shape)

    def _local(self, term: Expr, start: int) -> tuple[str, Floats] | None:
        """The one counter that the term reads throughout a run, and the term's values."""
        region = self._split.region.name
        end = next(end for first, end in self.runs if first == start)
        populations = range(start, end + 1) if region in term.variables else (start,)
        local, *others = dict.fromkeys(substitute(term, {region: int(m)}) for m in populations)
        if others or len(local.variables) != 1:
            return None
        return local.variables[0], self._values(local, local.variables[0])

    def _follows_speed(self, term: Expr, start: int) -> bool:
        """Whether the term is a multiple of a station's rate, so that its mean follows u."""
        local = self._local(term, start)
        if local is None or local[1][1] < 0:
            return False
        values, speed = local[1], self._speeds[local[0]]
        return np.allclose(values, speed * (values[1] / speed[1]), rtol=1e-12, atol=0)
