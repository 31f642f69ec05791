import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import prodform
from prodform import Builder, InputError, LimitError, NoSteadyState
from prodform.plugin import Budget
from prodform.testing import brute_force
from prodform.views.stationary import log_normalised
from prodform_plugins.numerical import stationary
from prodform_plugins.numerical.direct import Elimination, reduce_states
from prodform_plugins.numerical.graph import Graph
from prodform_plugins.numerical.iterative import Iteration
from support.chains import add_queue, flat, listed, queue, random_model, ring, tandem


def solve(model, **options):
    return prodform.solve(model, solvers=["numerical"], **options)


@pytest.fixture
def iterating(monkeypatch):
    """Treat small chains as large ones are treated."""
    for name in ("QUICK", "_PATH_LIKE", "_NARROW"):
        monkeypatch.setattr(stationary, name, 0)


def agrees_with_oracle(model):
    try:
        result = solve(model)
    except InputError as error:
        assert "no way out" in error.message
        return None
    assert result.accuracy == "exact"
    expected = flat(brute_force(model).measures)
    assert flat(result.measures) == pytest.approx(expected, rel=1e-8, abs=1e-13)
    return result


@pytest.mark.parametrize("seed", range(200, 300))
def test_random_models(seed):
    agrees_with_oracle(random_model(seed))


@pytest.mark.parametrize("seed", range(300, 360))
def test_random_models_by_iteration(seed, iterating):
    agrees_with_oracle(random_model(seed))


def iteration(graph):
    found = Iteration(graph, Budget(), 1e-14, lambda part: stationary.exact_logs(part, Budget()))
    found.aggregate(1e-4, graph.size)
    return found


METHODS = {
    "band": lambda graph: Elimination(graph, reorder=True).solve(np.inf, Budget()),
    "reduction": lambda graph: reduce_states(graph, Budget(), persist=True),
    "sweeps": lambda graph: iteration(graph).solve(5000),
    "factored": lambda graph: iteration(graph).solve(100, factored=True),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rates", [(1, 1.1, 1.2), (1, 1, 1), (1e-6, 1, 1e6), (1e9, 1, 3)])
def test_each_method_on_a_periodic_ring(method, rates):
    chain = listed(ring(45, rates))
    exact = log_normalised(
        -sum(chain.columns[f"q{n}"] * np.log(rate) for n, rate in enumerate(rates))
    )
    logs, _, errors = METHODS[method](Graph.of(chain))
    if errors is None:
        assert logs == pytest.approx(exact, abs=1e-10)
    else:
        assert errors.sum() < 1e-8
        assert (np.abs(np.exp(logs) - np.exp(exact)) <= errors + 1e-12 * np.exp(exact)).all()


@pytest.mark.parametrize("switch", [1e-3, 1e-6, 1e-13])
def test_iteration_on_a_nearly_decomposable_chain(switch):
    graph = Graph.of(listed(tandem(6, 1, [1, 1, 1], switch=switch)))
    assert METHODS["sweeps"](graph).logs == pytest.approx(METHODS["band"](graph).logs, abs=1e-8)


def two_wells(half, pull):
    builder = Builder()
    up, down = f"n < {half} ? 1 : {pull}", f"n <= {half} ? {pull} : 1"
    add_queue(builder, "n", 2 * half, up, down)
    return builder.build()


@pytest.mark.parametrize("method", ["sweeps", "factored"])
def test_iteration_does_not_trust_a_small_residual(method):
    assert METHODS[method](Graph.of(listed(two_wells(100, 3)))) is None


@pytest.mark.parametrize("half", [100, 3000])
def test_wells_joined_through_states_that_underflow(half):
    result = solve(two_wells(half, 1000))
    assert result.product_form and result.measures["mean"]["n"] == pytest.approx(half, rel=1e-10)


def test_a_long_queue_near_saturation():
    load, room = 1 / 1.0001, 50_000
    mean = load / (1 - load) - (room + 1) * load ** (room + 1) / (1 - load ** (room + 1))
    assert solve(queue(room, 1, 1.0001)).measures["mean"]["n"] == pytest.approx(mean, rel=1e-9)


def test_a_rare_ruin_keeps_its_digits():
    builder = Builder(time="discrete")
    builder.counter("n", 400, initial=200)
    builder.event("win", 3, "n > 0 & n < 400", {"n": "n + 1"})
    builder.event("lose", 1, "n > 0 & n < 400", {"n": "n - 1"})
    builder.measure("probability", "ruin", "n == 0")
    result = solve(builder.build())
    assert result.product_form is None and any("reducible" in text for text in result.warnings)
    ruin = float(Fraction(1, 3**200 + 1))
    assert result.measures["probability"]["ruin"] == pytest.approx(ruin, rel=1e-10, abs=0)


def test_a_rare_measure_is_iterated_to_relative_accuracy(iterating):
    builder = Builder()
    add_queue(builder, "a", 40, 0.01, "1 + b")
    add_queue(builder, "b", 3, "1 + a / 10", 2)
    builder.measure("probability", "full", "a == 40")
    model = builder.build()
    result, expected = solve(model), brute_force(model).measures["probability"]
    assert "Gauss-Seidel" in result.details["method"]
    assert result.measures["probability"] == pytest.approx(expected, rel=1e-8, abs=0)


def scopes_of(result):
    assert result.product_form
    return sorted(factor.names for factor in result.certificate.factors)


def test_factors_over_automata_are_preferred():
    assert scopes_of(solve(ring(8, [1, 2, 3]))) == [("q0",), ("q1",), ("q2",)]


def test_a_factor_over_a_sum():
    builder = Builder()
    for name in "ab":
        add_queue(builder, name, 4, "a - b < 9 ? 1 : 2", f"3 * {name} / (a + b)")
    assert scopes_of(solve(builder.build())) == [("a",), ("a", "b"), ("b",)]


def test_a_factor_over_a_group():
    builder = Builder()
    add_queue(builder, "a", 3, 1, "(1 + b) * (c + 1)", "left")
    add_queue(builder, "b", 3, 1, 2, "left")
    add_queue(builder, "c", 0, 0, 0, "right")
    assert ("a", "b") in scopes_of(solve(builder.build()))


def test_a_form_is_polished_where_iteration_left_the_tails_rough(iterating, monkeypatch):
    monkeypatch.setattr(Elimination, "solve", lambda *_: None)
    assert solve(ring(30, [1, 50, 70, 90])).product_form


def test_a_refutation_says_where_and_how_far():
    builder = Builder()
    add_queue(builder, "a", 3, 1, 2)
    add_queue(builder, "b", 3, 1, "a == 2 & b == 3 ? 3.00003 : 3")
    model = builder.build()
    result, joint = solve(model), np.zeros((4, 4))
    assert result.product_form is False and "'from b'" in result.attempts[0]["reason"]
    oracle = brute_force(model)
    joint[tuple(np.transpose(oracle.states))] = oracle.probabilities
    distance = np.abs(joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / 2
    assert result.details["distance"] == pytest.approx(distance, rel=1e-4)


def test_a_deviation_at_the_level_of_rounding_gets_no_verdict():
    builder = Builder()
    add_queue(builder, "a", 1, 1, 2)
    add_queue(builder, "b", 1, 1, "3 + 1e-8 * a")
    assert solve(builder.build()).product_form is None


def test_a_large_chain_is_refuted_from_some_of_its_states():
    result = solve(tandem(14, 1, [2, 1.5, 3, 2]))
    assert (result.product_form, result.states) == (False, 15**4)
    flows = list(result.measures["throughput"].values())
    assert flows == pytest.approx(flows[:1] * 5, rel=1e-10) and result.details["error_bound"] < 1e-8


def test_too_many_states_are_declined():
    with pytest.raises(LimitError, match="100 states"):
        solve(tandem(9, 1, [2, 3, 4]), max_states=100)


def test_unbounded_queues_are_truncated_and_marked():
    result = solve(tandem(None, 1, [2, 3]), max_states=20_000)
    assert (result.accuracy, result.product_form) == ("approximate", None)
    assert result.measures["mean"] == pytest.approx({"a": 1, "b": 0.5}, rel=1e-6)
    assert result.details["boundary_mass"] < 1e-9 and "cut off" in result.warnings[-1]


def test_a_truncation_finds_a_queue_that_gains_more_than_it_loses():
    with pytest.raises(NoSteadyState, match=r"a \(load 2\)"):
        solve(tandem(None, 1, [0.5]), max_states=5000)


@pytest.mark.parametrize("rate", [0.5, 0.92, 1.5])
def test_an_overload_is_found_behind_an_unbounded_queue(rate):
    """By Burke's theorem the buffer is an M/M/1/2 queue, which passes on 12/13 of its arrivals."""
    text = f"""
        stations: {{last: {{rate: {rate}}}, buffer: {{rate: 3, capacity: 2}}, first: {{rate: 4}}}}
        arrivals: {{first: 1}}
        routing: {{first: {{buffer: 1}}, buffer: {{last: 1}}}}
    """
    model, load = prodform.loads(text, "yaml"), 12 / 13 / rate
    if load > 1:
        with pytest.raises(NoSteadyState, match=rf"at last \(load {load:.6g}\)\."):
            prodform.solve(model)
    else:
        assert prodform.solve(model).measures["utilisation"]["last"] == pytest.approx(load, 1e-4)


def test_a_queue_that_a_cut_holds_up_is_not_blamed():
    with pytest.raises(NoSteadyState, match=r"at b \(load 1.11111\)\."):
        solve(tandem(None, 1, [2, 0.9]))


def test_an_overload_upstream_is_not_passed_on():
    with pytest.raises(NoSteadyState, match=r"at a \(load 2\)\."):
        solve(tandem(None, 1, [0.5, 0.7]), max_states=20_000)


@pytest.mark.parametrize("services", [[1], [2, 1], [2] * 12])
def test_a_truncation_that_does_not_settle_gives_nothing(services):
    with pytest.raises(LimitError, match="cut off"):
        solve(tandem(None, 1, services), max_states=5000)


@pytest.mark.parametrize("births", [0.5, 2])
def test_a_truncation_does_not_hide_an_escape_to_infinity(births):
    builder = Builder()
    builder.counter("n", initial=1)
    builder.event("birth", f"{births} * n", True, {"n": "n + 1"})
    builder.event("death", "n", True, {"n": "n - 1"})
    if births < 1:
        assert solve(builder.build(), max_states=2000).measures["mean"] == {"n": 0}
    else:
        with pytest.raises(LimitError, match="cut off"):
            solve(builder.build(), max_states=2000)


def test_many_closed_classes_of_many_sizes():
    builder = Builder()
    builder.counter("room", 60)
    add_queue(builder, "n", 60, "n < room ? 1 : 0", 2)
    for room in (*range(1, 60, 7), 2, 3):
        builder.event("choose", room, "room == 0", {"room": room})
    agrees_with_oracle(builder.build())


def test_a_model_with_nothing_in_it():
    assert solve(replace(queue(1, 1, 1), automata=(), events=(), measures=())).states == 1


def test_a_small_model_needs_no_scipy():
    script = """if True:
        import sys, prodform
        builder = prodform.Builder()
        for name, other in ("ab", "ba"):
            builder.counter(name, 9)
            builder.event("up", f"1 + {other}", f"{name} < 9", {name: f"{name} + 1"})
            builder.event("down", 2, f"{name} > 0", {name: 0})
        assert prodform.solve(builder.build(), solvers=["numerical"]).product_form is False
        assert "scipy" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
