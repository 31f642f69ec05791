"""The check on diagrams, against balance in every listed state."""

import math
import random

import numpy as np
import pytest

from prodform import Builder
from prodform._budget import Budget
from prodform._check.finding import Accepted, Refuted, Undecided
from prodform._check.sweep import check_on_diagram
from prodform._diagram import reachable
from prodform.expr import all_of, call, where
from prodform.plugin import Certificate, Factor
from prodform.testing import brute_force
from support.finite_models import (
    closed_ring,
    philosophers,
    random_model,
    random_product_form,
    transitions,
)


def check(model, factors):
    return check_on_diagram(model, reachable(model, Budget()), Certificate(factors), Budget())


def flows(model, factors):
    """Each state's inflow and outflow, relative to its weight."""
    leaving = transitions(model)
    states = list(leaving)
    columns = dict(zip(model.index, np.array(states).T, strict=True))
    logs = dict(zip(states, Certificate(factors).log_weight(columns), strict=True))
    result = {state: [0.0, 0.0] for state in states}
    for state in states:
        for target, rate in leaving[state]:
            result[target][0] += rate * math.exp(logs[state] - logs[target])
            result[state][1] += rate
    return result


def assert_agrees_with_listing(model, factors):
    listed, finding = flows(model, factors), check(model, factors)
    if all(math.isclose(*pair, rel_tol=1e-11) for pair in listed.values()):
        assert isinstance(finding, Accepted)
        assert finding.states == len(listed)
    else:
        assert isinstance(finding, Refuted)
        inflow, outflow = listed[tuple(finding.state.values())]
        assert not math.isclose(inflow, outflow, rel_tol=1e-11)
        assert finding.inflow - finding.outflow == pytest.approx(inflow - outflow, rel=1e-4)
    return finding


@pytest.mark.parametrize("seed", range(30))
def test_a_true_form_is_accepted_and_gives_the_chains_measures(seed):
    model, factors = random_product_form(seed)
    measures = assert_agrees_with_listing(model, factors).distribution().measures(model)
    for kind, values in brute_force(model).measures.items():
        assert measures[kind] == pytest.approx(values, rel=1e-10)


@pytest.mark.parametrize("spoil", ["rate", "guard", "factor"])
@pytest.mark.parametrize("seed", range(25))
def test_a_spoilt_form_gets_the_listed_verdict(seed, spoil):
    model, factors = random_product_form(seed, spoil)
    if spoil == "factor":
        logs = 1e-6 * (np.arange(8) == random.Random(seed).randrange(4))
        factors.append(Factor("x1", logs))
    assert_agrees_with_listing(model, factors)


@pytest.mark.parametrize("seed", range(40))
def test_a_refutation_gives_the_true_flows_under_any_kind_of_update(seed):
    model = random_model(seed)
    assert_agrees_with_listing(model, [Factor(name, ratio=0.7) for name in model.index])


def test_a_reset_gathers_inflow_from_every_source():
    builder = Builder()
    n, m = builder.counter("n", 9), builder.counter("m", 1)
    builder.event("", 1 + m, n < 9, {"n": n + 1})
    builder.event("", 1 + m, n > 0, {"n": 0})
    builder.event("", 2, True, {"m": 1 - m})
    weights = [0.5**k for k in range(9)] + [0.5**8]
    assert isinstance(check(builder.build(), [Factor.of("n", weights)]), Accepted)
    assert isinstance(check(builder.build(), [Factor("n", ratio=0.5)]), Refuted)


def test_one_rate_in_one_corner_of_a_long_ring_is_found():
    assert check(*philosophers(300)).states == 2**300 + 1

    def odd_one(seats):
        return where(all_of(*(seat.eq(2) for seat in seats[::30])), 1 + 1e-8, 1)

    finding = check(*philosophers(300, odd_one=odd_one))
    assert all(finding.state[f"s{i}"] == 2 for i in range(0, 300, 30) if i != 150)


@pytest.mark.parametrize("slow", range(6))
def test_a_wrong_factor_on_a_very_slow_automaton_is_found(slow):
    model, factors = philosophers(6, pace={slow: 1e-13})
    assert isinstance(check(model, factors), Accepted)
    assert isinstance(check(model, [*factors, Factor.of(f"s{slow}", [1, 1.001, 1.001])]), Refuted)


def test_clusters_joined_by_a_very_slow_link_must_balance():
    builder = Builder()
    x = builder.counter("x", 3)
    builder.event("", where(x.eq(1), 1e-14, 1), x < 3, {"x": x + 1})
    builder.event("", where(x.eq(2), 1e-14, 1), x > 0, {"x": x - 1})
    assert isinstance(check(builder.build(), []), Accepted)
    assert "x is in {" in check(builder.build(), [Factor.of("x", [1, 1, 2, 2])]).reason


def test_one_rate_in_a_rare_corner_of_a_closed_network_is_found():
    factors = [Factor("n0", ratio="1 / min(n + 1, 9)"), Factor("n2", ratio=1e-3)]
    rates = [lambda n: call("min", n[0], 9), 1, 1e3, 1, 1, 1]
    assert check(closed_ring(rates, 120), factors).states == math.comb(125, 5)
    rates[4] = lambda n: where(n[2] >= 119, 1 + 1e-6, 1)
    assert check(closed_ring(rates, 120), factors).state["n2"] >= 119


def test_a_zero_weight_is_refuted_only_where_the_chain_returns():
    finding = check(closed_ring([1, 1], 3), [Factor.of("n1", [1, 1, 1])])
    assert finding.state == {"n0": 1, "n1": 2}
    builder = Builder()
    x = builder.counter("x", 2)
    builder.event("", 1, True, {"x": where(x.eq(1), 2, 1)})
    assert isinstance(check(builder.build(), [Factor.of("x", [0, 1, 1])]), Undecided)
    assert isinstance(check(builder.build(), [Factor("x", ratio="1 - 2 * n")]), Refuted)


def test_a_flow_that_underflows_refutes_nothing():
    builder = Builder()
    n, m = builder.counter("n", 40), builder.counter("m", 1)
    builder.event("", 1e-8, n < 40, {"n": n + 1})
    builder.event("", 1, n > 0, {"n": n - 1})
    builder.event("", 1, n.eq(40) & m.eq(0), {"m": 1})
    builder.event("", 0.3, n.eq(40) & m.eq(1), {"m": 0})
    factors = [Factor("n", ratio=1e-8), Factor("m", ratio=1 / 0.3)]
    assert not isinstance(check(builder.build(), factors), Refuted)
    assert isinstance(check(builder.build(), factors[:1]), Refuted)


def test_huge_logarithms_prove_nothing():
    assert isinstance(check(closed_ring([1, 2], 3), [Factor("n0", [1e18] * 4)]), Undecided)
