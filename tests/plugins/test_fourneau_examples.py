from pathlib import Path

import pytest

import prodform
from support.solving import assert_matches_chain, refusal

PAPERS = Path(__file__).parents[2] / "examples" / "papers"


def example(name, **constants):
    return prodform.load(PAPERS / f"fourneau-{name}", constants=constants)


@pytest.mark.parametrize("solver", ["san-kernel", "modulation"])
def test_two_by_two(solver):
    result = assert_matches_chain(example("two-by-two.sm"), solver)
    assert result.measures["mean"] == pytest.approx({"x1": 1 / 5, "x2": 3 / 8})


def test_two_by_two_needs_its_one_value_of_b():
    model = example("two-by-two.sm", b=0.5)
    assert "generators of x2" in refusal(model, "san-kernel")
    assert prodform.check(model).product_form is False


@pytest.mark.parametrize("solver", ["san-kernel", "modulation"])
def test_reducible_matrices(solver):
    result = assert_matches_chain(example("reducible.sm"), solver)
    assert result.states == 8
    assert result.measures["mean"]["rung"] == pytest.approx((4 + 2 * 2 + 3) / 15)


@pytest.mark.parametrize("solver", ["boucherie", "san-kernel"])
def test_two_chains_in_competition(solver):
    result = assert_matches_chain(example("competition.sm"), solver)
    assert result.states == 12
    assert result.measures["probability"]["owned"] == pytest.approx(2 * 6 * 3 / (81 - 9))


def test_jackson_and_g_network_phases():
    result = prodform.solve(example("phases.yaml"))
    assert (result.product_form, result.solver) == (True, "modulation")
    means = {name: result.measures["mean"][name] for name in "abc"}
    assert means == pytest.approx({"a": 1, "b": 2 / 3, "c": 1 / 3}, rel=1e-12)
    assert result.measures["probability"]["jackson"] == pytest.approx(0.75)


def test_the_acyclic_pair():
    result = assert_matches_chain(example("acyclic.pm"), "san-kernel")
    assert result.measures["probability"] == pytest.approx({"first": 1 / 6, "last": 1 / 6})


def test_the_cyclic_counter_example():
    model = example("cyclic.pm")
    assert "i, j read each other in a cycle" in refusal(model, "san-kernel")
    result = prodform.solve(model)
    assert result.product_form is False
    published = {"first": 0.1923, "last": 0.1690}
    assert result.measures["probability"] == pytest.approx(published, abs=5e-5)
