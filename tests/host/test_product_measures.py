"""Series, convolutions and products of blocks, against closed forms and sums in full precision."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prodform._budget import Budget
from prodform._sets.convolve import Sequence, convolve
from prodform._sets.growth import require_summable
from prodform._sets.independent import Independent
from prodform._sets.invariants import Constraint
from prodform._sets.polytope import Polytope
from prodform._sets.product import ProductDistribution
from prodform._sets.weights import weights_by_coordinate
from prodform.errors import LimitError, NoSteadyState
from prodform.expr import evaluate, parse
from prodform.plugin import Certificate, Factor
from support.proving import model_of

OPEN = (0, math.inf)
SEEDED = settings(derandomize=True, deadline=None, max_examples=40)
AB = (("a", 1), ("b", 1))
STATION = Factor("a", ratio="0.2 / (n + 1)"), Factor("b", ratio="0.3 / (n + 1)")
SHARED = *STATION, Factor(AB, ratio="n + 1")


def distribution(ranges, factors, *constraints):
    polytope = Polytope(ranges, constraints)
    weights = weights_by_coordinate(factors, polytope.ranges)
    return ProductDistribution(polytope, weights, Budget(), diagrams=True)


def mean(text, factors, ranges=None, *constraints):
    ranges = ranges or {name: OPEN for factor in factors for name in factor.names}
    return distribution(ranges, factors, *constraints).expect([parse(text)])[0]


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("q", 1),
        ("q ^ 3", 13),
        ("q > 900", 0.5**901),
        ("floor(q / 3) >= 100", 0.5**300),
        ("mod(q, 2) = 0", 2 / 3),
        ("mod(q, 2) = 0 ? q : 0", 4 / 9),
        ("floor(q / 2)", 1 / 3),
        ("1 / (q + 1)", math.log(2)),
        ("q > 0 ? 1 / q : 0", math.log(2) / 2),
        ("q * 0.5 ^ q", 2 / 9),
        ("3 - 5 * q", -2),
    ],
)
def test_means_of_a_geometric_queue(text, value):
    assert mean(text, [Factor("q", ratio=0.5)]) == close(value)


def test_a_load_near_1_is_summed_in_closed_form_or_refused():
    assert mean("q", [Factor("q", ratio=0.999999)]) == close(999_999, 1e-9)
    with pytest.raises(LimitError, match="too near 1"):
        mean("q", [Factor("q", ratio=1 - 1e-10)])


@pytest.mark.parametrize("load", [0.01, 30, 100_000])
def test_a_poisson_series_has_its_mean_as_its_variance(load):
    factors = [Factor("q", ratio=f"{load} / (n + 1)")]
    assert mean("q", factors) == close(load, 1e-9)
    assert mean(f"(q - {load}) ^ 2", factors) == close(load, 1e-8)


def test_a_series_is_not_cut_off_before_a_second_hump():
    ratio = "n < 100 ? 0.5 : n < 200 ? 2 : 0.5"
    weights = [Fraction(1, 2) ** min(n, abs(n - 200)) for n in range(400)]
    exact = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert mean("q", [Factor("q", ratio=ratio)]) == close(float(exact))


@pytest.mark.parametrize("text", ["3 ^ a", "3 ^ (a + b)", "1 / 0.3 ^ a", "exp(a * b)"])
@pytest.mark.parametrize("factors", [SHARED, (Factor("a", ratio=0.5), Factor("b", ratio=0.5))])
def test_a_measure_that_may_have_no_mean_is_refused(text, factors):
    with pytest.raises(LimitError, match="exponentially"):
        mean(text, factors)


def test_an_undefined_measure_is_not_a_number():
    assert not math.isfinite(mean("1 / q", [Factor("q", ratio=0.5)]))
    assert not math.isfinite(mean("1 / (a + b)", SHARED))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a", 0.4),
        ("a + b > 400", 0.5**401),
        ("a > 200", (2 / 7) ** 201),
        ("a + b > 0 ? a / (a + b) : 0", 0.2),
        ("a > 0 & a + b = 0", 0),
    ],
)
def test_means_at_a_shared_station(text, value):
    assert mean(text, SHARED) == close(value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b > 150", 153 * 0.5**152),
        ("a > b", 1 / 3),
        ("min(a, b)", 1 / 3),
        ("a > b ? 1 / a : 0", math.log(1.5) / 2),
    ],
)
def test_means_across_independent_queues(text, value):
    assert mean(text, [Factor("a", ratio=0.5), Factor("b", ratio=0.5)]) == close(value)


def test_a_measure_may_tie_a_population_to_a_queue_outside_it():
    ranges = {"a": (0, 2), "b": (0, 2), "q": OPEN}
    chance = mean("a + q >= 3", [Factor("q", ratio=0.5)], ranges, Constraint(AB, 2, 2))
    assert chance == close((1 / 8 + 1 / 4 + 1 / 2) / 3)


def test_a_population_of_100_000():
    ranges, total = dict.fromkeys("abc", OPEN), Constraint((*AB, ("c", 1)), 100_000, 100_000)
    own = distribution(ranges, [Factor("a", ratio=3), Factor("b", ratio=3), Factor("c")], total)
    assert own.marginal("a")[1] == pytest.approx(1 / 100_001, rel=1e-8)
    factors = [Factor("a", ratio=3), Factor("b", ratio=3), Factor("c", ratio=3)]
    assert mean("a", factors, ranges, total) == close(100_000 / 3, 1e-9)


@pytest.mark.parametrize("name", "ab")
@pytest.mark.parametrize("text", ["{}", "{} > 0", "{} = 0", "{} >= 299", "{} ^ 2 + 3", "{} - 7"])
def test_single_servers_in_a_fixed_population_keep_their_rarest_figures(name, text):
    size, expr = 300, parse(text.format(name))
    states = [{"a": a, "b": size - a} for a in range(size + 1)]
    weights = [Fraction(1, 4) ** state["a"] for state in states]
    total = sum(w * int(evaluate(expr, state)) for w, state in zip(weights, states, strict=True))
    factors = [Factor("a", ratio=0.5), Factor("b", ratio=2.0)]
    ranges = dict.fromkeys("ab", (0, size))
    found = mean(text.format(name), factors, ranges, Constraint(AB, size, size))
    assert found == close(float(total / sum(weights)))


def test_a_label_over_forty_independent_parts():
    models = [model_of({f"x{k}": 1}) for k in range(40)]
    parts = [distribution({f"x{k}": (0, 1)}, []) for k in range(40)]
    whole = Independent(models, parts, {f"x{k}": (0, 1) for k in range(40)})
    label = parse(" + ".join(f"x{k}" for k in range(40)) + " >= 30")
    assert whole.expect([label])[0] == close(sum(math.comb(40, k) for k in range(30, 41)) / 2**40)


MEASURES = [
    "a",
    "a * b - 2 * c",
    "a > 0 ? b / a : 0",
    "a + b >= 2 ? c - 1 : 0",
    "a - b + 2 * c = 1",
    "(a + b) ^ 2 * (c > 0)",
    "max(a, b)",
]


@SEEDED
@given(
    st.tuples(*[st.sampled_from([1, 1, 2, 3, -1, -2])] * 3),
    st.tuples(*[st.tuples(st.integers(-2, 0), st.integers(0, 5))] * 3),
    st.integers(0, 6),
    st.booleans(),
    st.integers(0, 999),
)
def test_any_one_sum_agrees_with_listing(times, ends, total, is_equation, seed):
    rng, ranges = np.random.default_rng(seed), dict(zip("abc", ends, strict=True))
    pairs = tuple(zip("abc", (1, *times[1:]), strict=True))
    limit = Constraint(pairs, 0 if is_equation else -total, 0 if is_equation else total)
    factors = [Factor(name, rng.normal(0, 2, 3), start=-2, ratio=0.7) for name in "abc"]
    factors.append(Factor(pairs, rng.normal(0, 1, 20), start=-10))
    box = product(*(range(low, high + 1) for low, high in ends))
    rows = [row for row in box if limit.low <= np.dot(row, (1, *times[1:])) <= limit.high]
    columns = dict(zip("abc", np.array(rows).T, strict=True))
    chances = np.exp(Certificate(factors).log_weight(columns))
    assert Polytope(ranges, [limit]).count() == len(rows)
    own = distribution(ranges, factors, limit)
    for function in map(parse, MEASURES):
        right = chances @ evaluate(function, columns) / chances.sum()
        try:
            assert own.expect([function])[0] == pytest.approx(right, rel=1e-10, abs=1e-12)
        except LimitError:
            assert len(function.variables) > 1


@SEEDED
@given(st.integers(1, 90), st.integers(1, 3), st.sampled_from([1, 400]), st.integers(0, 999))
def test_convolution_keeps_its_digits_across_any_range_of_sizes(size, stride, spread, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(0, spread, (2, size))
    start, step = int(rng.integers(size)), rng.normal(0, spread / 50)
    second[start:] = second[start] + step * np.arange(size - start)
    right = [
        np.logaddexp.reduce([first[n - k * stride] + second[k] for k in range(n // stride + 1)])
        for n in range(size)
    ]
    for geometric in (None, start):
        got = convolve(first, Sequence(second, stride, geometric, step))
        assert got == pytest.approx(right, rel=0, abs=1e-10)


def summable(*factors):
    ranges = {name: OPEN for factor in factors for name in factor.names}
    weights = weights_by_coordinate(factors, ranges)
    return require_summable(model_of(dict.fromkeys(ranges)), Polytope(ranges, ()), weights)


def test_the_loads_of_classes_at_one_station_add_up():
    assert summable(*SHARED) == close(0.5)
    with pytest.raises(NoSteadyState, match=r"a \+ b \(load 1.5\)"):
        summable(*STATION, Factor(AB, ratio="3 * (n + 1)"))


@pytest.mark.parametrize("ratio", ["(n + 1) / (n + 3)", "mod(n, 2) = 0 ? 2 : 0.25"])
def test_a_series_that_converges_in_a_way_not_known_is_not_called_overloaded(ratio):
    with pytest.raises(LimitError):
        summable(Factor("q", ratio=ratio))
