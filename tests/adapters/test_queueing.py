"""The YAML format for queueing networks and loss networks."""

import json
import math
from importlib.resources import files
from itertools import product
from pathlib import Path

import jsonschema
import pytest
import yaml

import prodform
from prodform.errors import InputError
from prodform.testing import brute_force
from support import random_networks
from support.queueing_interpreter import long_run

EXAMPLES = Path(__file__).parents[2] / "examples" / "yaml"
SCHEMA = json.loads((files("prodform") / "schemas" / "network.schema.json").read_text())
TWO = "stations: {a: {rate: 2}, b: {rate: 3}}\n"
OPEN = TWO + "arrivals: {a: 1}\n"
RING = "population: {a: 3}\nrouting: {a: {b: 1}, b: {a: 1}}\n"


def example(name, **constants):
    return prodform.solve(prodform.load(EXAMPLES / f"{name}.yaml", constants=constants))


def chain(text):
    return brute_force(prodform.loads(text, "queueing")).measures


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.name)
def test_every_example_fits_the_schema(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)


def test_the_schema_takes_random_networks_and_refuses_an_unknown_key():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for seed in range(10):
        validator.validate(json.loads(json.dumps(random_networks.finite_open(seed))))
        validator.validate(random_networks.disturbed(seed))
    assert not validator.is_valid({"stations": {"a": {"rate": 1, "server": 2}}})


def test_the_web_shop_obeys_the_traffic_equations():
    measures = example("web-shop", load=8).measures
    assert measures["throughput"] == pytest.approx({"web": 20, "database": 12, "payment": 1})
    assert measures["utilisation"]["web"] == pytest.approx(0.4)
    assert measures["mean"]["web"] == pytest.approx(0.8 / (1 - 0.4**2))
    assert measures["response_time"]["payment"] == pytest.approx(0.5)


def test_time_sharing_keeps_its_populations():
    result = example("time-sharing")
    means, flows = result.measures["mean"], result.measures["throughput"]
    assert (result.product_form, result.accuracy) == (True, "exact")
    assert means["cpu/report"] + means["disk/report"] == pytest.approx(2)
    assert flows["cpu/buy"] == pytest.approx(0.1 * flows["cpu/browse"])
    assert flows["disk/report"] == pytest.approx(0.8 * flows["cpu/report"])
    assert (flows["disk/backup"], means["users/report"]) == (pytest.approx(6), 0)


def test_the_signals_obey_gelenbes_equations():
    loads = example("signals").measures["utilisation"]
    worker = 3 * 0.7 / (3 + 0.4 + 3 * 0.1)
    inflow = 3 * worker * 0.5 + 3 * 0.1 * worker
    assert (loads["intake"], loads["worker"]) == pytest.approx((0.6, worker))
    assert loads["archive"] * (4 + 0.05 / (1 - loads["archive"])) == pytest.approx(inflow)


def test_breakdowns_and_admission_equal_real_queues():
    admission = yaml.safe_load((EXAMPLES / "admission.yaml").read_text())
    admission["stations"]["think"]["rate"] = 0.5
    admission["population"], admission["regions"]["pool"]["limit"] = {"think": 9}, 3
    breakdowns = yaml.safe_load((EXAMPLES / "breakdowns.yaml").read_text())
    for result, spec in [
        (example("admission", clients=9, connections=3), admission),
        (example("breakdowns"), breakdowns),
    ]:
        expected = long_run(spec)
        for kind in result.measures.keys() - {"response_time"}:
            for name, value in result.measures[kind].items():
                assert value == pytest.approx(expected[kind][name], rel=1e-8, abs=1e-12)


def test_the_trunks_equal_a_sum_over_all_states():
    def fits(local, through, video):
        return local + through <= 12 and through + 3 * video <= 10

    weights = {
        state: math.prod(
            load**n / math.factorial(n) for load, n in zip((6, 2, 1), state, strict=True)
        )
        for state in product(range(13), repeat=3)
        if fits(*state)
    }
    total, measures = sum(weights.values()), example("trunks").measures
    blocked = sum(weight for (a, b, c), weight in weights.items() if not fits(a, b, c + 1))
    assert measures["blocking"]["video"] == pytest.approx(blocked / total)
    busy = sum(weight * (b + 3 * c) for (_, b, c), weight in weights.items())
    assert measures["utilisation"]["west"] == pytest.approx(busy / total / 10)


def test_a_reserve_keeps_circuits_free_and_idle_routes_still_have_measures():
    measures = chain(
        "links: {A: 2}\nroutes:\n  first: {rate: 1, uses: A}\n"
        "  second: {rate: 1, uses: [A], reserve: 1}\n"
        "  idle: {rate: 0, uses: [A]}\n  wide: {rate: 1, uses: {A: 3}}"
    )
    expected = {"first": 1 / 4, "second": 3 / 4, "idle": 1 / 4, "wide": 1}
    assert measures["blocking"] == pytest.approx(expected)
    assert measures["mean"]["wide"] == 0


def test_visits_and_routing_agree():
    routed = chain(TWO + "population: 3\nrouting: {a: {b: 0.25, a: 0.75}, b: {a: 1}}")
    visited = chain(TWO + "population: 3\nvisits: {a: 8, b: 2}")
    for kind, values in routed.items():
        assert visited[kind] == pytest.approx(values)


def test_visits_leave_blocking_undefined():
    stations = "stations: {a: {rate: 2}, b: {rate: 3, capacity: 1, when_full: repeat}}\n"
    model = prodform.loads(stations + "population: 3\nvisits: {a: 8, b: 2}")
    assert "`visits` but no `routing`" in model.abstraction


def test_classes_that_arrive_alike_wait_in_one_line():
    text = (
        "stations: {a: {discipline: ps}}\nregions: {hall: {stations: [a], limit: 1}}\nclasses:\n"
        "  x: {arrivals: 1, rate: {a: 9}}\n  y: {arrivals: 2, rate: {a: 5}}"
    )
    model = prodform.loads(text)
    assert model.abstraction is None
    assert [automaton.name for automaton in model.automata] == ["a/x", "a/y", "hall/waiting"]


def test_a_phase_may_change_a_class():
    text = (
        "stations: {a: {discipline: ps, rate: 2, capacity: 1}}\nclasses: {x: {arrivals: 2}}\n"
        "phases: {day: {switch: {night: 1}}, night: {classes: {x: {rate: {a: 6}}}}}"
    )
    assert chain(text)["mean"]["a/x"] == pytest.approx(0.25)


def test_a_parameter_may_share_a_stations_name_where_nothing_is_ambiguous():
    text = "parameters: {a: 3}\n" + TWO + RING.replace("a: 3", "a: a")
    assert sum(chain(text)["mean"].values()) == pytest.approx(3)


def test_an_empty_network_has_zero_measures():
    for text in (TWO + "arrivals: {a: 0}", TWO + RING.replace("a: 3", "a: 0")):
        assert prodform.solve(prodform.loads(text)).measures["mean"] == {"a": 0, "b": 0}


def test_too_many_ways_to_skip_are_refused(monkeypatch):
    monkeypatch.setattr("prodform_adapters.queueing._landing.MAX_SKIP_TESTS", 5000)
    names = [f"s{i}" for i in range(30)]
    stations = {name: {"rate": 1, "capacity": 1, "when_full": "skip"} for name in names}
    routing = dict.fromkeys(names, dict.fromkeys(names, 0.03))
    with pytest.raises(InputError, match="limit of 5,000 tests"):
        random_networks.load({"stations": stations, "arrivals": {"s0": 1}, "routing": routing})


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("# nothing yet\n", "empty", 1),
        ("station: {}", "did you mean 'stations'", 1),
        ("format: 2\n" + OPEN, "newer format", 1),
        (TWO, "no customers", 1),
        ("stations:\n  a: {}\narrivals: 1", "no `rate`", 2),
        ("stations:\n  a: {rate: 1, service_time: 1}", "both", 2),
        ("stations:\n  a: {rate: -1}", "'a' cannot be negative", 2),
        ("stations:\n  a: {rate: 1, servers: 1.5}", "whole number", 2),
        ("stations:\n  a: {rate: 1, discipline: fifo}", "use one of fcfs", 2),
        ("stations:\n  a: {rate: 1, when_full: skip}", "`capacity`", 2),
        ("stations:\n  a: {service_time: 0}\narrivals: 1", "only a class with `visits`", 2),
        ("parameters: {a: 1}\nstations: {a: {rate: 2 * a}}", "both a parameter and a station", 2),
        (TWO + "arrivals: 1", "say where", 2),
        (OPEN + "routing: {a: {bb: 1}}", "did you mean 'b'", 3),
        (OPEN + "routing: {a: {a: 0.5, b: 0.6}}", "sums to 1.1", 3),
        (OPEN + "routing: {a: {b: 1 / (1 + b)}}", "must be constant, but reads 'b'", 3),
        (OPEN + "routing: {a: {b: 1}, b: {a: 1}}", "never leave", 3),
        (OPEN + RING, "both the population and outside arrivals", 3),
        (TWO + RING.replace("b: 1", "b: 0.999"), "'a' sums to 0.999", 3),
        (TWO.replace("3", "3, capacity: 1") + RING, "`repeat` or `skip`", 1),
        (TWO.replace("2", "2, capacity: 1") + RING, "3 customers start in 'a'", 2),
        (TWO + RING + "signals: [{rate: 1, remove: a}]", "closed population", 4),
        (OPEN + "signals: [{remove: a}]", "needs a `rate`", 3),
        (OPEN + "signals: [{rate: 1}]", "does nothing", 3),
        (OPEN + "signals: [{rate: 1, remove: a, batch: {1: 0.5}}]", "sum to 0.5", 3),
        (OPEN + "routing: {a: {b: 1}}\nsignals: [{from: a, probability: 0.5, add: b}]", "1.5", 3),
        (OPEN + "phases: {day: {switch: {dya: 1}}}", "did you mean 'day'", 3),
        (OPEN + "regions: {a: {stations: [a], limit: 1}}", "name of a station", 3),
        (OPEN + "regions: {r: &r {stations: [a], limit: 1}, s: *r}", "both limit 'a'", 3),
        (OPEN + "classes: {x: {}}", "belongs to a class", 2),
        ("stations:\n  a:\nclasses: {x: {arrivals: 1}}", "'x' visits 'a' but has no service", 2),
        (TWO + "classes: {job: {routing: {a: {b/jbo: 1}}}}", "did you mean 'job'", 2),
        ("links: {east: 1}\nroutes: {r: {rate: 1, uses: [eats]}}", "did you mean 'east'", 2),
        ("links: {A: 1}\nroutes: {r: {rate: 1, uses: [A, A]}}", "twice", 2),
        ("links: {A: 1}\nroutes: {r: {rate: 1, uses: A, holding_time: 0}}", "positive", 2),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_is_explained_at_its_line(text, cause, line):
    with pytest.raises(InputError, match=cause) as caught:
        prodform.loads(text, "queueing")
    assert caught.value.position.line == line
