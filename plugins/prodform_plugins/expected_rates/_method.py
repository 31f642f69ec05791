"""Choosing the coordinates, and running the iteration for each of the two hooks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Answer, Certificate, Context, Declined, Distribution, Factor
from prodform.views.counters import counters, limits, solve_traffic
from prodform.views.partial import available_measures
from prodform_plugins.expected_rates._blocks import Block, listed, paired, tied
from prodform_plugins.expected_rates._guess import Guess
from prodform_plugins.expected_rates._independent import Independent
from prodform_plugins.expected_rates._residual import balance_residual
from prodform_plugins.expected_rates._restricted import Restricted

MAX_SEARCH_SWEEPS = 150
MAX_SWEEPS = 1000
# A sweep over a diagram is far dearer.
MAX_RESTRICTED_SWEEPS = 300
# Each stage of the search for a form: a change to iterate down to, one that will do if the
# iteration stalls, and the residual that rules a form out there.
_STAGES = ((1e-5, 1e-5, 1e-3), (1e-9, 1e-9, 1e-6), (1e-14, 1e-10, 1e-8))
_BLOCK_STATES = 256
_LONG_COUNTER = 500


def find_form(context: Context) -> Certificate | Declined:
    """The limit, unless its own residual shows that it is no steady state."""
    guesses = context.once(_Guesses)
    if "expected-rates" not in context.chosen and guesses.are_dear:
        return Declined("a search over such long counters is slow: ask for it with --solver")
    guess = guesses.over_parts()
    for tolerance, enough, largest in _STAGES:
        guess.settle(tolerance, enough, MAX_SEARCH_SWEEPS)
        residual = guesses.residual(guess, guess.distribution())
        if residual > largest:
            return Declined(f"the limit is out of balance: its residual is {residual:.2g}")
    return guess.certificate()


def approximate(context: Context) -> Answer:
    """The limit over the largest blocks that are cheap to solve."""
    guesses = context.once(_Guesses)
    guess = guesses.over_pairs()
    guess.settle(
        1e-10, 1e-7, MAX_RESTRICTED_SWEEPS if isinstance(guess, Restricted) else MAX_SWEEPS
    )
    distribution = guess.distribution()
    measures, warnings = available_measures(distribution, context.model)
    if guess.has_transient_values:
        warnings.append("some states seem to be left for good: the figures assume one way out")
    details = {
        "method": "expected rates",
        "iterations": guess.sweeps,
        "blocks": len(guess.blocks),
        "residual": guesses.residual(guess, distribution),
    }
    return Answer(
        "approximate", measures, distribution, details=details, warnings=warnings, last_resort=True
    )


def _is_open_network(context: Context) -> bool:
    """Whether single customers can get from outside to every counter and back, held up only by
    lack of room. Then every state is reached, and no diagram is needed to say so."""
    view = context.once(counters)
    if isinstance(view, Declined):
        return False
    nodes = {name: node for node, name in enumerate(view.ranges, 1)}
    links = []
    for move in view.moves:
        ends = {step: nodes[name] for name, step in move.shift.items()}
        room = {
            ((name, 1),): view.ranges[name].meet(view.ranges[name].shifted(-step))
            for name, step in move.shift.items()
        }
        free = all(s in room and room[s].meet(held) == room[s] for s, held in move.bounds.items())
        single = len(ends) == len(move.shift) and ends.keys() <= {-1, 1}
        if free and single and not move.rest and move.factors.keys() <= room.keys():
            links.append((ends.get(-1, 0), ends.get(1, 0), 1.0))
    return solve_traffic(len(nodes) + 1, links) is not None


class _Guesses:
    """Blocks are taken as independent only where the reachable set is their whole product."""

    def __init__(self, context: Context) -> None:
        self._context, self._model = context, context.model
        if self._model.has_immediate_events:
            raise LimitError("the model has immediate events")
        if not self._model.automata:
            raise LimitError("the model has no automata")
        self._ranges, self._sums = limits(context)

    @property
    def are_dear(self) -> bool:
        """Whether the set may need a diagram whose layers have a million arcs or so."""
        long = [span for span in self._ranges.values() if span.high - span.low > _LONG_COUNTER]
        finite = all(span.high < math.inf for span in long)
        return len(long) > 2 and finite and not self._context.once(_is_open_network)

    def residual(self, guess: Guess, distribution: Distribution) -> float:
        return balance_residual(self._model, distribution, guess.blocks, self._ranges)

    def over_parts(self) -> Guess:
        """A guess whose factors are over the model's own parts."""
        parts = self._context.parts
        guess = self._by_groups or self._finest
        if guess is not None and all(map(parts.allows_group, guess.blocks)):
            return guess
        return self._restricted

    def over_pairs(self) -> Guess:
        finest = self._finest or self._by_groups
        if finest is None:
            return self._restricted
        most = self._context.options.get("block_states", _BLOCK_STATES)
        blocks = paired(self._model, finest.listed, most)
        if len(blocks) < len(finest.listed):
            try:
                return Independent(self._context, blocks, self._ranges)
            except LimitError:
                pass
        return finest

    @cached_property
    def _finest(self) -> Independent | None:
        return self._independent(())

    @cached_property
    def _by_groups(self) -> Independent | None:
        groups = self._context.parts.groups
        return self._independent(groups) if groups else None

    def _independent(self, groups: Iterable[Sequence[str]]) -> Independent | None:
        ties = [*groups, *([name for name, _ in pairs] for pairs in self._sums)]
        try:
            blocks = [
                listed(self._model, names, self._ranges, self._sums)
                for names in tied(self._model, ties)
            ]
            guess = Independent(self._context, blocks, self._ranges)
        except LimitError:
            return None
        if self._context.once(_is_open_network):
            return guess
        sloped = self._sloped
        fills = isinstance(sloped, LimitError) or all(
            self._is_filled(b, sloped) for b in guess.listed
        )
        return guess if fills else None

    @cached_property
    def _sloped(self) -> Distribution | LimitError:
        """A product on the reachable set, gently sloped so that no marginal fits by luck."""
        for name, (low, high) in self._ranges.items():
            if high - low == math.inf:
                return LimitError(f"{name} is unbounded, and the automata cannot be averaged apart")
        factors = [
            Factor(name, start=int(span.low), ratio=math.exp(self._slope(name)))
            for name, span in self._ranges.items()
        ]
        try:
            return self._context.weigh(Certificate(factors))
        except LimitError as error:
            return error

    def _slope(self, name: str) -> float:
        return -1 / (self._ranges[name].high - self._ranges[name].low + 1)

    @cached_property
    def _restricted(self) -> Restricted:
        if isinstance(self._sloped, LimitError):
            raise self._sloped
        return Restricted(self._context, self._sloped, self._ranges)

    def _is_filled(self, block: Block, sloped: Distribution) -> bool:
        """Whether the reachable set weighs each automaton's values as the block's own list does."""
        weights = np.exp((block.rows - block.rows[0]) @ [self._slope(name) for name in block.names])
        for name, values in block.columns.items():
            chances = sloped.marginal(name)[1]
            expected = np.bincount(values - values.min(), weights)
            found = chances[chances > 0][: block.size if block.is_head else None]
            shares = expected[expected > 0] * found.sum() / expected.sum()
            if len(found) != len(shares) or not np.allclose(found, shares, rtol=1e-6, atol=0):
                return False
        return True
