import json
import math
from fractions import Fraction

import numpy as np
import pytest

import prodform
from prodform.testing import brute_force
from prodform.testing._counters import random_loss_network
from support.counter_checks import (
    assert_honest_when_nudged,
    assert_same_measures,
    assert_solved,
    refusal,
    seeded,
)

SOLVER = "erlang"


def loss(links, **routes):
    return prodform.loads(json.dumps({"links": links, "routes": routes}), format="queueing")


def fixed_point(model):
    result = prodform.solve(model, solvers=SOLVER, options={"approximate": True})
    assert (result.accuracy, result.details["method"]) == ("approximate", "Erlang fixed point")
    return result


def erlang_b(load, circuits):
    """The chances of blocking and of admission."""
    blocking, admission = 1.0, 0.0
    for count in range(1, circuits + 1):
        total = count + load * blocking
        blocking, admission = load * blocking / total, count / total
    return blocking, admission


@seeded(25)
def test_a_random_member_equals_the_brute_force_chain(seed):
    assert_solved(random_loss_network(seed), SOLVER)


@seeded(20)
def test_a_nudged_member_is_certified_only_if_it_still_factorises(seed):
    assert_honest_when_nudged(random_loss_network(seed), seed, SOLVER)


@seeded(15)
def test_the_fixed_point_gives_every_measure_in_either_spelling(seed):
    model = random_loss_network(seed)
    found, exact = fixed_point(model).measures, brute_force(model).measures
    assert found["throughput"] == pytest.approx(exact["throughput"], rel=0.7)
    assert found["mean"].keys() == exact["mean"].keys()


def test_on_one_multirate_link_the_fixed_point_is_exact():
    model = loss({"A": 9}, thin={"rate": 4, "uses": "A"}, wide={"rate": 2, "uses": {"A": 3}})
    result, exact = fixed_point(model), brute_force(model)
    assert result.product_form
    assert_same_measures(result.measures, exact.measures)
    for place, name in enumerate(model.index):
        marginal = np.bincount(np.array(exact.states)[:, place], exact.probabilities)
        assert result.marginal(name) == pytest.approx(marginal, rel=1e-9)


def test_a_long_multirate_link_against_whole_number_arithmetic():
    circuits, loads = 3000, {1: 2000, 2: 400, 7: 90}
    scaled = [1]  # usage! times the weight of each usage
    for usage in range(1, circuits + 1):
        fitting = [(size, load) for size, load in loads.items() if size <= usage]
        scaled.append(sum(s * a * math.perm(usage - 1, s - 1) * scaled[-s] for s, a in fitting))
    total = 0
    for usage, weight in enumerate(scaled):
        total = total * usage + weight
    routes = {f"r{size}": {"rate": load, "uses": {"A": size}} for size, load in loads.items()}
    model = loss({"A": circuits}, **routes)
    for result in (prodform.solve(model, solvers=SOLVER), fixed_point(model)):
        for size in loads:
            full = sum(scaled[-1 - k] * math.perm(circuits, k) for k in range(size))
            expected = float(Fraction(full, total))
            assert result.measures["blocking"][f"r{size}"] == pytest.approx(expected, rel=1e-9)


def test_trunk_reservation_is_exact_with_equal_holding_times_only():
    routes = {"gold": {"rate": 4, "uses": "A"}, "plain": {"rate": 6, "uses": "A", "reserve": 2}}
    model = loss({"A": 9}, **routes)
    assert "trunk reservation" in refusal(model, SOLVER)["reason"]
    result = prodform.solve(model, solvers=SOLVER)
    assert (result.product_form, result.accuracy) == (None, "exact")
    assert_same_measures(result.measures, brute_force(model).measures)

    routes["gold"]["holding_time"] = 1.5
    model = loss({"A": 9}, **routes)
    result = prodform.solve(model, solvers=SOLVER)
    assert result.accuracy == "approximate"
    assert_same_measures(result.measures, brute_force(model).measures, rel=0.15)


@pytest.mark.parametrize("overload", [0.5, 1, 3, 100, 1e6])
@seeded(4)
def test_the_fixed_point_solves_its_equations_at_any_load(overload, seed):
    rng = np.random.default_rng(seed)
    links = {f"L{link}": int(rng.integers(5, 200)) for link in range(8)}
    routes = {f"own{link}": {"rate": overload, "uses": [link]} for link in links}
    for number in range(20):
        uses = rng.choice(list(links), rng.integers(2, 6), replace=False).tolist()
        routes[f"r{number}"] = {"rate": overload * rng.uniform(1, 20), "uses": uses}
    measures = fixed_point(loss(links, **routes)).measures
    admitted = {link: measures["mean"][f"own{link}"] / overload for link in links}
    for link, circuits in links.items():
        offered = sum(
            route["rate"] * math.prod(admitted[other] for other in route["uses"] if other != link)
            for route in routes.values()
            if link in route["uses"]
        )
        blocking, admission = erlang_b(offered, circuits)
        assert measures["blocking"][f"own{link}"] == pytest.approx(blocking, rel=1e-7, abs=1e-200)
        assert admitted[link] == pytest.approx(admission, rel=1e-7)


def test_a_route_with_room_for_one_call():
    model = loss({"A": 5}, thin={"rate": 2, "uses": "A"}, wide={"rate": 1, "uses": {"A": 3}})
    assert_solved(model, SOLVER)
    assert_same_measures(fixed_point(model).measures, brute_force(model).measures)


def test_a_prism_file_with_a_counter_of_busy_circuits():
    model = prodform.loads(
        """ctmc
        module link
          busy : [0..7]; thin : [0..7]; wide : [0..3];
          [call] busy < 7 & thin < 7 -> 3 : (thin'=thin+1) & (busy'=busy+1);
          [] busy <= 5 & wide < 3 -> 1 : (wide'=wide+1) & (busy'=busy+2);
          [end] thin > 0 & busy > 0 -> 2 * thin : (thin'=thin-1) & (busy'=busy-1);
          [] wide > 0 & busy > 1 -> wide / 2 : (wide'=wide-1) & (busy'=busy-2);
        endmodule
        label "full" = busy = 7;
        label "odd" = thin * wide = 3;
        """,
        format="prism",
    )
    assert_solved(model, SOLVER)
    result, exact = fixed_point(model), brute_force(model).measures
    assert "probability.odd" in result.warnings[-1]
    del exact["probability"]["odd"]
    assert_same_measures(result.measures, exact)


def test_a_queue_is_no_loss_network():
    model = prodform.loads("{stations: {a: {rate: 2, capacity: 3}}, arrivals: {a: 1}}", "queueing")
    assert "holding time" in refusal(model, SOLVER)["reason"]
