"""Conserved sums, implied ranges and described sets, against the states that listing reaches."""

import math
from contextlib import suppress

import numpy as np
import pytest

from prodform._budget import Budget
from prodform._sets.endless import is_endless
from prodform._sets.invariants import as_constraint, conserved_sums, implied_ranges
from prodform._sets.spaces import Spaces
from prodform.errors import LimitError
from prodform.expr import evaluate, parse
from prodform.plugin import Certificate
from prodform.testing import _counters
from support.judge import truth
from support.proving import hop, model_of, queue

GENERATORS = [
    _counters.random_closed_network,
    _counters.random_truncation,
    _counters.random_joint_state,
    _counters.random_loss_network,
    _counters.random_reactions,
]


def described(model):
    return Spaces(model, Budget()).described({}).polytope


@pytest.mark.parametrize("generate", GENERATORS)
def test_invariants_hold_in_every_state_and_span_all_that_do(generate):
    for model in map(generate, range(8)):
        columns = Spaces(model, Budget()).chain().columns
        conserved = conserved_sums(model)
        for pairs, low, high in conserved:
            assert set(sum(weight * columns[name] for name, weight in pairs)) == {low} == {high}
        for name, (low, high) in implied_ranges(model, conserved).items():
            assert low <= columns[name].min() <= columns[name].max() <= high
        zero = dict.fromkeys(model.index, 0)
        updates = (dict(event.parts[0][0].updates) for event in model.events)
        moves = [[evaluate(own[n], zero) if n in own else 0 for n in zero] for own in updates]
        sums = [[dict(pairs).get(name, 0) for name in zero] for pairs, _, _ in conserved]
        rank = np.linalg.matrix_rank(sums) if sums else 0
        assert rank == len(zero) - np.linalg.matrix_rank(moves)


@pytest.mark.parametrize("generate", GENERATORS[:4])
def test_a_described_set_is_the_reachable_one(generate):
    polytopes = {}
    for model in map(generate, range(8)):
        with suppress(LimitError):
            polytopes[model] = described(model)
    assert len(polytopes) >= 7
    for model, polytope in polytopes.items():
        spans = [np.arange(low, high + 1) for low, high in polytope.ranges.values()]
        box = dict(zip(polytope.ranges, np.meshgrid(*spans, sparse=True), strict=True))
        inside = np.ones([span.size for span in spans], dtype=bool).swapaxes(0, 1)
        for pairs, (low, high) in polytope.constraints.items():
            total = sum(weight * box[name] for name, weight in pairs)
            inside = inside & (low <= total) & (total <= high)
        assert inside.sum() == Spaces(model, Budget()).chain().size
        assert polytope.count() in (inside.sum(), None)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("2 * a + 4 * b < 7", -math.inf, 3),
        ("3 - 2 * a <= 4 * b", 2, math.inf),
        ("a + 1 = 5 - 2 * b", 4, 4),
        ("2 * a + 4 * b = 7", 4, 3),
    ],
)
def test_comparisons_become_constraints_in_lowest_terms(text, low, high):
    assert as_constraint(parse(text)) == ((("a", 1), ("b", 2)), low, high)


def test_a_guard_narrows_a_huge_declared_range():
    model = model_of({"q": 2_000_000_000}, *queue("q", 1, 2, "q < 9"))
    assert described(model).ranges == {"q": (0, 9)}


def swap(*shifts):
    """A move of (a, b, c) within 0..3, and its reverse."""
    for sign in (1, -1):
        updates = {name: f"{name} + {sign * by}" for name, by in zip("abc", shifts, strict=True)}
        yield 1, " & ".join(f"{new} >= 0 & {new} <= 3" for new in updates.values()), updates


@pytest.mark.parametrize(
    "events",
    [
        [*swap(1, 1, 0), *swap(1, -1, 0), *swap(0, 0, 1)],
        [*swap(2, 0, -2), *swap(0, 1, -1)],
        [
            hop("a", "b", 1),
            hop("b", "a", 1),
            hop("b", "c", 1, "c != 1"),
            hop("c", "b", 1, "c != 2"),
        ],
        [*queue("c", 1, 1, "c < 3"), (1, "c = 4 - c + 1", {"b": "mod(b + 1, 4)"})],
        [(1, "b = 1", {"c": "mod(c + 1, 4)"}), (1, "c = 1", {"b": "mod(b + 1, 4)"})],
    ],
    ids=["parity", "pairs", "wall", "never enabled", "each waits for the other"],
)
def test_a_set_that_falls_apart_is_not_described(events):
    model = model_of({"a": (3, 3), "b": 3, "c": 3}, *events)
    assert truth(model).is_finite
    with pytest.raises(LimitError, match="is shown to be reached"):
        described(model)


def test_an_accepted_form_is_never_weighed_on_states_that_are_not_reached():
    # Nothing leads to x = 1, but its way out connects it if direction is ignored.
    turns = [(1, f"x = {source}", {"x": target}) for source, target in ((0, 2), (2, 0), (1, 0))]
    spaces = Spaces(model_of({"x": 2}, *turns), Budget())
    assert spaces.described({}).polytope.count() == 3
    spaces.proved(2)
    assert spaces.weigh_proved(Certificate([])).expect([parse("x = 0")]) == pytest.approx([0.5])


@pytest.mark.parametrize("room", ["true", "q != 5", "q < 20", "mod(q, 9) < 8", "q * q != 7"])
def test_endless_means_that_arrivals_never_stop(room):
    model = model_of({"q": None}, *queue("q", 1, 2, room))
    assert is_endless(model, Spaces(model, Budget()).ranges) is not truth(model).is_finite
