"""What we write, Storm and our own importer read as the same chain with the same measures."""

import re
from dataclasses import replace

import pytest

from prodform.errors import InputError
from prodform.expr import parse, var
from prodform.ir import Builder, Measure, Quotient, rule
from prodform.testing import brute_force
from prodform_adapters.prism import prodform_export_model
from support.prism_text import as_storm_counts, read, storm_solution
from support.random_prism import random_model


def written(model):
    return prodform_export_model(model, "prism")


def assert_kept(model):
    """Each measure is found through the comment that introduces it."""
    text, original = written(model), brute_force(model)
    size, labels, rewards = storm_solution(text)
    again, counted = brute_force(read(text)), brute_force(as_storm_counts(model))
    assert size == len(again.states) == len(original.states)
    found = re.findall(
        r'^// (\w+)\.(.*): (?:S=\? \[ "(\w+)" \]|R\{"(\w+)"\}=\? \[ S \])$', text, re.M
    )
    assert len(found) == sum(isinstance(measure, Measure) for measure in model.measures)
    for kind, name, label, reward in found:
        expected = pytest.approx(original.measures[kind][name], abs=1e-9)
        storms = labels[label] if label else rewards[reward]
        assert storms == pytest.approx(counted.measures[kind][name], abs=1e-9)
        assert again.measures["probability" if label else "reward"][label or reward] == expected
    return text


def queue(rate=2, time="continuous", name="n"):
    builder = Builder(time=time)
    n = builder.counter(name, 4)
    builder.event("arrive", 1, n < 4, {name: n + 1})
    builder.event("serve", rate, n > 0, {name: n - 1})
    return builder


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("seed", range(100, 110))
def test_random_prism_models(seed, kind):
    assert_kept(read(random_model(seed, kind)))


@pytest.mark.parametrize(
    "rate",
    [
        "table(n, 9, 1.5, 1.5, 4)",
        "table(n - 2, 3, 1, 2)",
        "exp(-n) + log(n + 1) + log(n + 1, 2)",
        "2 ^ (1 - n) + sqrt(abs(1 - n)) + (-n) ^ 2",
        "round(n / 2) + ceil(n / 3) - floor(n / 5)",
        "1 + mod(n - 3, 2) + mod(n / 2, 0.75)",
        "1 + (n > 1) + ((n > 2) = (n > 3))",
        "7 - n - (1 - n) / 4 / (n + 1)",
        "max(n, 2, 1.5) * min(n, 3)",
        "1e10 * n / (3000000000 * n + 2000 * n * n)",
        "n = 1 | !(n / 2 < 1.5) ? 3 : n = 2 ? 1e-1 : 0",
    ],
)
def test_expressions(rate):
    assert_kept(queue(rate).build())


def test_an_update_that_is_whole_only_in_value():
    builder = queue()
    builder.event("halve", 1, "mod(n, 2) = 0", {"n": "n / 2"})
    builder.event("flag", 1, True, {"n": "n > 2"})
    assert_kept(builder.build())


def test_any_name_becomes_a_distinct_identifier():
    names = ["cpu/buy", "cpu buy", "cpu_buy", "init", "P", "007", "débit", "待ち", "endmodule1"]
    builder = Builder("two\nlines")
    for place, name in enumerate(names):
        count = builder.counter(name, 1, initial=int(place == 0), group="module")
        onward = names[(place + 1) % len(names)]
        builder.event(name, place + 1, count > 0, {name: count - 1, onward: var(onward) + 1})
        builder.measure("probability", name, count > 0)
    builder.measure("reward", "mean_P", 3)
    text = assert_kept(builder.build())
    assert "\n  cpu_buy : [0..1] init 0;\n" in text
    assert 'rewards "mean_P"\n  true : 3;' in text


def test_events_that_share_an_action_do_not_synchronise():
    builder = Builder()
    for name in "abc":
        builder.automaton(name, ["off", "on"], group=name.upper())
        builder.event("fail", 2, f"{name} = 1", {name: 0})
    builder.synchronise("fail", [rule(3, "a = 1", {"a": 0})], [rule(1, True, {"b": "1 - b"})])
    for pair in ("ab", "bc"):
        builder.synchronise("", *([rule(1.5, True, {name: 1})] for name in pair))
    builder.event("", 1, True, {"c": 0})
    model = builder.build()
    silent = Measure("reward", "silent", flows=(("", parse("1 + a")),))
    assert_kept(replace(model, measures=(*model.measures, silent)))


def test_parts_that_cross_groups_or_update_nothing():
    builder = Builder()
    for name in "abc":
        builder.counter(name, 2, initial=int(name == "a"), group=name.upper())
    builder.event("move", 2, "a > 0 & b < 2", {"a": "a - 1", "b": "b + 1"})
    builder.synchronise(
        "mix",
        [rule(1, "a < 2", {"a": "a + 1"}), rule(2, True, {"a": 0})],
        [rule(3, "b > 0", {"b": "b - 1"}), rule(0.5)],
        [rule("1 + c", "a != 1"), rule(4, "b = 1")],
        [rule(2, "c < 2 | b > 0")],
        [rule(1, True, {"c": "mod(c + 1, 3)"})],
    )
    builder.synchronise("never", [rule(1, True, {"c": 0})], [])
    assert_kept(builder.build())


def test_unbounded_and_constant_automata():
    builder = Builder()
    p, q = builder.counter("p", initial=3), builder.counter("q")
    builder.counter("fixed", 2, low=2)
    builder.event("t", 2 * p, p > 0, {"p": p - 1, "q": q + 1})
    builder.event("u", 3, q > 0, {"p": p + 1, "q": q - 1})
    text = assert_kept(builder.build())
    assert "p : int init 3;" in text
    assert "[t] p > 0 -> 2*p : (p'=p - 1) & (q'=q + 1);" in text


def test_a_model_without_automata():
    builder = Builder()
    builder.event("tick", 3)
    assert_kept(builder.build())


def test_a_rate_that_can_be_zero_is_guarded():
    builder = queue()
    builder.event("leave", "n", True, {"n": "n - 1"})
    assert "[leave] n != 0 -> n :" in assert_kept(builder.build())


def test_discrete_weights_are_normalised():
    assert_kept(queue("1 + n", "discrete").build())


def test_a_synchronous_step_is_not_multiplied_out():
    builder = Builder(time="discrete")
    names = [f"x{place}" for place in range(4)]
    for name in names:
        builder.counter(name, 1)
    parts = [[rule(2, True, {n: 0}), rule("1 + x0", f"{n} = 0", {n: 1})] for n in names]
    builder.synchronise("tick", *parts)
    assert assert_kept(builder.build()).count("->") == 4


def test_shared_expressions_do_not_blow_up():
    rate = var("n") + 0.5
    for _ in range(60):
        rate = 1 / (rate + 1) + 1 / (rate + 2)
    model = queue(rate).build()
    text = written(model)
    assert len(text) < 20_000
    means = brute_force(model).measures["mean"]
    assert brute_force(read(text)).measures["mean"] == pytest.approx(means)


def test_a_quotient_is_a_comment():
    model = queue().build()
    quotient = Quotient("response_time", "n", ("mean", "n"), ("throughput", "serve"))
    text = assert_kept(replace(model, measures=(*model.measures, quotient)))
    assert '// response_time.n: (R{"mean_n"}=? [ S ] / R{"throughput_serve"}=? [ S ])' in text


def test_refusals_name_their_cause():
    builder = queue()
    builder.event("route", 1, "n = 4", {"n": 0}, priority=1)
    with pytest.raises(InputError, match="'route' is immediate"):
        written(builder.build())
    with pytest.raises(InputError, match="the order of the queue matters"):
        written(replace(queue().build(), abstraction="the order of the queue matters"))
    with pytest.raises(InputError, match="the number inf"):
        written(queue("min(n, 1 / 0)").build())


def test_another_format_is_passed_on():
    assert prodform_export_model(queue().build(), "yaml") is None
