"""A model seen as counters: moves that add a fixed vector, at rates that split into factors.

    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    for move in view.moves: ...

A *coordinate* is a `Sum`: one counter, `(("q", 1),)`, or a weighted sum in lowest terms.
"""

from prodform.views.counters._functions import (
    ARGUMENT,
    Interval,
    as_interval,
    in_one_sum,
    split_product,
)
from prodform.views.counters._invariants import Invariants, limits
from prodform.views.counters._moves import Counters, Move, counters
from prodform.views.counters._traffic import solve_traffic

__all__ = [
    "ARGUMENT",
    "Counters",
    "Interval",
    "Invariants",
    "Move",
    "as_interval",
    "counters",
    "in_one_sum",
    "limits",
    "solve_traffic",
    "split_product",
]
