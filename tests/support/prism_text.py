"""Reading PRISM text, with our importer and with Storm."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from prodform.expr import where
from prodform.ir import Measure, validate
from prodform.plugin import Source
from prodform_adapters.prism import prodform_import_model


def read(text, properties=None, **constants):
    extra = None if properties is None else Source("model.props", properties)
    source = Source("model.sm", text, expected=True, constants=constants, properties=extra)
    model = prodform_import_model(source)
    validate(model)
    return model


def as_storm_counts(model):
    """Unlike PRISM, Storm gives a deadlocked state no state reward."""
    live = model.total_weight > 0
    measures = [
        measure._replace(value=where(live, measure.value, 0))
        if isinstance(measure, Measure) and not measure.value.is_test
        else measure
        for measure in model.measures
    ]
    return replace(model, measures=tuple(measures))


def storm_solution(text):
    """The size of the chain that Storm builds, and its long-run label probabilities and rewards.

    Storm's own solver is iterative and loose, so its matrix is solved here, by repeated squaring.
    """
    stormpy = pytest.importorskip("stormpy")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(text, encoding="utf-8")
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    options = stormpy.BuilderOptions()
    options.set_build_all_labels()
    options.set_build_all_reward_models()
    chain = stormpy.build_model(program, options=options)

    size = chain.nr_states
    rates = np.zeros((size, size))
    for state in range(size):
        for entry in chain.transition_matrix.get_row(state):
            rates[state, entry.column] += entry.value
    exits = rates.sum(axis=1)
    step = np.eye(size) + (rates - np.diag(exits)) / (2 * exits.max() or 1)
    for _ in range(50):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    share = step[list(chain.initial_states)].mean(axis=0)

    labels = {
        name: share[list(chain.labeling.get_states(name))].sum()
        for name in chain.labeling.get_labels()
    }
    rewards = {}
    for name, reward in chain.reward_models.items():
        earned = np.zeros(size)
        if reward.has_state_rewards:
            earned += reward.state_rewards
        if reward.has_state_action_rewards:
            earned += exits * reward.state_action_rewards
        rewards[name] = share @ earned
    return size, labels, rewards
