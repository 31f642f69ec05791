"""State sets as diagrams, and measures on them, against listed states and closed forms."""

import math
import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from prodform import Builder
from prodform._budget import Budget
from prodform._diagram import DiagramDistribution, from_constraints, reachable
from prodform._sets.invariants import Constraint
from prodform.errors import InputError, LimitError, Position
from prodform.expr import add, all_of, any_of, call, evaluate, var, where
from prodform.ir import Assertion
from prodform.plugin import Certificate, Factor
from support.finite_models import (
    closed_ring,
    philosophers,
    random_function,
    random_model,
    transitions,
)

BUDGET = Budget()


def listed(diagram, names):
    paths = [([], 0)]
    for layer in diagram.layers:
        paths = [
            ([*path, arc], layer.target[arc])
            for path, node in paths
            for arc in range(layer.first[node], layer.first[node + 1])
        ]
    return sorted(tuple(diagram.state(path, names).values()) for path, _ in paths)


def width(diagram):
    return max(layer.size for layer in diagram.layers)


@pytest.mark.parametrize("seed", range(120))
def test_random_sets_and_measures_equal_the_listed_ones(seed):
    model, rng = random_model(seed), random.Random(seed)
    states = sorted(transitions(model))
    diagram = reachable(model, BUDGET)
    assert listed(diagram, model.index) == states
    assert diagram.count == len(states)

    columns = dict(zip(model.index, np.array(states).T, strict=True))
    factors = [Factor(name, [rng.uniform(-2, 2) for _ in range(8)]) for name in model.index]
    factors.append(Factor({"x0": 2, "x1": -2}, start=-14, ratio="1 + n / 20"))
    weights = np.exp(Certificate(factors).log_weight(columns))
    chances = weights / weights.sum()
    functions = [random_function(rng, {name: var(name) for name in columns}) for _ in range(4)]
    functions += [functions[0] * functions[1] - 2, *(event.weight for event in model.events[:2])]
    values = np.array([evaluate(f, columns) + 0 * chances for f in functions])
    found = DiagramDistribution(diagram, factors)
    assert found.log_total == pytest.approx(math.log(weights.sum()))
    assert found.expect(functions) == pytest.approx(values @ chances, rel=1e-11)
    for name, column in columns.items():
        has = column[:, None] == np.arange(column.min(), column.max() + 1)
        first, marginal = found.marginal(name)
        assert (first, marginal) == (column.min(), pytest.approx(chances @ has, rel=1e-11))
        given = (values * chances) @ has / np.where(marginal > 0, marginal, 1)
        assert found.by_value(name, functions)[1] == pytest.approx(given, rel=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_constraints_give_exactly_their_points(seed):
    rng = random.Random(seed)
    ranges = {name: (rng.randint(-2, 0), rng.randint(0, 4)) for name in "abcd"}
    constraints = []
    for _ in range(rng.randint(1, 3)):
        pairs = tuple((n, rng.choice([-2, -1, 1, 1, 3])) for n in sorted(rng.sample("abcd", 3)))
        constraints.append(Constraint(pairs, *rng.choice([(0, 0), (-math.inf, 3), (-1, 2)])))
    points = [
        point
        for point in product(*(range(low, high + 1) for low, high in ranges.values()))
        if all(
            low <= sum(w * point["abcd".index(n)] for n, w in pairs) <= high
            for pairs, low, high in constraints
        )
    ]
    assert listed(from_constraints(ranges, constraints, BUDGET), "abcd") == points


def test_a_long_ring_has_constant_width_in_any_order():
    # The trace of [[1, 2], [1, 0]]^n counts the seatings.
    diagram = reachable(philosophers(1200, shuffle=3)[0], BUDGET)
    assert diagram.count == 2**1200 + 1
    assert width(diagram) <= 4


def test_hard_cores_on_a_ring_are_counted_by_lucas_numbers():
    builder, size = Builder(), 90
    xs = [builder.counter(f"x{i}", 1) for i in range(size)]
    for i, x in enumerate(xs):
        builder.event("", 1, (xs[i - 1] + x + xs[(i + 1) % size]).eq(0), {f"x{i}": 1})
        builder.event("", 1, x.eq(1), {f"x{i}": 0})
    fibonacci = [0, 1]
    while len(fibonacci) < size + 2:
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    lucas = fibonacci[size - 1] + fibonacci[size + 1]
    diagram = reachable(builder.build(), BUDGET)
    assert diagram.count == lucas
    means = DiagramDistribution(diagram, []).expect([xs[7], any_of(*(x > 0 for x in xs))])
    assert means == pytest.approx([fibonacci[size - 1] / lucas, 1 - 1 / lucas], rel=1e-12)


@pytest.mark.parametrize(("step", "bounded"), [(1, True), (1, False), (3, False)])
def test_a_closed_ring_is_counted_by_a_binomial(step, bounded):
    start = [50 * step, 0, 70 * step, 0, 0, 0, 0, 0, 0]
    model = closed_ring([1] * 9, 120 * step, step=step, bounded=bounded, start=start)
    diagram = reachable(model, BUDGET)
    assert diagram.directed
    assert diagram.count == math.comb(128, 8)


def test_a_set_is_not_taken_for_all_that_its_conserved_sum_allows():
    builder = Builder()
    a, b = builder.counter("a", 30, initial=30), builder.counter("b", 30)
    builder.event("", 1, a > 12, {"a": a - 1, "b": b + 1})
    builder.event("", 1, b > 0, {"a": a + 1, "b": b - 1})
    assert reachable(builder.build(), BUDGET).count == 19


def test_extreme_weights_neither_overflow_nor_underflow():
    total = Constraint((("a", 1), ("b", 1), ("c", 1)), 600, 600)
    diagram = from_constraints(dict.fromkeys("abc", (0, math.inf)), [total], BUDGET)
    loads = {"a": 1e100, "b": 3e100, "c": 1e97}
    factors = [Factor(name, ratio=f"{load} / (n + 1)") for name, load in loads.items()]
    found = DiagramDistribution(diagram, factors)
    assert found.log_total == pytest.approx(600 * math.log(4.001e100) - math.lgamma(601))
    assert found.expect([var("c")]) == pytest.approx([600 / 4001], rel=1e-9)
    assert found.marginal("c")[1][-1] == 0
    assert found.by_value("c", [var("a")])[1][0] == pytest.approx((600 - np.arange(601)) / 4)


def test_a_function_is_undefined_only_if_it_is_so_in_some_state():
    found = DiagramDistribution(reachable(closed_ring([1, 1], 2), BUDGET), [])
    a, b = var("n0"), var("n1")
    means = found.expect([where(b < 2, 1 / a, 0), where(b > 0, 1 / a, 0)])
    assert means[0] == pytest.approx(0.5)
    assert math.isnan(means[1])


@pytest.mark.parametrize("customers", [4, 80])
def test_errors_in_the_model_name_a_reachable_state(customers):
    last = f"n3={customers}"
    model = closed_ring([1, 1, 1, lambda n: customers - 0.5 - n[3]], customers)
    with pytest.raises(InputError, match=f"{last}.*'go3' has the rate -0.5"):
        reachable(model, BUDGET)
    model = closed_ring([1, 1, 1, lambda n: 1 / add(*n[:3])], customers)
    with pytest.raises(InputError, match=f"{last}.*has the rate inf"):
        reachable(model, BUDGET)
    model = closed_ring([1] * 4, customers)
    claim = Assertion(var("n3") - var("n1") < customers, "too many", Position("m", 3))
    with pytest.raises(InputError, match=f"m:3: .*{last}.*too many"):
        reachable(replace(model, assertions=(claim,)), BUDGET)
    narrow = (*model.automata[:3], model.automata[3]._replace(high=customers - 1))
    with pytest.raises(InputError, match=f"sets 'n3' to {customers}, outside its range"):
        reachable(replace(model, automata=narrow), BUDGET)


def test_errors_in_unreachable_states_are_none():
    model = closed_ring([lambda n: where(n[0].eq(7), -1, 1), 1, 1], 20, step=2)
    claim = Assertion(var("n1").ne(3), "odd")
    assert reachable(replace(model, assertions=(claim,)), BUDGET).count == math.comb(12, 2)


def test_what_is_out_of_reach_is_declined():
    builder = Builder()
    n = builder.counter("n")
    builder.event("", 1, True, {"n": n + 1})
    with pytest.raises(LimitError, match="nothing stops 'n'"):
        reachable(builder.build(), BUDGET)
    builder = Builder()
    a, b = builder.counter("a", initial=1), builder.counter("b")
    builder.event("", 1, a > 0, {"a": a - 1, "b": b + 2})
    builder.event("", 1, b > 0, {"a": a + 1, "b": b - 1})
    with pytest.raises(LimitError, match="unbounded, or too wide"):
        reachable(builder.build(), BUDGET, effort=0.02)
    with pytest.raises(LimitError, match="more than 50 nodes"):
        reachable(closed_ring([1] * 5, 40), Budget(max_states=50))
    with pytest.raises(LimitError, match="too wide"):
        reachable(closed_ring([1] * 5, 10**9), BUDGET, effort=0.02)


def test_several_conserved_sums_give_a_small_diagram_in_any_basis():
    sums = {"acdf": 360, "acefh": 540, "bcdg": 270, "bcegh": 450}
    constraints = [Constraint(tuple((n, 1) for n in names), t, t) for names, t in sums.items()]
    diagram = from_constraints(dict.fromkeys("abcdefgh", (0, math.inf)), constraints, BUDGET)
    splits = ((361 - s) * (271 - s) * (181 + d) for s in range(271) for d in range(s + 1))
    assert diagram.count == sum(splits)
    assert sum(layer.source.size for layer in diagram.layers) < 500_000


def test_chains_that_compete_on_a_grid_are_counted_by_a_transfer_matrix():
    builder, rows, columns = Builder(), 6, 9
    xs = {(i, j): builder.counter(f"x{i}_{j}", 3) for i in range(rows) for j in range(columns)}
    for (i, j), x in xs.items():
        near = [xs[at] for at in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if at in xs]
        free = all_of(*(other < 2 for other in near))
        builder.event("", 1, free, {x.value: call("mod", x + 1, 4)})
    patterns = [p for p in range(2**rows) if not p & (p << 1)]
    ways = dict.fromkeys(patterns, 1)
    for _ in range(columns - 1):
        ways = {p: sum(ways[q] for q in patterns if not p & q) for p in patterns}
    assert reachable(builder.build(), BUDGET).count == sum(ways.values()) * 2 ** len(xs)


def test_a_function_that_does_not_separate_still_has_a_mean():
    diagram = from_constraints({f"x{i}": (0, 2) for i in range(30)}, [], BUDGET)
    ones = add(*(var(name).eq(1) for name in diagram.ranges))
    tail = sum(math.comb(30, k) * 2 ** (30 - k) for k in range(20, 31)) / 3**30
    found = DiagramDistribution(diagram, []).expect([(ones >= 20) + 0.5])
    assert found == pytest.approx([tail + 0.5], rel=1e-12)
