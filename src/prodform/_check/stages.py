"""The balance equation on a diagram, as a product of small matrices.

Divided by the state's weight, inflow minus outflow is a sum of terms, each a product over layers.
So a prefix of a state sums up as a vector: a 1, and the value so far of each term that has begun
and not ended. A term of the inflow also follows its source's path, and is lost if that path leaves
the diagram. Each arc maps the vector at its source linearly to the vector at its target.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from prodform._budget import Budget
from prodform._diagram.arrays import Floats, Ints, joined, offsets
from prodform._diagram.layers import Diagram, Layer
from prodform._diagram.pairs import Links, starting
from prodform._diagram.tables import Table, table
from prodform._terms import Local, Term
from prodform.errors import LimitError
from prodform.ir import Sum

MAX_ENTRIES = 20_000_000


class Stage(NamedTuple):
    """One layer's matrices, with each arc's entries starting at `first`.

    An entry adds `weight` times `column` of the vector above to column `onward` of the vector
    below. Column 0 holds the 1, from which terms begin. Where `onward` is 0 the term has ended,
    and adds to the balance instead.
    """

    layer: Layer
    width: int
    first: Ints
    arc: Ints
    column: Ints
    onward: Ints
    weight: Floats


def stages(
    diagram: Diagram, terms: Iterable[Term], logs: Sequence[Floats], budget: Budget
) -> list[Stage]:
    """The matrices of every layer. Inflows are positive and outflows negative."""
    links, starts = _linked(diagram, terms, logs)
    pairs = starting(0, [])
    walked, entries = [], 0
    for depth, layer in enumerate(diagram.layers):
        budget.tick("checking the certificate")
        begun = starts.get(depth, {})
        crossing = joined([pairs, starting(layer.size, [*begun])])
        scales = np.concatenate((np.ones(pairs.node.size), np.tile([*begun.values()], layer.size)))
        steps, below = links.advance(depth, layer, crossing)
        entries += steps.arc.size
        if entries > MAX_ENTRIES:
            raise LimitError("too many events cross the layers of the state set's diagram")
        pair = np.where(steps.pair < pairs.node.size, steps.pair, -1)
        walked.append(
            (pairs.node, steps.arc, pair, steps.onward, steps.weight * scales[steps.pair])
        )
        pairs = below
    result = []
    columns = np.zeros(1, dtype=np.int32)
    for layer in reversed(diagram.layers):
        nodes, arc, pair, onward, weight = walked.pop()
        onward = columns[onward]
        kept = np.flatnonzero(onward >= 0)
        kept = kept[np.argsort(arc[kept], kind="stable")]
        columns = _columns(nodes, pair[kept], layer.size)
        width = int(columns.max()) + 1
        if width * layer.source.size > MAX_ENTRIES:
            raise LimitError("too many events cross one layer of the state set's diagram")
        arc, first = arc[kept], offsets(arc[kept], layer.source.size)
        column = columns[pair[kept]]
        result.append(Stage(layer, width, first, arc, column, onward[kept], weight[kept]))
    return result[::-1]


def _columns(nodes: Ints, used: Ints, size: int) -> np.ndarray:
    """Each pair's column at its node, or -1 if its term cannot end; then 0, for the place -1."""
    alive = np.flatnonzero(np.bincount(used[used >= 0], minlength=nodes.size))
    columns = np.full(nodes.size + 1, -1, dtype=np.int32)
    columns[alive] = 1 + np.arange(alive.size) - offsets(nodes[alive], size)[nodes[alive]]
    columns[-1] = 0
    return columns


def _linked(
    diagram: Diagram, terms: Iterable[Term], logs: Sequence[Floats]
) -> tuple[Links, dict[int, dict[int, float]]]:
    """The terms in and out, and for each depth the links that begin there with coefficients."""
    links = Links()
    starts: dict[int, dict[int, float]] = {}
    tables: dict[tuple[Sum, Local, int], Table] = {}
    for term in terms:
        for sign in (1, -1):
            own = []
            for key, moves in term.operators.items():
                depth = diagram.depth[key]
                if (key, moves, sign) not in tables:
                    tables[key, moves, sign] = _flow(table(diagram, key, moves), logs[depth], sign)
                own.append((depth, (moves, sign), tables[key, moves, sign]))
            depth, link = links.add(own)
            begun = starts.setdefault(depth, {})
            begun[link] = begun.get(link, 0.0) + sign * term.coefficient
    return links, starts


def _flow(arcs: Table, logs: Floats, sign: int) -> Table:
    """An operator's share of a flow, from the state's own symbol to the source's."""
    if sign < 0:
        return Table(arcs.source, arcs.source, arcs.weight)
    ratios = np.exp(logs[arcs.source] - logs[arcs.target])
    return Table(arcs.target, arcs.source, arcs.weight * ratios)
