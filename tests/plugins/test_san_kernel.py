import numpy as np
import pytest

import prodform
from prodform import Builder, NoSteadyState
from prodform.expr import add, call, table, var
from prodform.ir import rule
from support.solving import assert_matches_chain, refusal


def with_switch(time="continuous"):
    builder = Builder(time=time)
    switch = builder.counter("s", 1)
    if time == "continuous":
        builder.event("", 1 + switch, True, {"s": 1 - switch})
    return builder, switch


def steps(name, matrix, when=True):
    """One rule for each entry of a stochastic matrix."""
    here = var(name)
    return [rule(table(here, column), when, {name: to}) for to, column in enumerate(matrix.T)]


def test_plateau_scales_by_a_function_of_everything_else():
    builder = Builder()
    levels = [builder.counter(f"x{k}", 1) for k in range(6)]
    for k, own in enumerate(levels):
        scale = 1 / (1 + add(*levels) - own) ** 1.5
        builder.event("", scale * table(own, (1 + k, 2)), True, {f"x{k}": 1 - own})
    assert_matches_chain(builder.build(), "san-kernel")


def test_only_the_rates_on_a_peninsula_may_vary():
    def model(varying):
        builder, switch = with_switch()
        x = builder.counter("x", 4)
        for a, b in [(0, 1), (1, 2), (2, 0), (2, 3), (3, 2), (3, 4), (4, 3)]:
            scale = 1 + 4 * switch if {a, b} == varying else 1
            builder.event("", scale * (1 + a + 2 * b), x.eq(a), {"x": b})
        return builder.build()

    assert_matches_chain(model({2, 3}), "san-kernel")
    assert "generators of x" in refusal(model({1, 2}), "san-kernel")


def queue_in_halves(arrival):
    """The switch opens the even steps of the queue, or the odd ones."""
    builder, _ = with_switch()
    n = builder.counter("n")
    builder.event("", arrival, "mod(n, 2) == s", {"n": n + 1})
    builder.event("", 2, "n > 0 & mod(n + 1, 2) == s", {"n": n - 1})
    return builder.build()


def test_an_unbounded_counter_with_reducible_generators():
    result = prodform.solve(queue_in_halves(1.5), solvers=["san-kernel"])
    assert result.measures["mean"] == pytest.approx({"s": 1 / 3, "n": 3})


def test_an_overloaded_counter():
    with pytest.raises(NoSteadyState, match=r"n \(load 1.5\)"):
        prodform.solve(queue_in_halves(3), solvers=["san-kernel"])


def test_unbounded_counters_that_scale_each_other():
    builder = Builder()
    a, b = builder.counter("a"), builder.counter("b")
    builder.event("", 1 + b, True, {"a": a + 1})
    builder.event("", 3 * (1 + b), a > 0, {"a": a - 1})
    builder.event("", 4, a < 2, {"b": b + 1})
    builder.event("", b, a < 2, {"b": b - 1})
    result = prodform.solve(builder.build(), solvers=["san-kernel"])
    assert result.measures["mean"] == pytest.approx({"a": 0.5, "b": 4})


def test_a_value_that_is_never_taken_is_no_context():
    builder = Builder()
    s, x = builder.counter("s", 9), builder.counter("x", 1)
    builder.event("", 1, s < 2, {"s": 1 - s})
    builder.event("", "s < 2 ? 1 + s : s * s", x.eq(0), {"x": 1})
    builder.event("", 2 + 2 * s, x.eq(1), {"x": 0})
    assert_matches_chain(builder.build(), "san-kernel")


def test_a_module_of_several_variables_is_scaled_whole():
    builder = Builder()
    s = builder.counter("s", 1, group="switch")
    a, b = (builder.counter(name, 2, group="line") for name in "ab")
    builder.event("", 2, True, {"s": 1 - s})
    builder.event("", 1 + s, a < 2, {"a": a + 1})
    builder.event("", 3 * (1 + s), (a > 0) & (b < 2), {"a": a - 1, "b": b + 1})
    builder.event("", 2 * (1 + s), b > 0, {"b": b - 1})
    assert_matches_chain(builder.build(), "san-kernel")


@pytest.mark.parametrize("most", [1, 2], ids=["priority", "b steps"])
def test_chains_that_share_resources_in_discrete_time(most):
    rng, builder = np.random.default_rng(0), Builder(time="discrete")
    chains, parts = [builder.counter(f"x{k}", 2) for k in range(3)], []
    for k in range(3):
        matrix = rng.dirichlet(np.ones(3), 3)
        share = call("max", most - add(*chains[:k]), 0)
        powers = ((np.linalg.matrix_power(matrix, b), share.eq(b)) for b in range(most + 1))
        parts.append([found for power, when in powers for found in steps(f"x{k}", power, when)])
    builder.synchronise("tick", *parts)
    assert_matches_chain(builder.build(), "san-kernel")


def test_an_unbounded_queue_in_discrete_time():
    builder, switch = with_switch("discrete")
    n, pace = builder.counter("n"), 0.1 * (1 + switch)
    queue = [
        rule(pace, True, {"n": n + 1}),
        rule(3 * pace, True, {"n": "max(n - 1, 0)"}),
        rule(1 - 4 * pace),
    ]
    builder.synchronise("tick", steps("s", np.array([[0.5, 0.5], [0.25, 0.75]])), queue)
    result = prodform.solve(builder.build(), solvers=["san-kernel"])
    assert result.measures["mean"] == pytest.approx({"s": 2 / 3, "n": 0.5})


def test_modules_that_take_turns_in_discrete_time():
    text = """dtmc
        formula p = 0.2 * (1 + y) * (1 + x);
        module a  x : [0..1];  [] true -> p : (x'=1-x) + 1 - p : true;  endmodule
        module b  y : [0..1];  [] true -> (y'=1-y);  EXTRA  endmodule"""
    assert_matches_chain(prodform.loads(text.replace("EXTRA", ""), "prism"), "san-kernel")
    uneven = prodform.loads(text.replace("EXTRA", "[] x=y -> true;"), "prism")
    assert "take turns" in refusal(uneven, "san-kernel")


def test_a_synchronisation_is_declined():
    builder, switch = with_switch()
    x = builder.counter("x", 1)
    builder.event("both", 1, True, {"s": 1 - switch, "x": 1 - x})
    assert refusal(builder.build(), "san-kernel") == "'both' moves s and x together"
