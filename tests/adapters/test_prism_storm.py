"""Random PRISM models mean to us what they mean to Storm."""

import pytest

from prodform.testing import brute_force
from support.prism_text import as_storm_counts, read, storm_solution
from support.random_prism import ACTIONS, RANGES, random_model


def assert_agrees_with_storm(text):
    size, labels, rewards = storm_solution(text)
    model = read(text, '"init": S=? ["init"]; "deadlock": S=? ["deadlock"]')
    ours = brute_force(as_storm_counts(model))
    measures = ours.measures
    assert len(ours.states) == size
    assert measures["probability"] | measures["property"] == pytest.approx(labels, abs=1e-9)
    assert measures["reward"] == pytest.approx(rewards, abs=1e-9)
    for name in rewards:
        if name in RANGES or name in ACTIONS:
            kind = "mean" if name in RANGES else "throughput"
            assert measures[kind][name] == pytest.approx(rewards[name], abs=1e-9)


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("seed", range(25))
def test_random_models(seed, kind):
    assert_agrees_with_storm(random_model(seed, kind))
