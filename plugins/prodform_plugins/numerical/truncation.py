"""Approximate figures for unbounded counters: cut them off, ever further out, until that no
longer shows. A transition that would cross a cut is disabled."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError, NoSteadyState
from prodform.expr import Expr, all_of, any_of, evaluate
from prodform.ir import Model, Rule
from prodform.plugin import Answer, Budget, Context, Declined, Distribution, Measures
from prodform.views.chains import Chain, Explorer, saturated
from prodform.views.counters import limits
from prodform_plugins.numerical.graph import Floats
from prodform_plugins.numerical.long_run import long_run
from prodform_plugins.numerical.reducible import absorption
from prodform_plugins.numerical.stationary import stationary

MAX_TRUNCATED_STATES = 300_000

_FIRST_REACH = 6
_LONG_QUEUE = 12
_SETTLED = 1e-9, 1e-7
_TOLERABLE = 1e-5, 1e-3
"""Each is the mass at the boundary, and the relative change of the measures in the last step."""
_TRUNCATED_MARGIN = 1e-4
"""How far above 1 a load must be, if it was itself found by truncation."""


class _Cut(NamedTuple):
    """A solved truncation. `masses` holds the probability at each counter's cut."""

    chain: Chain
    probabilities: Floats
    measures: Measures
    masses: dict[str, float]
    change: float
    reach: dict[str, int]

    @property
    def mass(self) -> float:
        return float(sum(self.masses.values()))

    def is_within(self, bounds: tuple[float, float]) -> bool:
        return self.mass <= bounds[0] and self.change <= bounds[1]


def solve_truncated(model: Model, context: Context) -> Answer | Declined | None:
    if not _unbounded(model, context.budget) or model.initial_test is not None:
        return None
    cut = None
    loads: dict[str, float | None] = {}
    try:
        for cut in _widening(model, context.budget):
            if not cut.is_within(_TOLERABLE):
                _raise_if_overloaded(context, cut, loads)
    except LimitError as error:
        if cut is None:
            return Declined(f"with its counters cut off, {error.message}")
        if not cut.is_within(_TOLERABLE):
            mass, name = max((mass, name) for name, mass in cut.masses.items())
            return Declined(
                f"with its counters cut off too early to settle ('{name}' meets its cut with "
                f"probability {mass:.2g}), {error.message}"
            )
    assert cut is not None
    warning = (
        f"unbounded counters were cut off, leaving {cut.chain.size:,} states: the probability "
        f"at the boundary is {cut.mass:.1e}, and the last enlargement moved the measures by "
        f"{cut.change:.1e}. That does not prove that the model has a steady state"
    )
    details = {"truncated_states": cut.chain.size, "boundary_mass": float(f"{cut.mass:.3g}")}
    distribution = cut.chain.distribution(cut.probabilities)
    return Answer("approximate", cut.measures, distribution, details=details, warnings=[warning])


def _unbounded(model: Model, budget: Budget) -> list[str]:
    return [
        automaton.name
        for automaton in model.automata
        if automaton.low is None
        or automaton.high is None
        or automaton.high - automaton.low > budget.max_states
    ]


def _widening(model: Model, budget: Budget) -> Iterator[_Cut]:
    """Ever larger truncations, until one has settled. Raises `LimitError` if none does."""
    reach = dict.fromkeys(_unbounded(model, budget), _FIRST_REACH)
    previous = None
    while True:
        confined, blocked = _cut_off(model, reach)
        chain = Explorer(confined, budget).run(min(MAX_TRUNCATED_STATES, budget.max_states))
        solved = long_run(chain, budget, persist=False)
        distribution = solved.distribution
        masses = {name: _at_cut(chain, distribution, blocked[name], budget) for name in reach}
        measures = distribution.measures(confined)
        change = _change(previous, measures) if reach else 0.0
        yield (cut := _Cut(chain, solved.probabilities, measures, masses, change, dict(reach)))
        if cut.is_within(_SETTLED):
            return
        previous = measures
        growing = [name for name in reach if masses[name] >= 1e-3 * max(masses.values())]
        for name in growing:
            reach[name] += reach[name] // (1 if len(growing) == 1 else 2)


def _raise_if_overloaded(context: Context, cut: _Cut, loads: dict[str, float | None]) -> None:
    """Test each long queue that keeps meeting its cut. `loads` keeps what is already known.

    A cut holds up the queues before it, so the fullest need not be the overloaded one.
    """
    for name, mass in cut.masses.items():
        if mass > _TOLERABLE[0] and cut.reach[name] >= _LONG_QUEUE and loads.get(name) is None:
            loads[name] = _load(context, cut, name)
    if overloaded := [(name, load) for name, load in loads.items() if load and load > 1]:
        raise NoSteadyState.overloaded(overloaded)


def _load(context: Context, cut: _Cut, queue: str) -> float | None:
    """What a very long queue gains for each customer that it loses.

    None if its length still matters, and 0 if the load is out of reach or too near 1 to tell.
    """
    columns = cut.chain.columns
    chances = np.where(columns[queue] == columns[queue].max(), cut.probabilities, -1)
    model = saturated(
        context.model, limits(context)[0], queue, columns.state(int(chances.argmax()))
    )
    if model is None:
        return None
    try:
        far = deque(_widening(model, context.budget), maxlen=1).pop()
    except LimitError:
        return 0
    gained, lost = far.measures["flow"]["gained"], far.measures["flow"]["lost"]
    margin = _TRUNCATED_MARGIN if far.mass else 1e-9
    if far.chain.classes.any() or gained <= lost * (1 + margin):
        return 0
    return gained / lost if lost else np.inf


def _at_cut(chain: Chain, distribution: Distribution, blocked: Expr, budget: Budget) -> float:
    """The long-run probability of being at a cut, plus the chance of meeting it on the way.

    A population that can die out always does so when it is capped, however fast it grows.
    """
    mass = float(distribution.expect([blocked])[0])
    passed = (chain.classes < 0) & evaluate(blocked, chain.columns)
    if not passed.any():
        return mass
    ends = np.where(chain.classes < 0, np.where(passed, 1, -1), 0)
    solve = partial(stationary, budget=budget, persist=False)
    return min(mass + float(np.exp(absorption(chain, ends, solve).logs[1])), 1)


def _cut_off(model: Model, reach: dict[str, int]) -> tuple[Model, dict[str, Expr]]:
    """The model with each counter kept near its start, and for each the test that this bites."""
    blocked: dict[str, list[Expr]] = {name: [] for name in reach}

    def confined(rule: Rule) -> Rule:
        tests = []
        for name, value in rule.updates:
            if name in reach:
                automaton = model[name]
                low, high = automaton.initial - reach[name], automaton.initial + reach[name]
                sides = []
                if automaton.low is None or automaton.low < low:
                    sides.append(value >= low)
                if automaton.high is None or automaton.high > high:
                    sides.append(value <= high)
                tests += sides
                blocked[name].append(rule.guard & rule.weight.ne(0) & ~all_of(*sides))
        return rule._replace(guard=all_of(rule.guard, *tests))

    events = tuple(
        event._replace(parts=tuple(tuple(map(confined, part)) for part in event.parts))
        for event in model.events
    )
    return replace(model, events=events), {name: any_of(*tests) for name, tests in blocked.items()}


def _change(before: Measures | None, after: Measures) -> float:
    if before is None:
        return np.inf
    pairs = ((before[kind][name], new) for kind, row in after.items() for name, new in row.items())
    return max((abs(new - old) / max(abs(new), 1e-9) for old, new in pairs), default=0.0)
