"""How far a guess is from balance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from prodform.expr import Expr, add, all_of, var, where
from prodform.ir import Model
from prodform.plugin import Distribution
from prodform.views.counters import Interval
from prodform_plugins.expected_rates._blocks import neighbours
from prodform_plugins.expected_rates._flows import Flows

MAX_CUTS = 32


def balance_residual(
    model: Model,
    guess: Distribution,
    blocks: Sequence[Sequence[str]],
    ranges: Mapping[str, Interval],
) -> float:
    """Σ |in - out| / Σ (in + out) over some sets of states: 0 for a steady state, and at most 1.

    The fixed point balances every set that one block defines, so each set here is where two
    neighbours from different blocks are both below their medians.
    """
    home = {name: place for place, names in enumerate(blocks) for name in names}
    pairs = [(a, b) for a, b in neighbours(model) if home[a] != home[b]]
    pairs = pairs[:: max(-(-len(pairs) // MAX_CUTS), 1)]
    flows = Flows(model, ranges)
    medians = {name: _median(guess, name) for name in dict.fromkeys(n for p in pairs for n in p)}
    crossings = [rate for pair in pairs for rate in _crossings(flows, pair, medians)]
    entering, leaving = guess.expect(crossings).reshape(-1, 2).T
    total = (entering + leaving).sum()
    return float(np.abs(entering - leaving).sum() / total) if total > 0 else 0.0


def _median(guess: Distribution, name: str) -> int:
    """The threshold that splits the automaton's mass most evenly."""
    first, chances = guess.marginal(name)
    below = np.cumsum(chances)
    return first + int(np.argmax(np.round(below * (1 - below), 12)))


def _crossings(flows: Flows, pair: Sequence[str], medians: Mapping[str, int]) -> tuple[Expr, Expr]:
    """The rates into and out of the set where both automata are at most their medians."""
    before = {name: var(name) <= medians[name] for name in pair}
    inside, entering, leaving = all_of(*before.values()), [], []
    for rate, tests in flows.seen_as(pair, lambda name, new: new <= medians[name]):
        after = all_of(*(before | dict(tests)).values())
        entering.append(where(~inside & after, rate, 0))
        leaving.append(where(inside & ~after, rate, 0))
    return add(*entering), add(*leaving)
