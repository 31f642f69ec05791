"""The translation to counters, against an interpreter that keeps every queue in order."""

import pytest

from prodform.testing import brute_force
from support import random_networks
from support.queueing_interpreter import long_run

FAMILIES = ["finite_open", "finite_closed", "lossy_classes", "disturbed", "ordered"]


def largest_error(spec, model):
    found, expected = brute_force(model).measures, long_run(spec)
    del found["response_time"]
    return max(abs(x - expected[kind][name]) for kind in found for name, x in found[kind].items())


@pytest.mark.parametrize("family", FAMILIES)
def test_counts_give_the_true_long_run_unless_marked_as_an_abstraction(family):
    compared = 0
    for seed in range(24):
        spec = getattr(random_networks, family)(seed)
        model = random_networks.load(spec)
        if model.abstraction is None:
            assert largest_error(spec, model) < 1e-9, seed
            compared += 1
    assert compared >= 10


def two_classes(first, second, **more):
    routing = {"a": {"b": 1}, "b": {"a": 1}}
    classes = {
        "x": {"population": {"a": 2}, "routing": routing, "rate": more.pop("rate", {})},
        "y": {"population": {"a": 1}, "routing": routing},
    }
    return {
        "stations": {"a": {"rate": 1} | first, "b": {"rate": 2} | second},
        "classes": classes,
    } | more


STACK, SHARED = {"discipline": "lcfs-pr"}, {"discipline": "ps"}
HALL = {"hall": {"stations": ["b"], "limit": 1}}


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (two_classes({}, SHARED, rate={"a": 5}), "unequal mean times"),
        (two_classes(STACK, STACK), "cannot get past one another"),
        (two_classes(SHARED, SHARED, rate={"b": 9}, regions=HALL), "wait outside 'hall'"),
        (two_classes({}, SHARED, rate={"b": "9 / (1 + a)"}), "depends on the state"),
    ],
)
def test_an_abstraction_is_declared_where_order_changes_the_answer(spec, reason):
    model = random_networks.load(spec)
    assert reason in model.abstraction
    assert largest_error(spec, model) > 1e-4


@pytest.mark.parametrize(
    "spec",
    [
        two_classes({"servers": 3}, SHARED, rate={"a": 5}),
        two_classes(STACK, SHARED, rate={"a": 5}),
        two_classes({}, SHARED | {"capacity": 1, "when_full": "skip"}, rate={"b": 9}),
    ],
)
def test_none_is_declared_where_order_does_not_matter(spec):
    model = random_networks.load(spec)
    assert model.abstraction is None
    assert largest_error(spec, model) < 1e-9
