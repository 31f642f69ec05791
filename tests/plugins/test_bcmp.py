"""BCMP networks against real queues, exact MVA in fractions, and closed forms."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import prodform
from prodform.errors import LimitError, NoSteadyState, Rejected
from prodform.expr import parse
from prodform.ir import Measure
from prodform.plugin import Budget, Context
from prodform.testing import brute_force
from prodform_plugins import bcmp
from support import random_networks
from support.queueing_interpreter import long_run
from support.random_networks import load


def solve(model, **options):
    return prodform.solve(model, solvers="bcmp", **options)


def own_answer(model, accuracy="exact"):
    """The solver's figures, which the host asks for only when it has none of its own."""
    context = Context(None, model, Budget())
    return bcmp.prodform_solve(bcmp.prodform_test_product_form(context), accuracy, context)


def by_visits(stations, **classes):
    """Each class is (population or arrival rate, demand at each station)."""
    entries = {
        name: {
            "population" if isinstance(size, int) else "arrivals": size,
            "service_time": demands,
            "visits": dict.fromkeys(demands, 1),
        }
        for name, (size, demands) in classes.items()
    }
    shared = {name: {"discipline": "ps", "servers": n} for name, n in stations.items()}
    return load({"stations": shared, "classes": entries})


def assert_close(found, expected, rel=1e-9, kinds=("mean", "throughput", "utilisation")):
    for kind in kinds:
        for name, value in found[kind].items():
            assert value == pytest.approx(expected[kind][name], rel=rel, abs=1e-10), (kind, name)


@pytest.mark.parametrize("seed", range(25))
def test_random_closed_networks_equal_the_chain_of_real_queues(seed):
    spec = random_networks.bcmp(seed)
    model, expected = load(spec), long_run(spec)
    result = solve(model)
    assert (result.product_form, result.accuracy) == (True, "exact")
    assert_close(result.measures, expected)
    assert_close(own_answer(model).measures, expected)


@pytest.mark.parametrize("seed", range(6))
def test_marginals_and_local_functions_equal_the_chain(seed):
    model = load(random_networks.bcmp(seed, most=3))
    chain, distribution = brute_force(model), own_answer(model).distribution
    columns = dict(zip(model.index, np.array(chain.states).T, strict=True))
    for name, values in columns.items():
        expected = np.bincount(values, chain.probabilities)
        assert distribution.marginal(name)[1] == pytest.approx(expected, rel=1e-9)
    for first, *others in model.groups.values():
        for other in others:
            function = parse(f'("{first}" + 1)^2 * ("{other}" != 1)')
            values = (columns[first] + 1) ** 2 * (columns[other] != 1)
            assert distribution.expect([function])[0] == pytest.approx(chain.probabilities @ values)


@pytest.mark.parametrize("seed", range(12))
def test_mixed_networks_keep_their_populations_and_balance_their_flows(seed):
    spec = random_networks.bcmp(seed, closed=seed % 3, opened=2, most=15, stations=4)
    measures = own_answer(load(spec)).measures
    inflow = {}
    for job, entry in spec["classes"].items():
        for station, rate in entry.get("arrivals", {}).items():
            inflow[f"{station}/{job}"] = inflow.get(f"{station}/{job}", 0) + rate
        for source, row in entry["routing"].items():
            for target, chance in row.items():
                name = target if "/" in target else f"{target}/{job}"
                inflow[name] = (
                    inflow.get(name, 0) + chance * measures["throughput"][f"{source}/{job}"]
                )
        if "population" in entry:
            own = [mean for n, mean in measures["mean"].items() if n[-3:-2] + n[-1] == "/" + job[1]]
            assert sum(own) == pytest.approx(sum(entry["population"].values()), rel=1e-10)
    for name, flow in inflow.items():
        assert measures["throughput"][name] == pytest.approx(flow, rel=1e-10)
        assert measures["mean"][name] == pytest.approx(flow * measures["response_time"][name])


def test_a_mixed_multi_server_station_equals_the_chain_cut_off_far_out():
    def model(capacity):
        desk = {"discipline": "ps", "servers": 3} | capacity
        classes = {
            "staff": {
                "population": {"home": 4},
                "rate": {"home": 1, "desk": 2},
                "routing": {"home": {"desk": 1}, "desk": {"home": 1}},
            },
            "public": {"arrivals": {"desk": 1.2}, "rate": {"desk": 1}},
        }
        return load({"stations": {"home": {}, "desk": desk}, "classes": classes})

    chain, answer = brute_force(model({"capacity": 60, "when_full": "skip"})), own_answer(model({}))
    assert_close(answer.measures, chain.measures)
    _, staff, public = np.array(chain.states).T
    marginal = answer.distribution.marginal("desk/public")[1]
    assert marginal[:20] == pytest.approx(np.bincount(public, chain.probabilities)[:20], rel=1e-9)
    product = answer.distribution.expect([parse('"desk/staff"^2 * "desk/public"')])[0]
    assert product == pytest.approx(chain.probabilities @ (staff**2 * public), rel=1e-9)


def test_three_chains_equal_mean_value_analysis_in_fractions():
    demands, think, sizes = [(3, 1, 2), (1, 4, 0), (2, 2, 5)], (20, 35, 0), (6, 5, 4)

    @cache
    def queues(population):
        means = np.zeros((3, 3), dtype=object)
        for r in np.flatnonzero(population):
            fewer = queues(tuple(n - (s == r) for s, n in enumerate(population))).sum(axis=1)
            stays = [Fraction(row[r]) * (1 + q) for row, q in zip(demands, fewer, strict=True)]
            means[:, r] = [int(population[r]) * stay / (think[r] + sum(stays)) for stay in stays]
        return means

    classes = {
        f"c{r}": (sizes[r], {"z": think[r]} | {f"s{i}": demands[i][r] for i in range(3)})
        for r in range(3)
    }
    means = own_answer(by_visits({"z": "inf", "s0": 1, "s1": 1, "s2": 1}, **classes)).measures[
        "mean"
    ]
    for (i, r), expected in np.ndenumerate(queues(sizes)):
        assert means[f"s{i}/c{r}"] == pytest.approx(float(expected), rel=1e-12)


def repairmen(customers, think, service, servers):
    """The mean number at the repair station, from the birth-death chain."""
    counts = np.arange(1, customers + 1)
    steps = np.log((customers - counts + 1) / think * service / np.minimum(counts, servers))
    logs = np.concatenate(([0], np.cumsum(steps)))
    weights = np.exp(logs - logs.max())
    return weights @ np.arange(customers + 1) / weights.sum()


@pytest.mark.parametrize(
    ("sizes", "think", "service", "servers"),
    [
        ((400, 300), 50, 10, 128),
        ((3000, 40), 3000, 1, 1),
        ((10_000,), 77, 1, 128),
        ((200, 200), 1e-6, 1e6, 2),
        ((200, 200), 1e6, 1e-6, 2),
    ],
)
def test_large_populations_of_like_classes_equal_one_class(sizes, think, service, servers):
    classes = {f"c{r}": (size, {"z": think, "s": service}) for r, size in enumerate(sizes)}
    means = own_answer(by_visits({"z": "inf", "s": servers}, **classes)).measures["mean"]
    expected = repairmen(sum(sizes), think, service, servers)
    for r, size in enumerate(sizes):
        assert means[f"s/c{r}"] == pytest.approx(expected * size / sum(sizes), rel=1e-9)


def test_an_open_class_near_saturation_sees_the_closed_customers():
    model = by_visits({"z": "inf", "s": 1}, job=(5, {"z": 2000, "s": 1}), web=(0.999, {"s": 1}))
    means = own_answer(model).measures["mean"]
    assert means["s/job"] == pytest.approx(repairmen(5, 2000, 1000, 1), rel=1e-9)
    assert means["s/web"] == pytest.approx(999 * (1 + means["s/job"]), rel=1e-9)


def test_chains_that_share_no_queue_need_no_common_lattice():
    classes = {f"c{r}": (200, {"z": 150 + r, f"s{r}": 1}) for r in range(6)}
    model = by_visits({"z": "inf"} | {f"s{r}": 1 for r in range(6)}, **classes)
    assert own_answer(model).measures["mean"]["s3"] == pytest.approx(repairmen(200, 153, 1, 1))


SHARED_PROCESSOR = """ctmc
const int A = {first}; const int B = 3;
formula load = a1 + b1;
module terminals
  a0 : [0..A] init A; b0 : [0..B] init B;
  [ina] a0 > 0 -> a0 * 0.5 : (a0'=a0-1);  [outa] a0 < A -> (a0'=a0+1);
  [inb] b0 > 0 -> b0 * 0.3 : (b0'=b0-1);  [outb] b0 < B -> (b0'=b0+1);
endmodule
module processor
  a1 : [0..A]; b1 : [0..B];
  [ina] a1 < A -> (a1'=a1+1);  [outa] a1 > 0 -> 4 * a1 * min(load, 2) / load : (a1'=a1-1);
  [inb] b1 < B -> (b1'=b1+1);  [outb] b1 > 0 -> ({share}) * min(load, 2) : (b1'=b1-1);
endmodule
label "crowded" = a1 > 0 & b1 = 2;
rewards "cost" true : 2 * a1 + b0; [outb] true : 5; endrewards
"""


@pytest.mark.parametrize("first", [1, 4])
@pytest.mark.parametrize("share", ["b1 / load", "b1 / max(1, load)", "load > 0 ? b1 / load : 0"])
def test_a_prism_file_needs_no_hints(first, share):
    model = prodform.loads(SHARED_PROCESSOR.format(first=first, share=share), "prism")
    assert solve(model).product_form
    expected = brute_force(model).measures
    assert_close(own_answer(model).measures, expected, kinds=expected)


def test_a_weighted_share_is_declined_by_name():
    model = prodform.loads(SHARED_PROCESSOR.format(first=4, share="b1 / (load + 1)"), "prism")
    result = prodform.check(model, solvers="bcmp")
    assert result.product_form is None
    assert "processor" in result.attempts[0]["reason"]


def test_a_measure_across_stations_is_left_to_the_host():
    model = by_visits({"s": 1, "t": 1}, a=(2, {"s": 1, "t": 2}), b=(2, {"s": 2, "t": 1}))
    both = Measure("probability", "both", parse('"s/a" > 0 & "t/b" > 0'))
    model = type(model)(model.automata, model.events, (both,))
    assert "together" in own_answer(model).reason
    assert_close(solve(model).measures, brute_force(model).measures, kinds=["probability"])


def test_open_classes_overload_a_station_together():
    model = by_visits({"s": 2, "t": 1}, a=(1.5, {"s": 1}), b=(0.5, {"s": 2, "t": 1}))
    with pytest.raises(NoSteadyState, match=r"overloaded at s \(load 1.25\)\."):
        solve(model)


@pytest.mark.parametrize(("servers", "rel"), [(1, 0.03), (4, 0.06)])
def test_linearizer_is_near_the_exact_answer(servers, rel):
    model = by_visits(
        {"z": "inf", "s": servers, "t": 1},
        a=(20, {"z": 15, "s": 0.5 * servers, "t": 0.2}),
        b=(12, {"z": 9, "s": 0.2 * servers, "t": 0.7}),
        c=(0.1, {"s": servers, "t": 1}),
    )
    approximate = own_answer(model, "approximate").measures
    assert_close(approximate, own_answer(model).measures, rel)
    assert max(approximate["utilisation"].values()) <= 1 + 1e-12


def test_linearizer_warns_of_a_station_that_slows_down():
    model = by_visits({"z": "inf", "s": 1}, job=(9, {"z": 5, "s": "1 + s / 4"}))
    assert "'s/job' slows down" in own_answer(model, "approximate").warnings[0]


def test_past_the_budget_the_form_is_proved_and_the_figures_are_approximate():
    classes = {f"c{r}": (1000, {"z": 4900, "s": 1, "t": 0.9}) for r in range(5)}
    model = by_visits({"z": "inf", "s": 1, "t": 1}, **classes)
    result = solve(model, max_states=20_000)
    assert (result.product_form, result.accuracy) == (True, "approximate")
    assert any("lattice" in attempt["reason"] for attempt in result.attempts)
    merged = by_visits({"z": "inf", "s": 1, "t": 1}, all=(5000, {"z": 4900, "s": 1, "t": 0.9}))
    expected = solve(merged).measures["throughput"]["s"]
    assert result.measures["throughput"]["s"] == pytest.approx(expected, rel=0.01)
    with pytest.raises((Rejected, LimitError)):
        solve(model, max_states=20_000, require="exact")


def test_unequal_fcfs_means_give_the_pollaczek_khinchine_wait():
    jobs = {"short": (2, 0.1), "long": (0.25, 2)}
    classes = {n: {"arrivals": a, "service_time": {"desk": s}} for n, (a, s) in jobs.items()}
    result = prodform.solve(load({"stations": {"desk": {}}, "classes": classes}))
    assert (result.product_form, result.accuracy) == (None, "approximate")
    wait = math.fsum(a * s * s for a, s in jobs.values()) / (1 - 0.7)
    for name, (_, time) in jobs.items():
        assert result.measures["response_time"][f"desk/{name}"] == pytest.approx(time + wait)


def test_unequal_fcfs_means_in_a_closed_network_are_near_the_real_queue():
    routing = {"home": {"desk": 1}, "desk": {"home": 1}}
    classes = {
        name: {"population": {"home": 3}, "rate": {"desk": rate}, "routing": routing}
        for name, rate in (("quick", 5), ("slow", 1))
    }
    stations = {"home": {"servers": "inf", "rate": 0.25}, "desk": {"rate": 1}}
    spec = {"stations": stations, "classes": classes}
    result = prodform.solve(load(spec))
    assert any("unequal" in attempt["reason"] for attempt in result.attempts)
    assert_close(result.measures, long_run(spec), rel=0.15)
