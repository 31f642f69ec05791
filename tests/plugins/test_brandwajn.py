"""The bounds against the full decomposition, computed here by Buzen's convolution."""

import random

import numpy as np
import pytest

import prodform
from prodform.errors import LimitError
from prodform.testing import brute_force
from support.random_networks import load


def central_server(customers, limit, think, cpu="100", disks=(32, 36, 34), servers=1):
    names = [f"disk{i}" for i in range(len(disks))]
    stations = {"users": {"servers": "inf", "service_time": think}}
    stations["cpu"] = {"rate": cpu, "servers": servers}
    stations |= {name: {"rate": rate} for name, rate in zip(names, disks, strict=True)}
    routing = {"users": {"cpu": 1}, "cpu": {"users": 0.1} | dict.fromkeys(names, 0.9 / len(names))}
    return {
        "stations": stations,
        "population": {"users": customers},
        "routing": routing | {name: {"cpu": 1} for name in names},
        "regions": {"memory": {"stations": ["cpu", *names], "limit": limit}},
    }


def decomposition(spec):
    """The measures of the outer birth-death chain, with every inner population solved."""
    stations, customers = spec["stations"], spec["population"]["users"]
    most, disks = min(spec["regions"]["memory"]["limit"], customers), list(stations)[2:]
    flows, at_cpu = [0.0], [0.0]
    for m in range(1, most + 1):
        rest = np.eye(1, m + 1)[0]
        for disk in disks:
            loads = (9 / len(disks) / stations[disk]["rate"]) ** np.arange(m + 1)
            rest = np.convolve(rest, loads)[: m + 1]
        speeds = [
            eval(stations["cpu"]["rate"], {"memory": m, "cpu": n})
            * min(n, stations["cpu"]["servers"])
            for n in range(1, m + 1)
        ]
        weights = np.cumprod([1, *(10 / speed for speed in speeds)]) * rest[::-1]
        flows.append(0.1 * weights[1:] @ speeds / weights.sum())
        at_cpu.append(weights @ np.arange(m + 1) / weights.sum())
    counts = np.arange(customers + 1)
    flows, at_cpu = (np.array(each)[np.minimum(counts, most)] for each in (flows, at_cpu))
    steps = np.log((customers - counts[:-1]) / stations["users"]["service_time"] / flows[1:])
    logs = np.concatenate(([0], np.cumsum(steps)))
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean, flow = chances @ counts, chances @ flows
    return {
        "mean": {"memory": mean, "users": customers - mean, "cpu": chances @ at_cpu},
        "throughput": {"memory": flow, "users": flow, "cpu": 10 * flow},
        "response_time": {"memory": mean / flow, "cpu": chances @ at_cpu / (10 * flow)},
    }


def bounds(spec, **options):
    return prodform.solve(load(spec), solvers="brandwajn", options=options)


def assert_encloses(result, expected):
    assert result.accuracy == "bounds"
    for kind, values in expected.items():
        for name, value in values.items():
            low, high = result.bounds[kind][name]
            assert low <= value <= high, (kind, name)
            assert low <= result.measures[kind][name] <= high


def gaps(result):
    pairs = (result.bounds[kind]["memory"] for kind in ("mean", "throughput", "response_time"))
    return [(high - low) / low for low, high in pairs]


@pytest.mark.parametrize(("limit", "think"), [(300, 33), (100, 25)])
def test_three_hundred_customers_need_few_evaluations(limit, think):
    spec = central_server(300, limit, think)
    result = bounds(spec)
    assert_encloses(result, decomposition(spec))
    assert max(gaps(result)) < 0.01
    assert result.details["evaluations"] <= 33
    assert result.bounds_of == ("model" if limit == 300 else "decomposition")


@pytest.mark.parametrize("seed", range(14))
def test_the_bounds_always_enclose_the_full_decomposition(seed):
    rng = random.Random(seed)
    customers, edge = rng.randint(15, 45), rng.randint(3, 14)
    rates = [
        "60",
        f"60 / (1 + (memory / {edge})**4)",
        f"60 - 59 * (memory == {edge})",
        f"20 + 80 * (memory > {edge})",
        f"20 + 80 * (cpu > {edge})",
        f"90 - 70 * (cpu > {edge})",
        "20 * cpu**0.5",
    ]
    disks = [rng.uniform(20, 80) for _ in range(rng.randint(1, 3))]
    limit, think = rng.randint(15, 30), customers / rng.uniform(2, 9)
    spec = central_server(customers, limit, think, rates[seed % 7], disks, rng.randint(1, 3))
    expected = decomposition(spec)
    spec["stations"]["cpu"]["rate"] = rates[seed % 7].replace("**", "^")
    tolerance = rng.choice([0.01, 0.2, 10])
    result = bounds(spec, tolerance=tolerance)
    assert_encloses(result, expected)
    assert max(gaps(result)) <= tolerance + 1e-8


def test_a_narrow_dip_is_found_without_solving_every_population():
    spec = central_server(120, 120, 12, "100 - 99.9 * (memory == 37)")
    result = bounds(spec)
    assert_encloses(result, decomposition(spec))
    assert result.details["evaluations"] < 40


def test_a_tolerance_of_zero_gives_the_decomposition():
    spec = central_server(20, 10, 3)
    result = bounds(spec, tolerance=0)
    assert result.details["evaluations"] == 10
    assert result.measures["mean"]["cpu"] == pytest.approx(decomposition(spec)["mean"]["cpu"])


def test_an_open_region_of_one_delay_is_a_multi_server_queue():
    stations = {"call": {"rate": 1, "servers": "inf"}}
    regions = {"centre": {"stations": ["call"], "limit": 8}}
    result = bounds({"stations": stations, "arrivals": {"call": 6}, "regions": regions})
    queue = {"stations": {"call": {"rate": 1, "servers": 8}}, "arrivals": {"call": 6}}
    expected = prodform.solve(load(queue)).measures["mean"]["call"]
    assert_encloses(result, {"mean": {"centre": expected, "call": 6}, "throughput": {"centre": 6}})
    assert result.bounds_of == "model"


def test_the_outer_network_may_have_queues_of_its_own():
    spec = central_server(14, 14, 2, disks=(80,))
    spec["stations"]["line"] = {"rate": 3}
    spec["routing"] |= {"line": {"users": 1}, "cpu": {"disk0": 0.9, "line": 0.04, "users": 0.06}}
    result = bounds(spec, tolerance=0.5)
    assert result.bounds_of == "model"
    assert result.details["evaluations"] < 14
    assert_encloses(result, brute_force(load(spec)).measures)


def test_the_inner_network_need_not_have_a_product_form():
    spec = central_server(12, 6, 3, disks=(40, 50))
    spec["stations"]["disk0"] |= {"capacity": 1, "when_full": "repeat"}
    spec["routing"]["disk0"] = {"disk1": 1}
    result = bounds(spec)
    assert (result.bounds_of, result.details["evaluations"]) == ("decomposition", 6)
    exact = brute_force(load(spec)).measures["mean"]["memory"]
    assert result.measures["mean"]["memory"] == pytest.approx(exact, rel=0.05)


def test_a_rate_that_reads_across_the_boundary_is_declined():
    with pytest.raises(LimitError, match="reads users across the boundary of 'memory'"):
        bounds(central_server(20, 10, 3, "50 + users"))
