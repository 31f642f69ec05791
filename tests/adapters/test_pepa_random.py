"""Random PEPA models against an interpreter that shares nothing with the adapter."""

import pytest

from prodform.errors import InputError
from prodform.expr import evaluate
from prodform.ir import validate
from prodform.plugin import Source
from prodform.testing import brute_force
from prodform_adapters.pepa import _offers, prodform_import_model
from support.pepa_interpreter import TooLarge, Undefined, long_run, random_model, source


def reaches_a_failed_assertion(model):
    names, states = list(model.index), [model.initial]
    seen = {tuple(model.initial.values())}
    for state in states:
        if not all(evaluate(assertion.test, state) for assertion in model.assertions):
            return True
        for event in model.events:
            targets = [state]
            for part in event.parts:
                rules = [rule for rule in part if evaluate(rule.guard, state)]
                changes = [{n: int(evaluate(e, state)) for n, e in r.updates} for r in rules]
                targets = [target | change for target in targets for change in changes]
            for target in targets:
                if (key := tuple(target[name] for name in names)) not in seen:
                    seen.add(key)
                    states.append(target)
    return False


def compare(seed):
    """Whether the model was "solved", "undefined" or "large", once the two have agreed."""
    definitions, system = random_model(seed)
    text = source(definitions, system)
    try:
        expected = long_run(definitions, system)
    except TooLarge:
        return "large"
    except Undefined:
        expected = None
    try:
        model = prodform_import_model(Source("random.pepa", text, expected=True))
    except InputError:
        assert expected is None, text
        return "undefined"
    validate(model)
    if model.assertions or expected is None:
        assert reaches_a_failed_assertion(model) == (expected is None), text
    if expected is None:
        return "undefined"
    measures = brute_force(model).measures
    found = {(kind, name): value for kind in measures for name, value in measures[kind].items()}
    assert expected.keys() <= found.keys(), text
    assert found == pytest.approx({key: expected[key] for key in found}, abs=1e-9), text
    return "solved"


def test_random_models_agree_with_the_interpreter():
    outcomes = [compare(seed) for seed in range(200)]
    assert outcomes.count("solved") > 80
    assert outcomes.count("undefined") > 20


def test_partners_pooled_in_one_part_agree_too(monkeypatch):
    monkeypatch.setattr(_offers, "_SEPARATE_EVENTS", 1)
    assert [compare(seed) for seed in range(200, 280)].count("solved") > 30
