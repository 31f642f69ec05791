import json
from itertools import pairwise

import pytest

import prodform
from prodform import Builder
from prodform.expr import all_of, var
from prodform.testing import brute_force
from prodform.testing._agents import random_agents, random_kernels
from prodform.testing._counters import random_closed_network, random_reactions, random_truncation
from support.counter_checks import (
    assert_honest_when_nudged,
    assert_same_measures,
    assert_solved,
    seeded,
)

SOLVER = "expected-rates"
FAMILIES = {
    "closed": random_closed_network,
    "truncation": random_truncation,
    "reactions": random_reactions,
    "agents": lambda seed: random_agents(seed).model,
    "slotted": lambda seed: random_kernels(seed, time="discrete").model,
}


def queues(stations, arrivals, **more):
    names = list(stations)
    routing = {name: {after: 1} for name, after in pairwise(names)}
    document = {"stations": stations, "arrivals": {names[0]: arrivals}, "routing": routing}
    return prodform.loads(json.dumps(document | more), format="queueing")


def line(count, capacity=3):
    return queues({f"q{k}": {"rate": 2 + k % 3, "capacity": capacity} for k in range(count)}, 2)


@pytest.mark.parametrize("family", FAMILIES)
@seeded(5)
def test_it_finds_a_form_without_knowing_the_theorem(family, seed):
    assert_solved(FAMILIES[family](seed), SOLVER)


@seeded(10)
def test_a_nudged_member_is_certified_only_if_it_still_factorises(seed):
    outcomes = ("certified", "declined", "rejected")
    assert_honest_when_nudged(random_truncation(seed), seed, SOLVER, outcomes)


def test_it_finds_geometric_tails_under_negative_customers():
    signals = [{"rate": 1, "remove": "b"}]
    model = queues({"a": {"rate": 1.1, "servers": 2}, "b": {"rate": 3}}, 2, signals=signals)
    result = prodform.solve(model, solvers=SOLVER)
    assert (result.product_form, result.accuracy) == (True, "exact")
    load = 2 / 2.2
    assert result.measures["mean"] == pytest.approx({"a": 2 * load / (1 - load**2), "b": 1})


def test_it_finds_a_form_under_mutual_exclusion():
    builder, count = Builder(), 5
    diners = [builder.counter(f"s{place}", 2) for place in range(count)]
    for place, diner in enumerate(diners):
        free = diner.eq(0) & diners[place - 1].eq(0) & diners[(place + 1) % count].eq(0)
        for rate, guard, value in ((1, free, 1), (3, diner.eq(1), 2), (2, diner.eq(2), 0)):
            builder.event("", rate, guard, {diner.value: value})
    assert_solved(builder.build(), SOLVER)


def test_over_link_usage_it_gives_the_erlang_fixed_point():
    links = {"A": 6, "B": 9, "C": 5}
    routes = {"A": 2.0, "B": 3.0, "AB": 2.5, "BC": 1.5, "ABC": 2.0, "C": 1.0}
    builder = Builder()
    for link, circuits in links.items():
        busy = builder.counter(link, circuits)
        builder.event("", busy, update={link: busy - 1})
    for route, rate in routes.items():
        room = all_of(*(var(link) < links[link] for link in route))
        builder.event("", rate, room, {link: var(link) + 1 for link in route})
        builder.measure("blocking", route, ~room)
    by_usage = prodform.solve(builder.build(), solvers=SOLVER, options={"block_states": 1})

    described = {route: {"rate": rate, "uses": list(route)} for route, rate in routes.items()}
    model = prodform.loads(json.dumps({"links": links, "routes": described}), format="queueing")
    erlang = prodform.solve(model, solvers="erlang", options={"approximate": True})
    assert by_usage.measures["blocking"] == pytest.approx(erlang.measures["blocking"], rel=1e-8)


def test_an_approximation_is_marked_and_pairs_improve_it():
    model = line(4)
    exact = brute_force(model).measures["throughput"]["q3"]
    errors = []
    for states, blocks in ((1, 4), (16, 2)):
        result = prodform.solve(model, solvers=SOLVER, options={"block_states": states})
        assert (result.product_form, result.accuracy) == (None, "approximate")
        assert result.details["blocks"] == blocks
        assert 1e-3 < result.details["residual"] < 0.1
        errors.append(abs(result.measures["throughput"]["q3"] / exact - 1))
    assert errors[1] < errors[0] < 0.07


def test_a_long_congested_line_converges():
    stations = {
        f"q{k}": {"rate": 2.5 + k * 0.37 % 1.5, "capacity": 6, "when_full": "repeat"}
        for k in range(40)
    }
    result = prodform.solve(queues(stations, 3.5), solvers=SOLVER, options={"block_states": 1})
    flows = list(result.measures["throughput"].values())
    assert flows == pytest.approx([flows[0]] * 40, rel=1e-6)
    assert 2 < flows[0] < 2.5


def test_by_default_it_stands_aside_for_a_chain_that_can_be_listed():
    result = prodform.solve(line(3))
    assert (result.solver, result.accuracy) == ("numerical", "exact")
    assert prodform.solve(line(3), max_states=20).solver == SOLVER


def test_an_update_may_read_another_automaton():
    builder = Builder()
    builder.counter("source", 2), builder.counter("copy", 2), builder.counter("store", 6)
    builder.event("turn", "1 + source", update={"source": "mod(source + 1, 3)"})
    builder.event("read", 2, update={"copy": "source"})
    builder.event("fill", 1, "store < 4", {"store": "copy > 0 ? store + source : store"})
    builder.event("use", 1, "store > 0", {"store": "store - 1"})
    model = builder.build()
    exact = brute_force(model).measures
    assert_same_measures(prodform.solve(model, solvers=SOLVER).measures, exact, rel=0.05)


def test_an_unbounded_queue_behind_a_finite_one():
    stations = {"a": {"rate": 3, "capacity": 1}, "b": {"rate": 1.25}}
    result = prodform.solve(queues(stations, 2), solvers=SOLVER)
    assert result.accuracy == "approximate"
    assert result.measures["throughput"]["b"] == pytest.approx(1.2, rel=1e-8)
    assert result.measures["mean"]["b"] == pytest.approx(24, rel=1e-6)


def test_an_overloaded_queue_gets_no_numbers():
    stations = {"a": {"rate": 3, "capacity": 1}, "b": {"rate": 1}}
    with pytest.raises(prodform.LimitError, match=r"b grows past .* overloaded"):
        prodform.solve(queues(stations, 2), solvers=SOLVER)


def test_several_closed_classes_get_no_numbers():
    builder = Builder()
    builder.counter("x", 2)
    for end in (1, 2):
        builder.event("", end, "x = 0", {"x": end})
    with pytest.raises(prodform.LimitError, match="more than one closed class"):
        prodform.solve(builder.build(), solvers=SOLVER)
