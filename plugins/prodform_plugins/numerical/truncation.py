"""Approximate figures for unbounded counters: cut them off, ever further out, until that no
longer shows. A transition that would cross a cut is disabled."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from prodform.errors import LimitError, NoSteadyState
from prodform.expr import Expr, all_of, any_of, evaluate
from prodform.ir import Model, Rule
from prodform.plugin import Answer, Budget, Context, Declined, Distribution, Measures
from prodform.views.chains import Chain, Explorer, saturated
from prodform.views.counters import limits
from prodform_plugins.numerical.long_run import long_run
from prodform_plugins.numerical.reducible import absorption
from prodform_plugins.numerical.stationary import stationary

MAX_TRUNCATED_STATES = 300_000

_FIRST_REACH = 6
_LONG_QUEUE = 40
_SETTLED = 1e-9, 1e-7
_TOLERABLE = 1e-5, 1e-3
"""Each is the mass at the boundary, and the relative change of the measures in the last step."""


def solve_truncated(model: Model, context: Context) -> Answer | Declined | None:
    budget = context.budget
    reach = {
        automaton.name: _FIRST_REACH
        for automaton in model.automata
        if automaton.low is None
        or automaton.high is None
        or automaton.high - automaton.low > budget.max_states
    }
    if not reach or model.initial_test is not None:
        return None
    limit = min(MAX_TRUNCATED_STATES, budget.max_states)
    best, previous, fullest = None, None, ""
    while True:
        cut, blocked = _cut_off(model, reach)
        try:
            chain = Explorer(cut, budget).run(limit)
            distribution = long_run(chain, budget, persist=False).distribution
            shares = [_at_cut(chain, distribution, test, budget) for test in blocked.values()]
        except LimitError as error:
            return best or Declined(f"with its counters cut off{fullest}, {error.message}")
        masses = dict(zip(reach, shares, strict=True))
        mass, measures = float(sum(masses.values())), distribution.measures(cut)
        change = _change(previous, measures)
        worst = max(masses, key=masses.__getitem__)
        fullest = (
            f" too early to settle ('{worst}' meets its cut with probability {masses[worst]:.2g})"
        )
        best = None
        if mass <= _TOLERABLE[0] and change <= _TOLERABLE[1]:
            warning = (
                f"unbounded counters were cut off, leaving {chain.size:,} states: the probability "
                f"at the boundary is {mass:.1e}, and the last enlargement moved the measures by "
                f"{change:.1e}. That does not prove that the model has a steady state"
            )
            details = {"truncated_states": chain.size, "boundary_mass": float(f"{mass:.3g}")}
            best = Answer(
                "approximate", measures, distribution, details=details, warnings=[warning]
            )
            if mass <= _SETTLED[0] and change <= _SETTLED[1]:
                return best
        elif reach[worst] >= _LONG_QUEUE and (load := _load(context, chain, worst)) > 1 + 1e-9:
            raise NoSteadyState.overloaded([(worst, load)])
        previous = measures
        growing = [name for name in reach if masses[name] >= 1e-3 * masses[worst]]
        for name in growing:
            reach[name] += reach[name] // (1 if len(growing) == 1 else 2)


def _load(context: Context, chain: Chain, queue: str) -> float:
    """What a very long queue gains for each customer that it loses, or 0 if that is not known."""
    longest = chain.columns.state(int(np.argmax(chain.columns[queue])))
    model = saturated(context.model, limits(context)[0], queue, longest)
    if model is None:
        return 0
    far = Explorer(model, context.budget).run(MAX_TRUNCATED_STATES)
    if far.classes.any():
        return 0
    flow = long_run(far, context.budget, persist=False).distribution.measures(model)["flow"]
    return flow["gained"] and (flow["gained"] / flow["lost"] if flow["lost"] else np.inf)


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
