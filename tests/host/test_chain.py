import itertools
from dataclasses import replace

import numpy as np
import pytest

from prodform import Builder, InputError, LimitError
from prodform._chain import Explorer
from prodform._chain.classes import closed_classes
from prodform.errors import Position
from prodform.expr import evaluate, parse
from prodform.ir import Assertion, rule
from prodform.plugin import Budget
from prodform.testing import brute_force
from support.chains import flat, listed, queue, random_model, ring, states_of, tandem


def single(weight=1, when=True, update=None, high=3):
    builder = Builder()
    builder.counter("x", high)
    placed = rule(weight, when, update or {"x": "x + 1"})._replace(position=Position("m.sm", 7, 3))
    builder.synchronise("go", [placed])
    return builder.build()


@pytest.mark.parametrize("seed", range(120))
def test_states_and_measures_match_the_oracle(seed):
    model = random_model(seed)
    try:
        chain = listed(model)
    except InputError as error:
        assert "no way out" in error.message and model.has_immediate_events
        return
    oracle = brute_force(model)
    assert sorted(states_of(chain)) == sorted(oracle.states)
    chances = dict(zip(oracle.states, oracle.probabilities, strict=True))
    probabilities = np.array([chances[state] for state in states_of(chain)])
    flows = probabilities[chain.sources] * chain.rates
    ends = [np.bincount(end, flows, chain.size) for end in (chain.sources, chain.targets)]
    assert ends[0] == pytest.approx(ends[1], rel=1e-9, abs=0)
    assert chain.initial.sum() == pytest.approx(1)
    measures = chain.distribution(probabilities).measures(model)
    assert flat(measures) == pytest.approx(flat(oracle.measures), rel=1e-9, abs=1e-13)


def test_a_larger_limit_resumes_the_search():
    model = tandem(9, 1, [2, 3, 4])
    explorer = Explorer(model, Budget())
    for limit in (1, 50, 999):
        with pytest.raises(LimitError, match=f"more than {limit} states"):
            explorer.run(limit)
    assert states_of(explorer.run(1000)) == states_of(listed(model))
    with pytest.raises(LimitError):
        explorer.run(999)


def test_deep_chains_take_few_batches():
    builder = Builder()
    builder.counter("n", 20_000)
    builder.counter("stage", 2)
    builder.event("stage", 1, "stage < 2", {"stage": "stage + 1"})
    builder.event("arrive", 1, "stage == 2 & n < 20000", {"n": "n + 1", "stage": 0})
    for model, size in ((queue(100_000, 1, 2), 100_001), (builder.build(), 60_003)):
        batches = []
        assert Explorer(model, Budget(progress=batches.append)).run(10**6).size == size
        assert len(batches) < 300


def test_running_ahead_finds_nothing_unreachable():
    builder = Builder()
    builder.counter("n")
    builder.event("up", "1000 - n", "n != 700", {"n": "n + 1"})
    assert sorted(listed(builder.build()).columns["n"]) == list(range(701))


def test_wide_states_and_huge_ranges():
    assert listed(ring(2, [1] * 70)).size == 70 * 71 // 2
    builder = Builder()
    builder.counter("x", 2 * 10**15, low=-(10**15), initial=1)
    builder.counter("y")
    builder.event("grow", 1, "abs(x) < 1e14", {"x": "-10 * x", "y": "y + 1000000000000"})
    assert states_of(listed(builder.build())) == [((-10) ** k, k * 10**12) for k in range(15)]


def test_values_past_exact_doubles_are_a_limit():
    with pytest.raises(LimitError, match="2\\^53"):
        listed(single(update={"x": "2 * x + 1"}, high=None))


def many_parts(values):
    builder, names = Builder(), [f"x{place}" for place in range(40)]
    for name in names:
        builder.counter(name, 1)
    parts = ([rule(0.5, True, {name: value}) for value in values] for name in names)
    builder.synchronise("all", *parts)
    return builder.build()


def test_alike_rules_do_not_multiply_out():
    chain = listed(many_parts([1, 1, 1]))
    assert chain.size == 2 and chain.rates == pytest.approx([1.5**40])


def test_an_enormous_fan_out_is_a_limit():
    with pytest.raises(LimitError, match="more than 1,000 states"):
        listed(many_parts([0, 1]), 1000)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (single(), r"sets 'x' to 4, outside its range 0\.\.3, in state \(x=3\)"),
        (single(update={"x": 9}), "sets 'x' to 9"),
        (single(update={"x": "x + 0.5"}), r"0\.5, which is not a whole number"),
        (single(update={"x": "x / x"}), "not a whole number"),
        (single("1.5 - x", "x < 3"), r"negative rate \(-0\.5\) in state \(x=2\)"),
        (single("1 / x"), "infinite rate"),
        (single("x / x"), "undefined"),
    ],
)
def test_a_bad_transition_names_its_rule_and_state(model, words):
    with pytest.raises(InputError, match=words) as caught:
        listed(model)
    assert caught.value.position == Position("m.sm", 7, 3)


def test_a_bad_part_of_a_disabled_event_is_harmless():
    builder = Builder()
    builder.counter("x", 1)
    builder.counter("y", 1)
    builder.synchronise("never", [rule("-1 / x", True, {"x": 7})], [rule("y")])
    assert listed(builder.build()).size == 1


def test_assertions():
    model = replace(queue(5, 1, 2), assertions=(Assertion(parse("n < 4"), "too long"),))
    with pytest.raises(InputError, match=r"too long.*n=4"):
        listed(model)


@pytest.mark.parametrize(
    "text",
    [
        "x * y > 6 | x == -y",
        "abs(x) + min(y, 2) <= 3 & !(x == 0)",
        "(x > 0 ? y : -y) / 2 >= 1",
        "mod(x, 3) == y | x^2 == 16",
        "!(y / x < 1)",
        "!(log(x) <= 1e400)",
    ],
)
def test_initial_states_are_those_that_pass_the_test(text):
    builder = Builder()
    builder.counter("x", 6, low=-6)
    builder.counter("y", 5, low=-1)
    test, box = parse(text), itertools.product(range(-6, 7), range(-1, 6))
    chain = listed(replace(builder.build(), initial_test=test))
    assert sorted(states_of(chain)) == [(x, y) for x, y in box if evaluate(test, {"x": x, "y": y})]


def test_initial_states_in_a_huge_box():
    builder = Builder()
    for name in "abcd":
        builder.counter(name, 2 * 10**9)
    model = builder.build()
    assert listed(replace(model, initial_test=parse("a + b + c == 4 & d == 123456789"))).size == 15
    with pytest.raises(LimitError):
        listed(replace(model, initial_test=parse("a > 3")), 1000)
    with pytest.raises(InputError, match="no state passes"):
        listed(replace(model, initial_test=parse("a < 0")))


def vanishing_loop(leave):
    builder = Builder()
    builder.counter("x", 2)
    builder.event("start", 2, "x == 0", {"x": 1})
    builder.event("there", 1, "x == 1", {"x": 2}, priority=1)
    builder.event("back", 1, "x == 2", {"x": 1}, priority=1)
    builder.event("leave", leave, "x == 2", {"x": 0}, priority=1)
    return builder.build()


def test_firings_in_a_vanishing_loop_are_counted_without_cancellation():
    model = vanishing_loop(1e-18)
    rates = listed(model).distribution(np.ones(1)).measures(model)["throughput"]
    assert rates == pytest.approx({"start": 2, "there": 2e18, "back": 2e18, "leave": 2}, rel=1e-12)


def test_a_vanishing_loop_with_no_way_out_names_a_transition():
    with pytest.raises(InputError, match=r"'(there|back)' is in a loop with no way out"):
        listed(vanishing_loop(0))


def test_warnings():
    assert listed(queue(3, 1, 2)).warnings == ()
    (stuck,) = listed(single(when="x < 3")).warnings
    assert stuck.startswith("deadlock") and "(x=3)" in stuck
    (transient,) = listed(single(update={"x": "min(x + 1, 3)"})).warnings
    assert "3 of its 4 states" in transient
    (split,) = listed(replace(single(update={"x": "x"}), initial_test=parse("x < 2"))).warnings
    assert "2 closed classes" in split


def test_a_measure_must_be_defined_where_there_is_probability():
    builder = Builder()
    builder.counter("x", 1)
    builder.event("go", 1, "x == 0", {"x": 1})
    builder.measure("reward", "inverse", "1 / x")
    model = builder.build()
    chain = listed(model)
    assert chain.distribution(np.array([0, 1.0])).measures(model)["reward"] == {"inverse": 1}
    with pytest.raises(InputError, match=r"reward\.inverse .* \(x=0\)"):
        chain.distribution(np.array([0.5, 0.5])).measures(model)


@pytest.mark.parametrize("size", [*range(2, 40), 30_000])
def test_closed_classes_match_networkx(size):
    import networkx

    sources, targets = np.random.default_rng(size).integers(size, size=(2, 3 * size // 2))
    graph = networkx.empty_graph(size, networkx.DiGraph)
    graph.add_edges_from(zip(sources.tolist(), targets.tolist(), strict=True))
    found = {}
    for state, label in enumerate(closed_classes(size, sources, targets).tolist()):
        found.setdefault(label, []).append(state)
    found.pop(-1, None)
    assert sorted(found.values()) == sorted(map(sorted, networkx.attracting_components(graph)))
