from dataclasses import replace

import numpy as np
import pytest

from prodform import Builder
from prodform._check.diagnosis import blame
from prodform._check.exhaustive import check_exhaustive
from prodform._check.finding import Accepted, Refuted, Undecided
from prodform._check.refutation import check_refutation
from prodform.expr import parse
from prodform.ir import Parts
from prodform.plugin import Certificate, Factor, Refutation
from prodform.testing import brute_force
from support.chains import add_queue, listed, queue, ring, states_of, tandem


def check(model, *factors):
    return check_exhaustive(model, listed(model), Certificate(factors))


def test_a_closed_network_is_accepted_and_normalised():
    model = ring(6, [1, 2, 4])
    finding = check(model, Factor("q1", ratio=0.5), Factor("q2", ratio=0.25))
    assert (finding.method, finding.states) == ("exhaustive", 28)
    means = finding.distribution().measures(model)["mean"]
    assert means == pytest.approx(brute_force(model).measures["mean"], rel=1e-12)


@pytest.mark.parametrize("place", [0, 1, 2500, 5000])
def test_one_entry_wrong_by_a_millionth_is_refuted_however_rare(place):
    model, logs = queue(5000, 1, 1000), np.arange(5001) * np.log(1e-3)
    assert isinstance(check(model, Factor("n", logs)), Accepted)
    logs[place] += 1e-6
    assert abs(check(model, Factor("n", logs)).state["n"] - place) <= 1


def slow_and_fast():
    builder = Builder()
    add_queue(builder, "slow", 1, 1e-14, 2e-14)
    add_queue(builder, "fast", 3, 1, 1)
    return builder.build()


def test_a_wrong_weight_between_clusters_is_refuted():
    assert isinstance(check(slow_and_fast(), Factor("slow", ratio=0.5)), Accepted)
    assert "cluster of 4 states" in check(slow_and_fast(), Factor("slow", ratio=0.5001)).reason


def test_huge_logarithms_buy_no_allowance():
    model = queue(1, 1, 2)
    assert isinstance(check(model, Factor("n", [1e18, 1e18])), Refuted)
    assert not isinstance(check(model, Factor("n", [0, 1e18]), Factor("n", [1e18, 0])), Accepted)


def test_zeros_belong_on_transient_states_only():
    model = queue(2, 1, "n > 1 ? 2 : 0")
    assert isinstance(check(model, Factor.of("n", [0, 2, 1])), Accepted)
    assert "leaves for good" in check(model, Factor.of("n", [1e-30, 2, 1])).reason
    assert "keeps returning" in check(model, Factor.of("n", [0, 2, 0])).reason
    assert "undefined" in check(model, Factor("n", ratio=-1)).reason


def test_several_closed_classes_are_undecided():
    model = replace(queue(1, 0, 0), initial_test=parse("n >= 0"))
    assert isinstance(check(model), Undecided)


def test_blame_falls_on_the_event_that_is_off():
    builder = Builder()
    add_queue(builder, "a", 4, 1, 2)
    add_queue(builder, "b", 4, 1, "a == 3 & b == 4 ? 3.001 : 3")
    model = builder.build()
    form = Certificate([Factor("a", ratio=1 / 2), Factor("b", ratio=1 / 3)])
    assert blame(model, listed(model), form).action == "from b"
    model = queue(4, 1, 2)
    assert blame(model, listed(model), Certificate([Factor("n", ratio=0.5)])) is None


def refute(model, weights, distort=None):
    chain, oracle = listed(model), brute_force(model)
    states = states_of(chain)
    probabilities = oracle.probabilities[[oracle.states.index(state) for state in states]]
    if distort:
        probabilities *= [distort(*state) for state in states]
    witness = weights and np.array([weights.get(state, 0.0) for state in states])
    claim = Refutation(probabilities / probabilities.sum(), witness)
    return check_refutation(model, Parts(model), chain, claim)


SQUARE = {(0, 0): 1, (0, 1): -1, (1, 0): -1, (1, 1): 1}


def test_a_square_of_states_refutes_a_blocking_tandem():
    assert isinstance(refute(tandem(2, 1, [2, 3]), SQUARE), Refuted)


@pytest.mark.parametrize(
    ("weights", "distort"),
    [
        (SQUARE, None),
        ({(0, 0): 1, (1, 0): -1}, None),
        (SQUARE, lambda slow, fast: 1 + 1e-3 * slow * fast),
        (SQUARE, lambda slow, fast: 1 + slow),
        ({(0, 0): np.nan}, None),
        (None, None),
    ],
)
def test_nothing_refutes_a_true_product(weights, distort):
    assert isinstance(refute(slow_and_fast(), weights, distort), Undecided)


def test_a_witness_must_cancel_on_the_sums_that_are_read():
    builder = Builder()
    for name in "ab":
        add_queue(builder, name, 1, 1, "1 / (a + b)")
    assert isinstance(refute(builder.build(), SQUARE), Undecided)


def test_zeros_that_fit_no_product_refute():
    builder = Builder()
    builder.counter("a", 1)
    builder.counter("b", 1)
    builder.event("swap", 1, True, {"a": "1 - a", "b": "a"})
    assert refute(builder.build(), None).state == {"a": 0, "b": 0}
