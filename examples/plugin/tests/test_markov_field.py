from pathlib import Path

import prodform_markov_field
import pytest

import prodform
from prodform.expr import add, call, where
from prodform.testing import check_solver, near_miss

ISING = Path(__file__).parents[1] / "ising.sm"


def potts(sites, colours):
    """Metropolis's dynamics on a line: each pair of equal neighbours doubles a state's weight."""
    builder = prodform.Builder(f"{sites} sites with {colours} colours")
    spins = [builder.counter(f"s{place}", colours - 1) for place in range(sites)]
    for place, spin in enumerate(spins):
        neighbours = [spins[other] for other in (place - 1, place + 1) if 0 <= other < sites]
        for colour in range(colours):
            gain = add(*(where(n.eq(colour), 1, 0) - where(n.eq(spin), 1, 0) for n in neighbours))
            builder.event("change", call("min", 1, 2**gain), spin.ne(colour), {f"s{place}": colour})
    builder.measure("probability", "agree", spins[0].eq(spins[1]))
    return builder.build()


def test_it_is_installed_at_its_place_in_the_order():
    names = [solver.name for solver in prodform.Host().solvers]
    assert names.index("joint-state") < names.index("markov-field") < names.index("numerical")


def test_it_keeps_the_contract():
    check_solver(prodform_markov_field, [potts(4, 2), potts(3, 3)])


def test_the_ising_ring_agrees_with_the_transfer_matrix():
    result = prodform.solve(prodform.load(ISING, constants={"w": 20}))
    assert (result.solver, result.check, result.states) == ("markov-field", "compositional", 2**32)
    t = (20 - 1) / (20 + 1)
    correlation = (t + t**31) / (1 + t**32)
    assert result.measures["probability"]["agree"] == pytest.approx((1 + correlation) / 2)


def test_a_line_too_long_to_list():
    result = prodform.solve(potts(30, 3))
    assert (result.solver, result.states) == ("markov-field", 3**30)
    assert result.measures["probability"]["agree"] == pytest.approx(2 / (2 + 1 + 1))


def test_the_built_in_solvers_leave_the_ring_undecided():
    built_in = [solver.name for solver in prodform.Host().solvers if solver.is_built_in]
    assert prodform.check(ISING, solvers=built_in).product_form is None


def test_a_near_miss_is_declined_with_the_reason():
    (attempt,) = prodform.check(near_miss(potts(4, 2)), solvers="markov-field").attempts
    assert "no factors give detailed balance" in attempt["reason"]
