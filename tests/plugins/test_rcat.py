import json
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

import prodform
from prodform import Builder, NoSteadyState
from prodform.ir import rule
from prodform.plugin import Budget, Context
from prodform.testing import brute_force
from prodform.testing._agents import random_agents
from prodform.views.stationary import log_normalised
from prodform_plugins import rcat
from support.solving import assert_matches_chain, attempt, refusal


def network(**document):
    return prodform.loads(json.dumps(document), "queueing")


def prism(text):
    return prodform.loads(f"ctmc\n{text}", "prism")


def solve(model):
    result = prodform.solve(model, solvers=["rcat"])
    assert result.product_form
    return result


def proposal(model):
    return rcat.prodform_test_product_form(model, Context(prodform.Host(), model, Budget()))


def ratios(model):
    """The geometric ratio of each queue, which must need no table."""
    factors = proposal(model).factors
    assert all(factor.logs.size == 1 for factor in factors)
    return {factor.names[0]: factor.ratio.value for factor in factors}


def g_network(seed, size, heavy):
    """A network with every kind of signal, built backwards from its loads."""
    rng = np.random.default_rng(seed)
    loads = 1 - 10 ** rng.uniform(-6, -1, size) if heavy else rng.uniform(0.3, 0.8, size)
    rates, names = rng.uniform(2, 3, size), [f"q{k}" for k in range(size)]
    arrivals, routing, signals = loads * rates, {}, []
    for k in range(size):
        a, b, c, d = (k + 1 + np.arange(4)) % size
        flow = 0.1 * loads[k] * rates[k]
        routing[names[k]] = {names[a]: 0.2}
        arrivals[a] -= 2 * flow
        signal, kind = {"from": names[k], "probability": 0.1, "remove": names[b]}, rng.integers(5)
        arrivals[b] += flow * loads[b]
        if kind == 1:
            signal["add"] = names[c]
            arrivals[c] -= flow * loads[b]
        elif kind == 2:
            signal["remove"] = [names[b], names[c], names[d]]
            arrivals[[c, d]] += flow * np.cumprod(loads[[b, c, d]])[1:]
        elif kind == 3:
            signal["batch"] = {"1": 0.5, "3": 0.5}
            arrivals[b] += flow * 0.5 * (loads[b] ** 2 + loads[b] ** 3)
        elif kind == 4:
            signal["batch"] = "all"
            arrivals[b] += flow * loads[b] ** 2 / (1 - loads[b])
        signals.append(signal)
    model = network(
        stations={name: {"rate": rate} for name, rate in zip(names, rates, strict=True)},
        arrivals=dict(zip(names, arrivals, strict=True)),
        routing=routing,
        signals=signals,
    )
    return model, dict(zip(names, loads, strict=True))


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_g_networks_have_their_loads(seed, heavy):
    model, loads = g_network(seed, 7, heavy)
    assert ratios(model) == pytest.approx(loads, rel=1e-12)


def test_a_flushed_queue_matches_its_cut_off_chain():
    def tandem(high):
        builder = Builder()
        a, b = builder.counter("a", high), builder.counter("b", high)
        fits = (a < high) if high else True
        builder.event("in", 0.2, fits, {"a": a + 1})
        builder.event("pass", 2, (a > 0) & (b < high if high else True), {"a": a - 1, "b": b + 1})
        builder.event("flush", 1, a > 0, {"a": a - 1, "b": "max(b - 2, 0)"})
        builder.event("serve", "min(b, 2)", True, {"b": b - 1})
        builder.event("crash", 0.5, True, {"b": 0})
        return builder.build()

    expected = brute_force(tandem(12)).measures
    for kind, values in solve(tandem(None)).measures.items():
        assert values == pytest.approx(expected[kind], rel=1e-9)


def test_stations_of_every_kind():
    model = network(
        stations={
            "desk": {"rate": 2, "servers": 2},
            "away": {"rate": 0.01, "servers": "inf"},
            "warm": {"rate": "6 * warm / (warm + 1)"},
        },
        arrivals={"desk": 1.5},
        routing={"desk": {"away": 1}, "away": {"warm": 1}, "warm": {"desk": 0.5}},
    )
    result = solve(model)
    assert result.measures["mean"] == pytest.approx({"desk": 24 / 7, "away": 300, "warm": 2})
    flows = {"desk to away": 3, "away to warm": 3, "warm to desk": 1.5}
    assert result.details["reversed_rates"] == pytest.approx(flows)


@pytest.mark.parametrize("size", [3, 150, 1600])
def test_a_ring_that_customers_hardly_leave(size):
    names = [f"q{k}" for k in range(size)]
    routing = {a: {b: 1} for a, b in pairwise(names)}
    model = network(
        stations={name: {"rate": 1.001} for name in names},
        arrivals={"q0": 2**-12},
        routing=routing | {names[-1]: {"q0": 1 - 2**-12}},
    )
    assert ratios(model) == pytest.approx(dict.fromkeys(names, 1 / 1.001), rel=1e-10)


def test_a_feed_forward_network_takes_one_pass():
    model = network(
        stations={name: {"rate": 4} for name in "cba"},
        arrivals={"a": 2},
        routing={"a": {"b": 1}, "b": {"c": 0.5}},
    )
    assert solve(model).details["iterations"] == 1


def test_a_station_that_nobody_visits_stays_empty():
    model = network(stations={"a": {"rate": 4}, "b": {"rate": 1}}, arrivals={"a": 2})
    assert solve(model).measures["mean"] == pytest.approx({"a": 1, "b": 0})


def test_overload_names_the_loads_per_server_worst_first():
    model = network(
        stations={"a": {"rate": 2, "servers": 2}, "b": {"rate": 3}, "c": {"rate": 9}},
        arrivals={"a": 3},
        routing={"a": {"b": 1}, "b": {"c": 1}, "c": {"a": 0.5}},
    )
    with pytest.raises(NoSteadyState, match=r"at b \(load 2\), a \(load 1.5\)\."):
        solve(model)


def test_negative_customers_count_towards_a_load():
    stations = {"a": {"rate": 4}, "b": {"rate": 1}}
    signals = [{"from": "a", "probability": 0.5, "remove": "b"}]
    assert ratios(network(stations=stations, arrivals={"a": 2, "b": 1.5}, signals=signals)) == (
        pytest.approx({"a": 0.5, "b": 0.75})
    )
    with pytest.raises(NoSteadyState, match=r"at b \(load 1.25\)\."):
        solve(network(stations=stations, arrivals={"a": 2, "b": 2.5}, signals=signals))


def test_queues_that_only_move_together_are_not_called_overloaded():
    builder = Builder()
    a, b = builder.counter("a"), builder.counter("b")
    builder.event("fork", 9, True, {"a": a + 1, "b": b + 1})
    builder.event("join", 10, (a > 0) & (b > 0), {"a": a - 1, "b": b - 1})
    assert attempt(builder.build(), "rcat")["outcome"] != "unstable"


TRIGGERS = {
    "one rule": [[[rule(2, "a > 0", {"a": "a - 1", "b": "max(b - 1, 0)", "c": "c + min(b, 1)"})]]],
    "a choice": [[[rule(2, "a > 0", {"a": "a-1", "b": "b>0 ? b-1 : b", "c": "b>0 ? c+1 : c"})]]],
    "outcomes": [
        [[rule(2, "a > 0 & b > 0", {"c": "c + 1", "b": "b - 1", "a": "a - 1"})]],
        [[rule(2, "a > 0 & b == 0", {"a": "a - 1"})]],
    ],
    "parts": [
        [
            [rule(0.5, "a > 0", {"a": "a - 1"})],
            [rule(4, "b > 0", {"b": "b - 1", "c": "c + 1"}), rule(4, "b == 0")],
        ]
    ],
}


@pytest.mark.parametrize("spelling", TRIGGERS)
def test_the_spelling_of_a_trigger_does_not_matter(spelling):
    builder = Builder()
    for name in "abc":
        queue = builder.counter(name)
        builder.event("", 1, True, {name: queue + 1})
        builder.event("", 2, queue > 0, {name: queue - 1})
    for parts in TRIGGERS[spelling]:
        builder.synchronise("trigger", *parts)
    model = builder.build()
    assert ratios(model) == pytest.approx({"a": 0.25, "b": 0.4, "c": 0.6})
    assert proposal(model).details["reversed_rates"] == pytest.approx({"trigger": 0.5})


def test_a_negative_customer_that_needs_no_guard():
    builder = Builder()
    for name in "ab":
        queue = builder.counter(name)
        builder.event("", 1, True, {name: queue + 1})
    builder.event("", 2, "a > 0", {"a": "a - 1", "b": "max(b - 1, 0)"})
    builder.event("", 1, "b > 0", {"b": "b - 1", "a": "a + 1"})
    load = 2**0.5 - 1
    assert ratios(builder.build()) == pytest.approx({"a": (1 + load) / 2, "b": load})


def test_a_queue_drives_a_finite_agent():
    result = solve(
        prism("""
        module queue  n : int init 0;
          [] true -> 1 : (n'=n+1);
          [done] n>0 -> 3 : (n'=n-1);
        endmodule
        module lamp  on : bool;
          [done] true -> 2 : (on'=true);
          [] on -> 4 : (on'=false);
        endmodule""")
    )
    assert result.measures["mean"] == pytest.approx({"n": 0.2, "on": 0.2})


def test_an_active_self_loop_needs_no_iteration():
    model = prism("""
        module clock  c : [0..1];
          [tick] c=0 -> 2 : true;
          [tick] c=1 -> 2 : true;
          [push] true -> (c'=1-c);
        endmodule
        module hand  h : [0..2];
          [tick] true -> (h'=mod(h+1,3));
          [push] true -> 5 : true;
          [] h=1 -> 1 : (h'=0);
        endmodule""")
    assert assert_matches_chain(model, "rcat").details["iterations"] == 1


def test_blocking_that_cancels_meets_the_extended_conditions():
    text = """
        module left  a : [0..3];
          [] a<3 -> 1 : (a'=a+1);  [] a>0 -> 2 : (a'=a-1);
          [right] a>0 -> 3 : (a'=a-1);  [back] a<3 -> (a'=a+1);
        endmodule
        module other  b : [0..4];
          [] b<4 -> 3 : (b'=b+1);  [] b>0 -> 4 : (b'=b-1);
          [right] b<4 -> (b'=b+1);  [back] b>0 -> RATE : (b'=b-1);
        endmodule"""
    assert_matches_chain(prism(text.replace("RATE", "2")), "rcat")
    assert "every state" in refusal(prism(text.replace("RATE", "2.001")), "rcat")


def test_a_module_of_several_variables_is_one_agent():
    model = prism("""
        module source  s : [0..1];
          [go] true -> 2 : (s'=1-s);
        endmodule
        module line  a : [0..2]; b : [0..2];
          [go] true -> (a'=min(a+1,2));
          [] a>0 & b<2 -> 3 : (a'=a-1) & (b'=b+1);
          [] b>0 -> 1 : (b'=b-1);
        endmodule""")
    factors = assert_matches_chain(model, "rcat").certificate.factors
    assert [factor.names for factor in factors] == [("s",), ("a", "b")]


def test_a_single_queue_with_any_rates():
    builder = Builder()
    n = builder.counter("n", low=-2, initial=1)
    builder.event("in", 3 / (n + 3), True, {"n": n + 1})
    builder.event("out", 1, n > -2, {"n": n - 1})
    assert solve(builder.build()).measures["mean"]["n"] == pytest.approx(3 - 2)


def test_a_long_buffer_does_not_overflow():
    model = network(stations={"a": {"rate": 1, "capacity": 5000}}, arrivals={"a": 2})
    assert solve(model).measures["mean"]["a"] == pytest.approx(4999)


@pytest.mark.parametrize(
    ("commands", "reason"),
    [
        ("[] true -> 1 : (n'=n+2); [] n>0 -> 5 : (n'=n-1);", "more than one at a time"),
        ("[] true -> 1 : (n'=n+1); [] true -> 5 : (n'=n-1);", "no lower bound"),
        ("[] true -> 1 : (n'=2*n+1); [] true -> 5 : (n'=0);", "no fixed amount"),
        ("[] n<3 -> 1 : (n'=n+1);", "cannot always return"),
    ],
)
def test_counters_that_it_declines(commands, reason):
    assert reason in refusal(prism(f"module m n : int init 0; {commands} endmodule"), "rcat")


def test_a_master_with_an_uneven_reversed_rate_is_named():
    model = network(
        stations={"a": {"rate": 2, "capacity": 3}, "b": {"rate": 3}},
        arrivals={"a": 1},
        routing={"a": {"b": 1}},
    )
    reason = refusal(model, "rcat")
    assert "reversed rate of 'a to b'" in reason
    assert reason.endswith("every state of a")


@pytest.mark.parametrize("seed", range(2))
def test_the_experiment_of_the_paper_in_small(seed):
    model, truth = random_agents(seed, count=12, states=12)
    result = prodform.check(model, solvers=["rcat"])
    assert result.details["iterations"] < 20
    for found, true in zip(result.certificate.factors, truth, strict=True):
        assert log_normalised(found.logs) == pytest.approx(true.logs, abs=1e-8)


def test_a_small_network_needs_no_scipy():
    text = "stations: {a: {rate: 4}, b: {rate: 5}}\narrivals: {a: 1}\n"
    text += "routing: {a: {b: 1}, b: {a: 0.5}}"
    code = f"import sys, prodform; prodform.solve(prodform.loads({text!r}, 'queueing'))"
    subprocess.run([sys.executable, "-c", code + "; assert 'scipy' not in sys.modules"], check=True)
