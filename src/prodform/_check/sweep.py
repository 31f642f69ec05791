"""The compositional check on a diagram: global balance in every state, without listing them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Certificate, Factor
from prodform._check.cuts import worst_cut
from prodform._check.drift import Flow, worst_drift
from prodform._check.finding import TOLERANCE, Accepted, Finding, Refuted, Undecided
from prodform._check.residual import Residual
from prodform._check.stages import stages
from prodform._diagram import Diagram, DiagramDistribution
from prodform._diagram.arrays import Floats, Ints
from prodform._diagram.distribution import log_weights
from prodform._diagram.tables import moved_by, moving, shifting, table
from prodform._diagram.walk import Walk
from prodform._terms import Term
from prodform.errors import LimitError
from prodform.ir import Model, Sum, sum_expr

_ROUNDING_PER_LOG = 8 * np.finfo(float).eps
_MOST_ROUNDING = 1e-8
_NEAR_UNDERFLOW = 1e-280


def check_on_diagram(
    model: Model, diagram: Diagram, certificate: Certificate, budget: Budget
) -> Finding:
    """Prove or refute a certificate of plain factors, on the set that `reachable` found."""
    if diagram.terms is None:
        raise ValueError("the check needs a diagram that is proved closed under the model's events")
    factors = cast(Sequence[Factor], certificate.factors)
    try:
        tracked, logs = log_weights(diagram, factors, budget)
        sums = [key for key in tracked.depth if len(key) > 1]
        terms = list(moving(shifting(diagram.terms, sums, tracked.ranges)))
        check = _Check(model, tracked, terms, logs, budget)
        with np.errstate(all="ignore"):
            refuted = check.weights() or check.states()
        if refuted is None:
            distribution = DiagramDistribution(tracked, factors, budget)
            refuted = check.cuts(distribution.walk)
    except LimitError as error:
        return Undecided(error.message)
    if refuted is None:
        return Accepted("compositional", diagram.count, lambda: distribution)
    if diagram.directed:
        return refuted
    return Undecided(f"on a set that may hold unreachable states, {refuted.reason}")


class _Check:
    """The three tests, in order. Each refutes, passes with None, or raises `LimitError`."""

    def __init__(
        self, model: Model, diagram: Diagram, terms: list[Term], logs: list[Floats], budget: Budget
    ) -> None:
        self._model, self._diagram, self._terms = model, diagram, terms
        self._logs, self._budget = logs, budget
        self._flows: dict[int, Flow] = {}
        self._rounding = _ROUNDING_PER_LOG * max(np.abs(own).max() for own in logs)

    def weights(self) -> Refuted | None:
        """Every state must have a positive, finite weight."""
        for depth, logs in enumerate(self._logs):
            undefined = ~(logs < np.inf)
            if undefined.any() and (path := self._diagram.find({depth: undefined})):
                return self._refuted(path, "the form is negative or undefined in state {}")
        weighty = {d: logs > -np.inf for d, logs in enumerate(self._logs) if logs.min() == -np.inf}
        if not weighty:
            return None
        if self._diagram.find(weighty) is None:
            return Refuted("the form is 0 in every state")
        for term in self._terms:
            allowed = weighty | {
                depth: (rates > 0) & weighty.get(depth, True)
                for depth, rates in self._rates(term).items()
            }
            for key in moved_by(term):
                depth = self._diagram.depth[key]
                source, target, _ = table(self._diagram, key, term.operators[key])
                lost = source[self._logs[depth][target] == -np.inf]
                leaking = allowed[depth] & (np.bincount(lost, None, allowed[depth].size) > 0)
                if leaking.any() and (path := self._diagram.find(allowed | {depth: leaking})):
                    return self._refuted(path, "state {} leads to a state where the form is 0")
        raise LimitError("the form is 0 in some reachable states, which only listing can check")

    def states(self) -> Refuted | None:
        """Inflow must equal outflow in every state."""
        if self._rounding > _MOST_ROUNDING:
            raise LimitError("the factors' logarithms are too large to check in floating point")
        matrices = stages(self._diagram, self._terms, self._logs, self._budget)
        residual = Residual(matrices, self._budget)
        paths = residual.suspects(TOLERANCE + self._rounding)
        if not paths:
            return None
        found = [(path, *residual.flows(path)) for path in paths]
        path, inflow, outflow = max(found, key=lambda item: _gap(*item[1:]))
        refuted = Refuted.at(
            self._model, self._diagram.state(path, self._model.index), inflow, outflow
        )
        if _gap(inflow, outflow) > TOLERANCE:
            return refuted
        return replace(refuted, reason=f"{refuted.reason}, which hide a fault in far slower events")

    def cuts(self, walk: Walk) -> Refuted | None:
        """The long-run flows between each coordinate's values must balance, however slow."""
        movers: dict[Sum, list[tuple[Term, dict[int, Floats]]]] = {}
        for term in self._terms:
            rates = self._rates(term)
            for key in moved_by(term):
                others = {d: own for d, own in rates.items() if d != self._diagram.depth[key]}
                movers.setdefault(key, []).append((term, others))
        for key, own in movers.items():
            self._budget.tick()
            if refuted := self._cut(walk, key, own):
                return refuted
        gap, weights = worst_drift(self._flows.values())
        if gap > 10 * (TOLERANCE + self._rounding):
            total = sum_expr(tuple(sorted(weights.items())))
            return Refuted(f"the gains and losses of {total} differ by {gap:.3g} of their sum")
        return None

    def _note_flow(self, term: Term, key: Sum, shifts: Ints, logs: Floats) -> None:
        if len(key) == 1 and shifts.size:
            flow = self._flows.setdefault(id(term), Flow(float(np.exp(logs).sum()), {}))
            flow.shifts[key[0][0]] = int(shifts.min()), int(shifts.max())

    def _cut(
        self, walk: Walk, key: Sum, movers: list[tuple[Term, dict[int, Floats]]]
    ) -> Refuted | None:
        diagram, depth = self._diagram, self._diagram.depth[key]
        chances = walk.marginal(depth)[0]
        means = walk.given(depth, [others for _, others in movers])
        flows = []
        for (term, _), own in zip(movers, means, strict=True):
            source, target, weight = table(diagram, key, term.operators[key])
            with np.errstate(divide="ignore"):
                logs = chances[source] + np.log(own[source]) + np.log(term.coefficient * weight)
            flows.append((source, target, logs))
            held = diagram.layers[depth].values
            self._note_flow(term, key, held[target] - held[source], logs)
        gap, members = worst_cut(*map(np.concatenate, zip(*flows, strict=True)))
        if gap <= TOLERANCE + self._rounding - _ROUNDING_PER_LOG * chances.min():
            return None
        for (_, others), own in zip(movers, means, strict=True):
            supports = {other: rates > 0 for other, rates in others.items()}
            if diagram.meets(supports, {depth: own < _NEAR_UNDERFLOW}):
                raise LimitError(f"the flows that change {sum_expr(key)} are too rare to compare")
        values = diagram.layers[depth].values[members].tolist()
        shown = ", ".join(map(str, values[:8])) + (", ..." if len(values) > 8 else "")
        return Refuted(
            f"the flows into and out of the states where {sum_expr(key)} is in {{{shown}}} "
            f"differ by {gap:.3g} of their sum"
        )

    def _rates(self, term: Term) -> dict[int, Floats]:
        """The total weight of each of a term's operators, by depth and symbol."""
        rates: dict[int, np.ndarray] = {}
        for key, moves in term.operators.items():
            arcs, depth = table(self._diagram, key, moves), self._diagram.depth[key]
            rates[depth] = np.bincount(arcs.source, arcs.weight, self._logs[depth].size)
        return rates

    def _refuted(self, path: list[int], reason: str) -> Refuted:
        state = self._diagram.state(path, self._model.index)
        return Refuted(reason.format(self._model.describe(state)), state)


def _gap(inflow: float, outflow: float) -> float:
    return abs(inflow - outflow) / (inflow + outflow or 1.0)
