from pathlib import Path

import numpy as np
import pytest

import prodform
from prodform.testing._counters import random_joint_state
from support.counter_checks import assert_honest_when_nudged, assert_solved, refusal, seeded

SOLVER = "joint-state"
TANDEM = Path(__file__).parents[2] / "examples" / "papers" / "balsamo-marin-tandem.yaml"


def tandem(arrivals="2", first="3", second="4"):
    return prodform.loads(
        f'stations: {{a: {{rate: "{first}"}}, b: {{rate: "{second}"}}}}\n'
        f'arrivals: {{a: "{arrivals}"}}\nrouting: {{a: {{b: 1}}}}',
        format="queueing",
    )


@seeded(25)
def test_a_random_member_equals_the_brute_force_chain(seed):
    assert_solved(random_joint_state(seed), SOLVER)


@seeded(25)
def test_a_nudged_member_is_certified_only_if_it_still_factorises(seed):
    assert_honest_when_nudged(random_joint_state(seed), seed, SOLVER)


def test_the_papers_tandem_has_the_papers_form():
    first, second = np.ogrid[:300, :300]
    arrivals = np.concatenate(([1], np.cumprod((2 + 6 / np.arange(1, 600)) / 3)))
    weights = arrivals[first + second] * (3 / 4) ** second
    weights /= weights.sum()
    result = prodform.solve(TANDEM)
    assert (result.solver, result.states, result.accuracy) == (SOLVER, np.inf, "exact")
    means = {"first": (weights * first).sum(), "second": (weights * second).sum()}
    assert result.measures["mean"] == pytest.approx(means, rel=1e-9)


def test_a_divergent_series_has_no_steady_state():
    with pytest.raises(prodform.NoSteadyState):
        prodform.solve(tandem("3.5 + 6 / (1 + a + b)"), solvers=SOLVER)


def test_arrivals_that_die_away_give_a_finite_set():
    assert_solved(tandem("max(0, 5 - a - b)"), SOLVER)


def test_stations_may_share_one_processor():
    result = prodform.solve(tandem("1", "3 * a / (a + b)", "4 * b / (a + b)"), solvers=SOLVER)
    idle = 1 - 1 / 3 - 1 / 4
    assert result.measures["mean"] == pytest.approx({"a": 1 / 3 / idle, "b": 1 / 4 / idle})


def test_a_closed_network_may_leave_one_station_implicit():
    builder = prodform.Builder()
    builder.counter("a"), builder.counter("b")
    builder.event("submit", "(6 - a - b) / 2", "a + b < 6", {"a": "a + 1"})
    builder.event("pass", 3, "a > 0", {"a": "a - 1", "b": "b + 1"})
    builder.event("finish", 2, "b > 0", {"b": "b - 1"})
    assert_solved(builder.build(), SOLVER)


def test_a_speed_that_only_one_station_feels_is_declined():
    attempt = refusal(tandem(first="3 + a + b"), SOLVER)
    assert attempt["close"]
    assert "depends on a + b" in attempt["reason"]
