import math
from itertools import islice, product

import numpy as np
import pytest

import prodform
from prodform.expr import evaluate, parse
from prodform.plugin import Budget, Context
from prodform.testing import brute_force
from prodform.testing._counters import random_joint_state, random_loss_network, random_reactions
from prodform.views.counters import Invariants, as_interval, counters, in_one_sum, solve_traffic
from prodform.views.fixed_point import iterates
from support.counter_checks import seeded


@pytest.mark.parametrize("test", ["2*a + 4*b <= 7", "3 - a < b", "a > 1.5", "2*a = 3", "b - a = 1"])
def test_an_interval_holds_exactly_where_its_test_does(test):
    coordinate, (low, high) = as_interval(parse(test))
    for a, b in product(range(-3, 5), repeat=2):
        values = {"a": a, "b": b}
        total = sum(weight * values[name] for name, weight in coordinate)
        assert (low <= total <= high) == evaluate(parse(test), values)


@pytest.mark.parametrize("text", ["1 / (0.5 + a + 2*b)", "min(a + 2*b, 3)", "a < 4 - 2*b ? 1 : 2"])
def test_a_function_of_one_sum(text):
    coordinate, function = in_one_sum(parse(text))
    assert coordinate == (("a", 1), ("b", 2))
    for a, b in product(range(4), repeat=2):
        assert evaluate(function, {"n": a + 2 * b}) == evaluate(parse(text), {"a": a, "b": b})
    assert in_one_sum(parse(f"({text}) + a * a")) is None


@pytest.mark.parametrize("family", [random_joint_state, random_loss_network, random_reactions])
@seeded(8)
@np.errstate(invalid="ignore")
def test_moves_have_the_events_rates_and_spans_enclose_the_states(family, seed):
    model = family(seed)
    view = counters(Context(prodform.Host(), model, Budget()))
    invariants = Invariants(view)
    columns = dict(zip(model.index, np.array(brute_force(model).states).T, strict=True))
    values = {
        s: sum(weight * columns[name] for name, weight in s)
        for move in view.moves
        for s in (*move.bounds, *move.factors)
    }
    for move in view.moves:
        inside = [
            (low <= values[s]) & (values[s] <= high) for s, (low, high) in move.bounds.items()
        ]
        enabled = np.all(inside, axis=0)
        rate = move.scale * math.prod(
            evaluate(f, {"n": values[s]}) for s, f in move.factors.items()
        )
        assert np.where(enabled, rate, 0) == pytest.approx(evaluate(move.event.weight, columns))
        for coordinate, seen in values.items():
            low, high = invariants.span(coordinate, move.bounds)
            assert ((low <= seen[enabled]) & (seen[enabled] <= high)).all()


@pytest.mark.parametrize(("size", "chords"), [(2, 1), (300, 1), (120, 40)])
def test_traffic_balances_to_full_precision_however_stiff(size, chords):
    rng = np.random.default_rng(size)
    pairs = [(k, (k + 1) % size) for k in range(size)]
    pairs += rng.integers(size, size=(size * chords, 2)).tolist()
    links = [(a, b, 10 ** rng.uniform(-12, 12)) for a, b in pairs if a != b]
    weights, rates = solve_traffic(size, links), np.zeros((size, size))
    for source, target, rate in links:
        rates[source, target] += rate
    assert weights @ rates == pytest.approx(weights * rates.sum(axis=1), rel=1e-13, abs=0)


@pytest.mark.parametrize("links", [[(0, 1), (1, 2), (2, 1)], [(0, 1), (1, 0), (2, 0)]])
def test_traffic_needs_every_node_to_reach_every_other(links):
    assert solve_traffic(3, [(a, b, 1.0) for a, b in links]) is None


def test_acceleration_finds_a_fixed_point_that_plain_iteration_circles():
    *_, (point, change) = islice(iterates(lambda x: 3.9 * x * (1 - x), np.array([0.6]), 0.5), 15)
    assert change < 1e-14
    assert point == pytest.approx([1 - 1 / 3.9])
