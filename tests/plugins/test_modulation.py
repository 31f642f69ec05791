import pytest

import prodform
from prodform import Builder, NoSteadyState
from prodform.expr import table, var
from support.solving import assert_matches_chain, refusal


def tandem(arrivals, rates):
    """Phase k has the k-th arrival rate and the k-th service rate at both queues."""
    builder = Builder()
    phase = builder.counter("phase", len(rates) - 1)
    a, b = builder.counter("a"), builder.counter("b")
    builder.event("", 1 + phase, True, {"phase": f"mod(phase + 1, {len(rates)})"})
    builder.event("in", table(phase, arrivals), True, {"a": a + 1})
    builder.event("on", table(phase, rates), a > 0, {"a": a - 1, "b": b + 1})
    builder.event("out", 2 * table(phase, rates), b > 0, {"b": b - 1})
    return builder.build()


def test_many_phases_of_which_one_is_frozen():
    result = prodform.solve(tandem(range(7), range(0, 14, 2)))
    assert (result.solver, result.details["phases"]) == ("modulation", 7)
    expected = {"a": 1, "b": 1 / 3, "phase": 7 / sum(1 / k for k in range(1, 8)) - 1}
    assert result.measures["mean"] == pytest.approx(expected)


def test_a_phase_with_other_loads_is_named():
    reason = refusal(tandem((1, 2.00001), (2, 4)), "modulation")
    assert "form in (phase=0) is not that of the other phases" in reason


def test_a_breakdown_is_declined_without_solving():
    assert refusal(tandem((1, 1), (4, 0)), "modulation") == "in (phase=1), a only rises"


def test_an_overload_in_every_phase():
    with pytest.raises(NoSteadyState, match=r"a \(load 1.5\)"):
        prodform.solve(tandem((3, 6), (2, 4)), solvers=["modulation"])


def test_an_overload_in_one_phase_proves_nothing():
    assert "is not that of the other phases" in refusal(tandem((3, 1), (2, 40)), "modulation")


def test_each_phase_runs_half_of_an_open_network():
    builder = Builder()
    phase = builder.counter("phase", 1)
    builder.event("", 1, True, {"phase": 1 - phase})
    a, b, c = (builder.counter(name) for name in "abc")
    for number, (name, queue) in enumerate({"b": b, "c": c}.items()):
        now = phase.eq(number)
        builder.event("", 1, now, {"a": a + 1})
        builder.event("", 2, now & (a > 0), {"a": a - 1, name: queue + 1})
        builder.event("", 3 + number, now & (queue > 0), {name: queue - 1})
    means = prodform.solve(builder.build(), solvers=["modulation"]).measures["mean"]
    assert means == pytest.approx({"phase": 0.5, "a": 1, "b": 1 / 2, "c": 1 / 3})


def ring(builder, when, order, scale):
    rates = {"a": 1, "b": 2, "c": 5}
    for source, target in zip(order, order[1:] + order[:1], strict=True):
        update = {source: var(source) - 1, target: var(target) + 1}
        builder.event("", scale * rates[source], when & (var(source) > 0), update)


def closed():
    builder = Builder()
    for name in "abc":
        builder.counter(name, initial=4 * (name == "a"))
    return builder


def test_a_closed_network_under_a_token_that_moves_between_places():
    builder = closed()
    day, night = builder.counter("day", initial=1), builder.counter("night")
    builder.event("", 1, day > 0, {"day": day - 1, "night": night + 1})
    builder.event("", 3, night > 0, {"day": day + 1, "night": night - 1})
    ring(builder, day > 0, "abc", 1)
    ring(builder, night > 0, "cba", 7)
    assert_matches_chain(builder.build(), "modulation")


def test_two_phase_processes_and_reducible_closed_networks():
    builder = closed()
    p, q = builder.counter("p", 1), builder.counter("q", 1)
    builder.event("", 1 + p, True, {"p": 1 - p})
    builder.event("", 3, True, {"q": 1 - q})
    ring(builder, p.eq(0), "ab", 1 + q)
    ring(builder, p.eq(1), "bc", 2)
    assert_matches_chain(builder.build(), "modulation")


def test_a_phase_component_that_takes_part_by_self_loops():
    text = """
        Day = (dusk, 1).Night + (up, 1).Day + (down, 2).Day;
        Night = (dawn, 3).Day + (up, 5).Night + (down, 10).Night;
        Low = (up, T).High; High = (down, T).Low;
        Day <up, down> Low"""
    assert_matches_chain(prodform.loads(text, "pepa"), "modulation")
