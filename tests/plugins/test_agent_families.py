"""Random members of each family against the brute-force chain, as they are and nudged."""

from functools import partial

import numpy as np
import pytest

from prodform.testing import _agents, brute_force
from support.solving import assert_matches_chain, assert_right_or_declined, attempt

FAMILIES = {
    "pairs": ("rcat", _agents.random_agents),
    "dominoes": ("rcat", partial(_agents.random_agents, count=4, states=2, domino=4)),
    "kernels": ("san-kernel", _agents.random_kernels),
    "slots": ("san-kernel", partial(_agents.random_kernels, states=3, time="discrete")),
    "competition": ("boucherie", _agents.random_competition),
    "phases": ("modulation", _agents.random_modulated),
}
SEEDS = range(6)

pytestmark = pytest.mark.parametrize("family", FAMILIES)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_member_is_certified(family, seed):
    solver, generate = FAMILIES[family]
    assert_matches_chain(generate(seed).model, solver)


def test_the_generator_knows_its_factors(family):
    model, factors = FAMILIES[family][1](0)
    chain = brute_force(model)
    states = dict(zip(model.index, np.array(chain.states).T, strict=True))
    weights = np.exp(sum(factor.log_weight(states) for factor in factors))
    assert weights / weights.sum() == pytest.approx(chain.probabilities, rel=1e-9)


def test_a_nudged_member_is_certified_only_if_it_still_factorises(family):
    solver, generate = FAMILIES[family]
    models = [_agents.nudged(generate(seed).model, seed, 1e-5) for seed in range(10)]
    for model in models:
        assert_right_or_declined(model, solver)
    assert any(attempt(model, solver)["outcome"] == "declined" for model in models)
