"""The check that needs no diagram, on models built to tempt it into a false certificate."""

import math
from dataclasses import replace

import numpy as np
import pytest

from prodform._check.cuts import worst_cut
from prodform._check.finding import Accepted, Refuted, Undecided
from prodform.errors import InputError, LimitError, NoSteadyState
from prodform.expr import parse
from prodform.ir import Assertion, Builder, rule
from prodform.plugin import Factor, GroupFactor
from support.proving import by_algebra, by_any_method, hop, model_of, proves, queue

TANDEM = model_of(
    {"a": None, "b": None}, queue("a", 1, 0)[0], hop("a", "b", 2), queue("b", 0, 4)[1]
)
LOADS = Factor("a", ratio=0.5), Factor("b", ratio=0.25)


def ring(customers, *events):
    counters = {"a": (customers, customers), "b": customers, "c": customers}
    return model_of(counters, *(events or [hop("a", "b", 2)]), hop("b", "c", 4), hop("c", "a", 1))


def test_a_tandem_is_proved_on_infinitely_many_states():
    finding = by_algebra(TANDEM, *LOADS)
    assert (finding.method, finding.states) == ("compositional", math.inf)


@pytest.mark.parametrize("value", [0, 1, 7, 5000])
def test_a_factor_wrong_by_a_millionth_in_one_state_is_rejected(value):
    fault = Factor("b", [0] * value + [1e-6, 0], ratio=1)
    finding = by_algebra(TANDEM, *LOADS, fault)
    assert isinstance(finding, Refuted)
    assert abs(finding.state["b"] - value) <= 1
    assert not proves(ring(6000), *LOADS, fault)


@pytest.mark.parametrize("start", [0, 3, 5000])
def test_a_tail_ratio_wrong_by_a_millionth_is_rejected(start):
    fault = Factor("a", [0] * (start + 1), ratio=1 + 1e-6)
    assert isinstance(by_algebra(TANDEM, *LOADS, fault), Refuted)


@pytest.mark.parametrize(
    "rate",
    [
        "q = 90000 ? 2.000002 : 2",
        "q > 90000 ? 2.000002 : 2",
        "mod(q, 97) = 96 ? 2.000002 : 2",
        "2 + 1e-13 * q",
        "floor(q / 7) > 300 ? 3 : 2",
        "max(2, q ^ 0.5 - 30)",
        "0.1 * q <= 1 & q >= 10 ? 3 : 2",
        "2 + 1e-30 * 1.01 ^ q",
    ],
)
def test_a_rate_that_changes_far_out_is_noticed(rate):
    assert not proves(model_of({"q": None}, *queue("q", 1, rate)), Factor("q", ratio=0.5))


@pytest.mark.parametrize(
    "rate",
    ["q", "min(q, 300)", "2 * q ^ 0.5", "min(q ^ 0.5, 9)", "3 + mod(q, 3)", "3 * q / (q + 1)"],
)
def test_load_dependent_queues_are_proved(rate):
    ratio = f"1 / ({rate.replace('q', '(n + 1)')})"
    assert proves(model_of({"q": None}, *queue("q", 1, rate)), Factor("q", ratio=ratio))


def test_a_jump_from_a_rare_state_is_followed_to_its_target():
    jump = 1e-14, "q = 1 | q = 2", {"q": "q * 40"}
    assert not proves(model_of({"q": None}, *queue("q", 1, 2), jump), Factor("q", ratio=0.5))


def test_a_catastrophe_balances_at_one_root_only():
    model = model_of({"q": None}, *queue("q", 2, 3), (0.5, True, {"q": 0}))
    small, large = sorted(np.roots([3, -5.5, 2]))
    assert proves(model, Factor("q", ratio=small))
    assert not proves(model, Factor("q", ratio=small * (1 + 1e-6)))
    assert not proves(model, Factor("q", ratio=large))


@pytest.mark.parametrize("load", [1, 1.25])
def test_overload_is_named(load):
    with pytest.raises(NoSteadyState, match=rf"q \(load {load}\)"):
        by_algebra(model_of({"q": None}, *queue("q", load, 1)), Factor("q", ratio=load))


def test_a_wrong_factor_that_only_slow_flows_expose_is_no_proof_of_overload():
    turns = (1, "q > 0 & x = 0", {"x": 1}), (1, "q > 0 & x = 1", {"x": 0})
    jumps = 1e-14, True, {"q": "q + 1", "x": "1 - x"}
    model = model_of({"q": None, "x": 1}, *turns, jumps, queue("q", 0, 2e-14)[1])
    assert not proves(model, Factor("q", ratio=1.5))


def test_counters_that_move_together_are_not_called_overloaded():
    up, down = {"a": "a + 1", "b": "b + 1"}, {"a": "a - 1", "b": "b - 1"}
    model = model_of({"a": None, "b": None}, (1, True, up), (2, "a > 0 & b > 0", down))
    assert not isinstance(by_algebra(model, Factor("a", ratio=0.5)), Refuted)


def test_near_a_load_of_1_the_ratio_must_be_closer_than_the_tolerance():
    model = model_of({"q": None}, *queue("q", 0.999999, 1))
    assert proves(model, Factor("q", ratio=0.999999))
    assert not proves(model, Factor("q", ratio=0.999999 + 1e-11))


def test_a_closed_network_is_counted_exactly():
    assert by_algebra(ring(100_000), *LOADS).states == math.comb(100_002, 2)


@pytest.mark.parametrize("case", ["a > 3", "mod(b, 2) = 0", "c = 7", "a + b < 9"])
def test_a_command_split_by_cases_is_joined_again(case):
    halves = hop("a", "b", 2, case), hop("a", "b", 2, f"!({case})")
    assert proves(ring(500, *halves), *LOADS)
    assert not proves(ring(500, halves[0], hop("a", "b", 2.000002, f"!({case})")), *LOADS)


def test_only_an_implied_guard_is_dropped():
    assert proves(ring(500, hop("a", "b", 2, "b < 500")), *LOADS)
    assert not proves(ring(500, hop("a", "b", 2, "b < 499")), *LOADS)


def test_a_factor_on_a_sub_total_of_a_population():
    shared = hop("a", "b", "2 * (a + b)"), hop("b", "c", "4 * (a + b)"), hop("c", "a", 1)
    model = model_of({"a": (None, 300), "b": None, "c": None}, *shared)
    assert proves(model, *LOADS, Factor({"a": 1, "b": 1}, ratio="1 / (n + 1)"))


@pytest.mark.parametrize("thinning", ["(300 - {}) / 300", "max(0, 1 - ({}) / 300)"])
def test_a_rate_that_falls_to_zero_is_a_capacity(thinning):
    def source(total):
        return queue("a", thinning.format(total), 0)[0]

    falling = thinning.format("n")
    alone = model_of({"a": None}, source("a"), queue("a", 0, 2)[1])
    assert by_algebra(alone, Factor("a", ratio=f"{falling} / 2")).states == 301
    events = source("(a + b)"), hop("a", "b", 2), queue("b", 0, 4)[1]
    model = model_of({"a": None, "b": None}, *events)
    finding = by_algebra(model, *LOADS, Factor({"a": 1, "b": 1}, ratio=falling))
    assert finding.states == math.comb(302, 2)


@pytest.mark.parametrize("high", [8, None])
def test_customers_in_pairs_do_not_fill_the_range(high):
    pairs = (1, high is None or "q < 7", {"q": "q + 2"}), (4, "q > 1", {"q": "q - 2"})
    model = model_of({"q": high}, *pairs)
    assert isinstance(by_algebra(model, Factor("q", ratio=0.5)), Undecided)
    finding = by_any_method(model, Factor("q", ratio=0.5))
    assert finding.states == (5 if high else math.inf)
    chances = 0.25 ** np.arange(5 if high else 99)
    mean = 2 * np.arange(chances.size) @ chances / chances.sum()
    assert finding.distribution().expect([parse("q")]) == pytest.approx([mean], rel=1e-12)


def test_a_finite_part_with_holes_stands_beside_a_queue():
    turns = (1, "x = 0", {"x": 3}), (2, "x = 3", {"x": 0})
    model = model_of({"x": 3, "q": None}, *turns, *queue("q", "1 + x", "2 + 2 * x"))
    finding = by_any_method(model, Factor.of("x", [2, 9, 9, 1]), Factor("q", ratio=0.5))
    assert finding.distribution().expect([parse("x"), parse("q")]) == pytest.approx([1, 1])
    wrong = by_any_method(model, Factor.of("x", [2, 9, 9, 1.000001]), Factor("q", ratio=0.5))
    assert not isinstance(wrong, Accepted)


def test_a_group_factor_that_lacks_a_reachable_row_is_not_accepted():
    turns = [(1, f"x + 2 * y = {k}", {"x": (k + 1) % 2, "y": (k + 1) % 3 // 2}) for k in range(2)]
    model = model_of({"x": 1, "y": 1}, *turns, (1, "y = 1", {"y": 0}))
    rows = [(0, 0), (1, 0), (0, 1)]
    assert by_algebra(model, GroupFactor("xy", rows, [0, 0, 0])).states == 3
    assert not proves(model, GroupFactor("xy", rows[:2], [0, 0]))


def test_assertions_hold_on_the_compositional_path():
    def asserting(test):
        return replace(ring(40), assertions=(Assertion(parse(test), "too many"),))

    assert proves(asserting("a + b + c = 40 & b <= 40"), *LOADS)
    assert not proves(asserting("b < 40"), *LOADS)
    with pytest.raises(InputError, match="too many"):
        by_any_method(asserting("b < 40"), *LOADS)


@pytest.mark.parametrize("fault", [hop("a", "b", "c = 9 ? -1 : 0"), (1e-30, "c = 9", {"b": -1})])
def test_a_negative_rate_or_a_move_out_of_range_is_not_proved(fault):
    assert not proves(ring(40, hop("a", "b", 2), fault), *LOADS)


@pytest.mark.parametrize("high", [5, None])
@pytest.mark.parametrize("one_event", [False, True])
def test_a_slow_edge_does_not_hide_a_wrong_factor(high, one_event):
    builder = Builder()
    builder.counter("q", high)
    up = rule("q = 2 ? 1e-14 : 1", high is None or "q < 5", {"q": "q + 1"})
    down = rule("q = 3 ? 2e-14 : 2", "q > 0", {"q": "q - 1"})
    for rules in [[up, down]] if one_event else [[up], [down]]:
        builder.synchronise("move", rules)
    model, right = builder.build(), Factor("q", ratio=0.5)
    assert proves(model, right)
    assert isinstance(by_algebra(model, right, Factor("q", [0, 0, 0, 1], ratio=1)), Refuted)


def test_a_slow_move_written_in_two_cases_is_not_refuted():
    builder = Builder()
    builder.counter("q"), builder.counter("x", 1)
    downs = [
        rule("q = 2 ? 2e-14 : 2", f"q > 0 & {case}", {"q": "q - 1"})
        for case in ("q = 2 & x = 0", "!(q = 2 & x = 0)")
    ]
    builder.synchronise("move", [rule("q = 1 ? 1e-14 : 1", True, {"q": "q + 1"}), *downs])
    builder.event("flip", 1, True, {"x": "1 - x"})
    right = Factor("q", ratio=0.5)
    assert proves(builder.build(), right)
    assert not proves(builder.build(), right, Factor("q", [0, 0, 1], ratio=1))


def test_a_slow_edge_within_a_population_does_not_hide_a_wrong_factor():
    hops = hop("a", "b", "a = 3 ? 1e-14 : 1"), hop("b", "a", "a = 2 ? 1e-14 : 1")
    model = model_of({"a": (5, 5), "b": 5}, *hops)
    assert isinstance(by_any_method(model), Accepted)
    assert not proves(model, Factor("a", [0, 0, 0, 1], ratio=1))


def test_slow_arrivals_do_not_hide_a_wrong_population():
    inside = hop("a", "b", 1), hop("b", "a", 1), *queue("a", 1e-14, 2e-14)
    negative = *queue("z", 1, 2), *queue("y", 1, 3), (1, "z > 0", {"z": "z-1", "y": "max(y-1, 0)"})
    others = Factor("z", ratio=1 / 3), Factor("y", ratio=0.3)
    for counters, events, rest in (("ab", inside, ()), ("abzy", inside + negative, others)):
        model = model_of(dict.fromkeys(counters), *events)
        assert proves(model, Factor("a", ratio=0.5), Factor("b", ratio=0.5), *rest)
        assert not proves(model, Factor("a", ratio=0.6), Factor("b", ratio=0.6), *rest)


@pytest.mark.parametrize("slow", [1e-7, 1e-14])
def test_no_method_lets_slow_routes_hide_a_wrong_split_between_clusters(slow):
    fast = hop("a", "b", 1), hop("b", "a", 1), hop("c", "d", 1), hop("d", "c", 1)
    counters = {"a": (40, 40), "b": 40, "c": 40, "d": 40}
    model = model_of(counters, *fast, hop("b", "c", slow), hop("c", "b", 2 * slow))
    assert proves(model, Factor("c", ratio=0.5), Factor("d", ratio=0.5))
    wrong = Factor("c", ratio=0.500001), Factor("d", ratio=0.500001)
    assert isinstance(by_any_method(model, *wrong), Refuted)


@pytest.mark.parametrize(("together", "is_product"), [(1, True), (3, False)])
def test_a_fast_automaton_does_not_hide_that_slow_ones_are_correlated(together, is_product):
    flips = [(f"1e-14 * (x = y ? 1 : {together})", True, {own: f"1 - {own}"}) for own in "xy"]
    fast = [("(1 + x * y) * (1 + z)", f"z = {k}", {"z": (k + 1) % 3}) for k in range(3)]
    # A move of all three at once ties the slow flows to the fast ones.
    tie = "1e-14 * (1 + z)", True, {"x": "1 - x", "y": "1 - y", "z": "mod(z + 1, 3)"}
    model = model_of({"x": 1, "y": 1, "z": 2}, *flips, *fast, tie)
    assert proves(model, Factor.of("z", [1, 1 / 2, 1 / 3])) == is_product


def test_a_valley_does_not_hide_a_wrong_factor():
    builder = Builder()
    builder.counter("q", 40)
    up = rule("q < 20 ? 1 : 9", "q < 40", {"q": "q + 1"})
    builder.synchronise("move", [up, rule("q <= 20 ? 9 : 1", "q > 0", {"q": "q - 1"})])
    right = 9.0 ** np.abs(np.arange(41) - 20)
    # A steady current through the valley balances every state but the ends, where it is lost.
    resistance = np.cumsum([0, *(1 / (right * np.where(np.arange(41) < 20, 1, 9)))[:-1]])
    assert proves(builder.build(), Factor.of("q", right))
    assert not proves(builder.build(), Factor.of("q", right * (1 + resistance)))


def test_cuts_find_the_cluster_that_single_states_miss():
    sources, targets = np.array([0, 1, 2, 3, 1, 2]), np.array([1, 0, 3, 2, 2, 1])
    gap, members = worst_cut(sources, targets, np.log([1, 1, 1, 1, 1e-20, 3e-20]))
    assert gap == pytest.approx(0.5)
    assert members.tolist() in ([0, 1], [2, 3])


def rings(sizes, pause=0.0, slow=1.0):
    builder, parts = Builder(time="discrete"), []
    for number, size in enumerate(sizes):
        name, moving = f"x{number}", (1 - pause) * slow
        builder.counter(name, size - 1)
        parts.append([rule(moving, True, {name: f"mod({name} + 1, {size})"}), rule(1 - moving)])
    builder.synchronise("tick", *parts)
    return builder.build()


@pytest.mark.parametrize(("sizes", "states"), [((3, 3), 3), ((4, 6), 12), ((2, 3), 6)])
def test_rings_in_lockstep_are_not_certified_on_the_full_space(sizes, states):
    assert not proves(rings(sizes))
    assert by_any_method(rings(sizes)).states == states


def test_rings_that_may_pause_fill_the_full_space():
    assert by_algebra(rings([5] * 40, pause=0.5)).states == 5**40


def test_standing_still_does_not_hide_a_wrong_factor():
    model = rings([3, 3], slow=1e-14)
    assert proves(model)
    assert not proves(model, Factor.of("x1", [1, 1, 1.000001]))


def test_a_slotted_automaton_may_read_an_unbounded_queue():
    builder = Builder(time="discrete")
    builder.counter("q"), builder.counter("x", 2)
    moves = [rule(0.2, True, {"q": "q + 1"}), rule(0.4, True, {"q": "max(q - 1, 0)"}), rule(0.4)]
    turn = "(q > 0 ? 0.5 : 0.25)"
    follows = [rule(turn, True, {"x": "mod(x + 1, 3)"}), rule(f"1 - {turn}")]
    builder.synchronise("tick", moves, follows)
    assert isinstance(by_algebra(builder.build(), Factor("q", ratio=0.5)), Accepted)


def test_a_step_that_picks_among_a_varying_number_of_commands_is_not_a_jump():
    model = model_of({"q": 3}, *queue("q", 1, 1, "q < 3"), time="discrete")
    assert not proves(model)
    assert isinstance(by_any_method(model, Factor.of("q", [1, 2, 2, 1])), Accepted)


def test_independent_parts_are_checked_apart():
    rivals = [
        (rate, guard, {own: f"1 - {own}"})
        for own, other in ("xy", "yx")
        for rate, guard in ((1, f"{own} = 0 & {other} = 0"), (2, f"{own} = 1"))
    ]
    model = model_of({"x": 1, "y": 1, "q": None}, *rivals, *queue("q", 1, 2))
    finding = by_any_method(model, *(Factor(name, ratio=0.5) for name in "xyq"))
    means = finding.distribution().expect([parse("x * q"), parse("x + y + q >= 2")])
    assert means == pytest.approx([0.25, 0.5 * 0.25 + 0.5 * 0.5], rel=1e-12)
    with pytest.raises(LimitError, match="exponentially"):
        finding.distribution().expect([parse("3 ^ (x + q)")])
