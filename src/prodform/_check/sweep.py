"""The compositional check on a diagram: global balance in every state, without listing them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Certificate, Factor
from prodform._check.cuts import worst_cut
from prodform._check.finding import TOLERANCE, Accepted, Finding, Refuted, Undecided
from prodform._check.residual import Residual
from prodform._check.stages import stages
from prodform._diagram import Diagram, DiagramDistribution
from prodform._diagram.arrays import Floats
from prodform._diagram.distribution import log_weights
from prodform._diagram.tables import moved_by, moving, shifting, table
from prodform._terms import Term
from prodform.errors import LimitError
from prodform.ir import Model, Sum, sum_expr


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
        with np.errstate(all="ignore"):
            refuted = _weightless(model, tracked, logs) or _in_states(
                model, Residual(stages(tracked, terms, logs, budget), budget), tracked
            )
        if refuted is None:
            distribution = DiagramDistribution(tracked, factors, budget)
            refuted = _across_cuts(distribution, terms, budget)
    except LimitError as error:
        return Undecided(error.message)
    if refuted is None:
        return Accepted("compositional", diagram.count, lambda: distribution)
    if diagram.directed:
        return refuted
    return Undecided(f"on a set that may hold unreachable states, {refuted.reason}")


def _state(model: Model, diagram: Diagram, path: Sequence[int]) -> dict[str, int]:
    values = diagram.state(path)
    return {name: values[name] for name in model.index}


def _weightless(model: Model, diagram: Diagram, logs: Sequence[Floats]) -> Refuted | None:
    for depth, weights in enumerate(logs):
        improper = ~np.isfinite(weights)
        if improper.any() and (path := diagram.find({depth: improper})):
            state = _state(model, diagram, path)
            return Refuted(f"state {model.describe(state)} has no positive, finite weight", state)
    return None


def _in_states(model: Model, residual: Residual, diagram: Diagram) -> Refuted | None:
    found = [(path, *residual.flows(path)) for path in residual.suspects()]
    if not found:
        return None
    path, inflow, outflow = max(found, key=lambda item: _share(*item[1:]))
    refuted = Refuted.at(model, _state(model, diagram, path), inflow, outflow)
    if _share(inflow, outflow) > TOLERANCE:
        return refuted
    return replace(refuted, reason=f"{refuted.reason}, which hide a fault in much slower events")


def _share(inflow: float, outflow: float) -> float:
    return abs(inflow - outflow) / (inflow + outflow or 1.0)


def _across_cuts(
    distribution: DiagramDistribution, terms: Sequence[Term], budget: Budget
) -> Refuted | None:
    """Balance the long-run flows between the values of each coordinate, however slow they are."""
    diagram, walk = distribution.diagram, distribution.walk
    movers: dict[Sum, list[tuple[Term, dict[int, Floats]]]] = {}
    for term in terms:
        rates: dict[int, np.ndarray] = {}
        for key, moves in term.operators.items():
            arcs, depth = table(diagram, key, moves), diagram.depth[key]
            rates[depth] = np.bincount(arcs.source, arcs.weight, diagram.layers[depth].values.size)
        for key in moved_by(term):
            others = {depth: rate for depth, rate in rates.items() if depth != diagram.depth[key]}
            movers.setdefault(key, []).append((term, others))
    for key, own in movers.items():
        budget.tick()
        depth = diagram.depth[key]
        chances = walk.marginal(depth)[0]
        flows = []
        for (term, _), means in zip(own, walk.given(depth, [o for _, o in own]), strict=True):
            source, target, weight = table(diagram, key, term.operators[key])
            with np.errstate(divide="ignore"):
                logs = chances[source] + np.log(term.coefficient * weight * means[source])
            flows.append((source, target, logs))
        gap, members = worst_cut(*map(np.concatenate, zip(*flows, strict=True)))
        if gap > TOLERANCE:
            values = diagram.layers[depth].values[members].tolist()
            shown = ", ".join(map(str, values[:8])) + (", ..." if len(values) > 8 else "")
            return Refuted(
                f"the flows into and out of the states where {sum_expr(key)} is in {{{shown}}} "
                f"differ by {gap:.3g} of their sum"
            )
    return None
