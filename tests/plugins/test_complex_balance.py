import math

import pytest

import prodform
from prodform import Builder
from prodform.testing._counters import random_closed_network, random_reactions, random_truncation
from support.counter_checks import (
    assert_honest_when_nudged,
    assert_same_measures,
    assert_solved,
    refusal,
    seeded,
)

SOLVER = "complex-balance"
FAMILIES = [random_closed_network, random_reactions, random_truncation]


def network(counters, *moves):
    """`counters` maps names to (initial, high); a move is (rate, guard, shifts)."""
    builder = Builder()
    for name, (initial, high) in counters.items():
        builder.counter(name, high, initial=initial)
    for number, (rate, guard, shifts) in enumerate(moves):
        update = {n: s if isinstance(s, str) else f"{n} + {s}" for n, s in shifts.items()}
        builder.event(f"t{number}", rate, guard, update)
    return builder.build()


@pytest.mark.parametrize("family", FAMILIES)
@seeded(20)
def test_a_random_member_equals_the_brute_force_chain(family, seed):
    assert_solved(family(seed), SOLVER)


@pytest.mark.parametrize("family", FAMILIES)
@seeded(20)
def test_a_nudged_member_is_certified_only_if_it_still_factorises(family, seed):
    assert_honest_when_nudged(family(seed), seed, SOLVER)


RING = {"a": (4, 4), "b": (0, 4), "c": (0, 4)}
AB, BC, CA = {"a": -1, "b": 1}, {"b": -1, "c": 1}, {"c": -1, "a": 1}
SPELLINGS = {
    "a rate of zero for a guard": network(
        RING, ("a", True, AB), (2, "b != 0", BC), ("min(c, 2)", True, CA)
    ),
    "a rate in pieces": network(
        RING,
        (1, "a = 1", AB),
        (3, "a = 2", AB),
        (4, "a > 2", AB),
        (2, "b > 0", BC),
        (3, "c > 0", CA),
    ),
    "a counter of free room": network(
        {"a": (4, 4), "room": (4, 4), "c": (0, 4)},
        (1, "a > 0 & room > 0", {"a": -1, "room": -1}),
        ("min(4 - room, 2)", "room < 4 & c < 4", {"room": 1, "c": 1}),
        (3, "c > 0 & a < 4", CA),
    ),
    "a rate that reads the fixed population": network(
        RING, ("8 / (a + b + c)", "a > 0", AB), (2, "b > 0", BC), (3, "c > 0", CA)
    ),
    "updates that saturate": network(
        {"a": (0, 5)}, (2, True, {"a": "min(a + 1, 5)"}), (3, True, {"a": "max(a - 1, 0)"})
    ),
    "complementary species": network(
        {"a": (5, 5), "b": (4, 4)},
        ("3 * a * b", True, {"a": -1, "b": -1}),
        ("(5 - a) * (4 - b)", True, {"a": 1, "b": 1}),
    ),
    "a catalyst": network(
        {"a": (3, 6), "b": (2, 6), "c": (0, 6)},
        ("a * b", True, AB),
        ("2 * b * (b - 1)", True, {"b": -2, "c": 1}),
        ("3 * c", True, {"c": -1, "a": 1, "b": 1}),
    ),
    "pairs at any speed": network(
        {"a": (7, 7), "b": (0, 7)},
        ("floor(a / 2)", "a >= 2", {"a": -2, "b": 1}),
        (2, "b > 0", {"a": 2, "b": -1}),
    ),
    "births in proportion": network(
        {"a": (0, 6)},
        (1, "a < 6", {"a": 1}),
        ("a / 2", "a < 6", {"a": 1}),
        ("a * a", True, {"a": -1}),
    ),
    "a full side station beside a ring": network(
        RING | {"d": (0, 2)},
        (1, "a > 0", AB),
        (2, "b > 0", BC),
        (3, "c > 0", CA),
        (4, "a > 0 & d < 2", {"a": -1, "d": 1}),
        (5, "d > 0", {"a": 1, "d": -1}),
    ),
    "a ring that is never empty, where the holes circulate": network(
        {"a": (3, 3), "b": (3, 3), "c": (2, 4)},
        (1, "a > 0 & b < 3", AB),
        (2, "b > 0 & c < 4", BC),
        (3, "c > 0 & a < 3", CA),
    ),
    "a limit on the population": network(
        {"a": (0, None), "b": (0, None)},
        (1, "a + b < 5", {"a": 1}),
        (2, "a > 0", AB),
        (3, "b > 0", {"b": -1}),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_and_special_cases(name):
    assert_solved(SPELLINGS[name], SOLVER)


def test_an_open_reaction_network_has_poisson_species():
    model = network(
        {"a": (0, None), "b": (0, None)},
        (3, True, {"a": 1}),
        ("2 * a", True, {"a": -1}),
        ("5 * a * (a - 1)", True, {"a": -2, "b": 1}),
        ("4 * b", True, {"a": 2, "b": -1}),
    )
    result = prodform.solve(model, solvers=SOLVER)
    assert result.measures["mean"] == pytest.approx({"a": 1.5, "b": 1.5**2 * 5 / 4})
    assert result.marginal("a")[0] == pytest.approx(math.exp(-1.5))


def test_an_overloaded_station_has_no_steady_state():
    model = network({"a": (0, None)}, (5, True, {"a": 1}), ("2 * min(a, 2)", True, {"a": -1}))
    with pytest.raises(prodform.NoSteadyState, match="a"):
        prodform.solve(model, solvers=SOLVER)


def test_a_large_population_needs_no_long_table():
    counters = {"a": (10_000, 10_000), "b": (0, 10_000), "c": (0, 10_000)}
    model = network(
        counters, ("a / 100", True, AB), ("30 * min(b, 4)", True, BC), (90, "c > 0", CA)
    )
    result = prodform.solve(model, solvers=SOLVER)
    assert max(factor.logs.size for factor in result.certificate.factors) <= 5
    assert result.measures["throughput"]["t2"] == pytest.approx(90)
    assert result.measures["mean"]["a"] == pytest.approx(9000)


def blocking(rule, first="{b: 0.7, c: 0.3}"):
    return prodform.loads(
        f"""
        stations:
          a: {{rate: 2, capacity: 3, when_full: {rule}}}
          b: {{rate: 1, servers: 2, capacity: 3, when_full: {rule}}}
          c: {{rate: 3, capacity: 2, when_full: {rule}}}
          d: {{rate: 1.5}}
        population: {{d: 7}}
        routing: {{a: {first}, b: {{c: 0.5, d: 0.5}}, c: {{d: 0.8, b: 0.2}}, d: {{a: 1}}}}
        """,
        format="queueing",
    )


def test_skipping_keeps_the_form_and_repeating_does_not():
    assert_solved(blocking("skip"), SOLVER)
    assert "held up" in refusal(blocking("repeat"), SOLVER)["reason"]


def test_one_closed_network_in_prism_and_yaml():
    prism = """ctmc
        module left  a : [0..9] init 9; [there] a > 0 -> 2 * min(a, 2) : (a'=a-1);
                                        [back] a < 9 -> 1 : (a'=a+1); endmodule
        module right b : [0..9]; [there] b < 9 -> 1 : (b'=b+1); [back] b > 0 -> 3 : (b'=b-1);
        endmodule"""
    yaml = "{stations: {a: {rate: 2, servers: 2}, b: {rate: 3}}, population: {a: 9}, "
    yaml += "routing: {a: {b: 1}, b: {a: 1}}}"
    first, second = (
        {"mean": prodform.solve(prodform.loads(*given), solvers=SOLVER).measures["mean"]}
        for given in ((prism, "prism"), (yaml, "queueing"))
    )
    assert_same_measures(first, second)


REFUSALS = {
    "not weakly reversible": network(RING, (1, "a > 0", AB), (2, "b > 0", BC)),
    "held up by b": network(RING, (1, "a > 0 & b < 2", AB), (2, "b > 0", BC), (3, "c > 0", CA)),
    "first at a = 4": network(
        RING,
        ("a = 4 ? 2 : 1", "a > 0", AB),
        (1, "a > 0", {"a": -1, "c": 1}),
        (2, "b > 0", BC),
        (3, "c > 0", CA),
    ),
    "off by a factor of": network(
        {"a": (4, 4), "b": (0, 4)},
        (1, "a > 0", AB),
        (2, "b > 0", {"a": 1, "b": -1}),
        (1, "a > 1", {"a": -2, "b": 2}),
        (1, "b > 1", {"a": 2, "b": -2}),
    ),
    "the joint state, a + b": network(
        RING, ("a + b", "a > 0", AB), (2, "b > 0", BC), (3, "c > 0", CA)
    ),
    "a, b together": network(RING, ("a ^ b", "a > 0", AB), (2, "b > 0", BC), (3, "c > 0", CA)),
    "by a fixed amount": network({"a": (0, 3)}, (1, "a < 3", {"a": 1}), (1, True, {"a": "0"})),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_refusal_says_why(reason):
    assert reason in refusal(REFUSALS[reason], SOLVER)["reason"]
