"""The pipeline as a whole: verdicts, standings, independent parts, and the result."""

import json
import math
import pickle

import numpy as np
import pytest

import prodform
from prodform import Builder, InputError, LimitError, Rejected
from prodform.expr import var
from prodform.testing import brute_force


def add_tandem(builder, tag, room, group=None, arrival=2):
    """Two queues in series; the first stalls while the second is full."""
    a, b = (builder.counter(f"{name}{tag}", room, group=group) for name in "ab")
    fits = (a < room, b < room) if room else (True, True)
    builder.event(f"in{tag}", arrival, fits[0], {f"a{tag}": a + 1})
    builder.event(f"pass{tag}", 3, (a > 0) & fits[1], {f"a{tag}": a - 1, f"b{tag}": b + 1})
    builder.event(f"out{tag}", 2.5, b > 0, {f"b{tag}": b - 1})
    return builder


def tandems(count, room, *, grouped=False):
    builder = Builder()
    for tag in range(count):
        add_tandem(builder, tag, room, f"line{tag}" if grouped else None)
    return builder


def test_independent_parts_without_a_form_are_solved_apart():
    one = brute_force(tandems(1, 6).build())
    builder = tandems(12, 6)
    builder.measure("reward", "both", var("a0") * var("b7"))
    builder.measure("probability", "ahead", var("a0") > var("a1"))
    result = prodform.solve(builder.build(), max_states=1000)

    assert (result.product_form, result.accuracy, result.states) == (False, "exact", 49**12)
    means = one.measures["mean"]
    assert result.measures["mean"]["b11"] == pytest.approx(means["b0"], rel=1e-10)
    assert result.measures["reward"]["both"] == pytest.approx(means["a0"] * means["b0"], rel=1e-10)
    first = np.bincount([state[0] for state in one.states], one.probabilities)
    assert result.measures["probability"]["ahead"] == pytest.approx((1 - first @ first) / 2)
    assert result.marginal("a5") == pytest.approx(first)


def test_independent_modules_are_a_form_whose_certificate_verifies(tmp_path):
    model = tandems(6, 6, grouped=True).build()
    result = prodform.solve(model)
    assert result.product_form is True
    expected = brute_force(tandems(1, 6).build()).measures["mean"]["a0"]
    assert result.measures["mean"]["a3"] == pytest.approx(expected, rel=1e-10)
    result.save_certificate(tmp_path / "c.json")
    assert prodform.verify(model, tmp_path / "c.json").states == 49**6


def test_unbounded_queues_stand_beside_a_part_with_no_form():
    result = prodform.solve(add_tandem(tandems(1, 6), "x", None).build())
    assert (result.product_form, result.accuracy, result.states) == (False, "exact", math.inf)
    assert result.measures["mean"]["bx"] == pytest.approx(4, rel=1e-12)


def test_an_overloaded_part_is_an_overloaded_model():
    with pytest.raises(prodform.NoSteadyState, match=r"bx \(load 1\.12\)"):
        prodform.solve(add_tandem(tandems(1, 6), "x", None, arrival=2.8).build())


def test_a_cut_off_is_named_as_the_only_obstacle():
    why = prodform.check(tandems(1, 8).build()).details["why_not"]
    assert why["unbounded"] == ["a0", "b0"]
    assert why["inflow"] != pytest.approx(why["outflow"])
    overloaded = add_tandem(Builder(), 0, 8, arrival=4).build()
    assert "unbounded" not in prodform.check(overloaded).details["why_not"]


def test_require_refuses_a_weaker_answer():
    model = tandems(1, 8).build()
    assert prodform.solve(model, require="exact").accuracy == "exact"
    with pytest.raises(Rejected, match="does not have one"):
        prodform.solve(model, require="product-form")
    assert prodform.solve(model, max_states=20).accuracy == "approximate"
    with pytest.raises(Rejected, match="exact"):
        prodform.solve(model, max_states=20, require="exact")


def test_a_chosen_solver_that_does_not_apply_is_a_limit():
    with pytest.raises(LimitError) as caught:
        prodform.solve(tandems(1, 8).build(), solvers=["rcat"])
    assert [attempt["solver"] for attempt in caught.value.attempts] == ["rcat"]
    with pytest.raises(InputError, match="did you mean 'rcat'"):
        prodform.solve(tandems(1, 8).build(), solvers=["rcta"])


@pytest.mark.parametrize("room", [None, 5])
def test_an_undefined_measure_does_not_cost_the_others(room):
    builder = tandems(1, room)
    builder.measure("reward", "bad", 1 / var("a0"))
    result = prodform.solve(builder.build())
    assert "reward" not in result.measures
    assert any("reward.bad is left out" in warning for warning in result.warnings)
    assert result.measures["throughput"]["in0"] == pytest.approx(
        result.measures["throughput"]["out0"]
    )


def test_a_result_gives_marginals_tails_and_probabilities():
    result = prodform.solve(tandems(1, None).build())
    powers = 0.8 ** np.arange(20)
    assert result.formula == "π ∝ 0.666667^a0 · 0.8^b0"
    assert result.marginal("b0")[:20] == pytest.approx(0.2 * powers)
    assert result.tail("b0")[:20] == pytest.approx(powers)
    assert result.probability({"a0": 0, "b0": 2}) == pytest.approx(0.2 * 0.64 / 3)
    assert result.probability("a0 + b0 <= 1") == pytest.approx(0.2 / 3 * (1 + 2 / 3 + 0.8))
    assert result.expect("b0 * b0") == pytest.approx(0.8 * 1.8 / 0.04)
    assert result.dependency_graph().has_edge("a0", "b0")
    data = json.loads(json.dumps(result.to_dict(marginals=True), allow_nan=False))
    assert data["states"] == "infinite"
    assert sum(data["marginals"]["a0"]["probabilities"]) == pytest.approx(1)
    with pytest.raises(InputError, match="did you mean 'b0'"):
        result.marginal("b00")


def test_the_formula_of_a_queue_with_several_servers():
    text = "stations: {desk: {rate: 2, servers: 3}, rest: {rate: 1, servers: inf}}\n"
    result = prodform.solve(prodform.loads(text + "arrivals: {desk: 5, rest: 4}", "yaml"))
    assert result.formula == "π ∝ 2.5^desk/∏(k≤desk) min(k,3) · 4^rest/rest!"


def test_one_factor_is_a_trivial_form():
    builder = Builder()
    n = builder.counter("n", 5)
    builder.event("up", 1, n < 5, {"n": n + 1})
    builder.event("reset", 2, n > 1, {"n": 0})
    assert prodform.check(builder.build()).details["trivial"] is True
    assert prodform.check(tandems(1, None).build()).details["trivial"] is False


def test_a_model_survives_pickling():
    model = tandems(1, None).build()
    copy = pickle.loads(pickle.dumps(model))
    assert prodform.solve(copy).to_dict() == prodform.solve(model).to_dict()


def test_a_trigger_written_as_one_rule_is_certified():
    builder = Builder()
    for name in "abc":
        n = builder.counter(name)
        builder.event("", 1, True, {name: n + 1})
        builder.event("", 4, n > 0, {name: n - 1})
    builder.event("", 2, "a > 0", {"a": "a - 1", "b": "b > 0 ? b - 1 : b", "c": "c + min(b, 1)"})
    result = prodform.solve(builder.build())
    a = 1 / 6
    b = 1 / (4 + 2 * a)
    c = (1 + 2 * a * b) / 4
    assert result.check == "compositional"
    assert list(result.measures["mean"].values()) == pytest.approx([x / (1 - x) for x in (a, b, c)])


def test_a_settled_truncation_is_preferred_to_a_product_guess():
    builder = Builder()
    n, up = builder.counter("n"), builder.counter("up", 1, initial=1)
    builder.event("arrive", 1, True, {"n": n + 1})
    builder.event("serve", 3, (n > 0) & up.eq(1), {"n": n - 1})
    builder.event("fail", 0.5, up.eq(1), {"up": 0})
    builder.event("mend", 2, up.eq(0), {"up": 1})
    result = prodform.solve(builder.build())
    # The M/M/1 queue with breakdowns (White and Christie, 1958).
    working = 2 / 2.5
    mean = (1 + 1 * 3 * 0.5 / 2.5**2) / (3 * working - 1)
    assert (result.accuracy, result.solver) == ("approximate", "numerical")
    assert result.measures["mean"]["n"] == pytest.approx(mean, rel=1e-6)


def test_a_box_of_reachable_states_is_never_overcounted():
    from prodform._sets.corner import surely_more_than

    text = "links: {t: 30}\nroutes: {a: {rate: 9, uses: [t]}, b: {rate: 7, uses: [t], reserve: 5}}"
    model = prodform.loads(text, "yaml")
    ranges = dict.fromkeys(model.index, (0, 30))
    assert surely_more_than(model, ranges, 50)
    assert not surely_more_than(model, ranges, len(brute_force(model).states))


def test_a_fault_in_an_infinite_model_is_an_error_and_not_an_approximation():
    builder = tandems(1, None)
    builder.event("leak", 1, True, {"b0": var("b0") - 1})
    with pytest.raises(InputError, match="b0"):
        prodform.solve(builder.build())


def test_a_quotient_that_overflows_is_left_out():
    text = "stations: {a: {rate: 1e-320}}\npopulation: {a: 2}\nrouting: {a: {a: 1}}"
    result = prodform.solve(prodform.loads(text, "yaml"))
    assert result.measures["mean"]["a"] == 2
    assert "response_time.a is left out: it overflows" in result.warnings
    json.dumps(result.to_dict(), allow_nan=False)
