"""The public test kit: every built-in keeps the contract, and faulty plugins do not."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import prodform
from prodform.plugin import Answer, Certificate, Declined, Factor
from prodform.testing import (
    FAMILIES,
    brute_force,
    check_adapter,
    check_solver,
    near_miss,
    random_model,
)
from support.plugins import adapter, prover, solver

EXAMPLES = Path(__file__).parents[2] / "examples"
HOST = prodform.Host()
OWN_FAMILIES = {
    "rcat": ["agents"],
    "san-kernel": ["kernels", "discrete-kernels"],
    "boucherie": ["competition"],
    "modulation": ["modulated"],
    "bcmp": ["closed-network"],
    "erlang": ["loss-network"],
    "complex-balance": ["reactions", "truncation"],
    "joint-state": ["joint-state"],
    "expected-rates": ["agents"],
    "numerical": ["closed-network"],
}
SAMPLES = {
    "prism": "prism/workshop.sm",
    "pepa": "pepa/printer.pepa",
    "petri": "petri/buffer.xml",
    "queueing": "yaml/admission.yaml",
    "jmva": "jmva/help-desk.jmva",
    "automata": "automata/breakdowns.yaml",
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_model_has_a_form_and_its_near_miss_another_steady_state(family):
    model = random_model(family, 1)
    assert prodform.check(model, solvers="numerical").product_form
    before, after = brute_force(model), brute_force(near_miss(model, 1, by=0.5))
    assert before.states == after.states
    assert np.abs(after.probabilities / before.probabilities - 1).max() > 1e-4


def test_a_near_miss_has_no_form():
    assert prodform.check(near_miss(random_model("agents"))).product_form is False


def test_sizes_reach_the_generator_and_a_wrong_family_is_named():
    assert len(random_model("kernels", count=7).automata) == 7
    with pytest.raises(prodform.InputError, match="did you mean 'agents'"):
        random_model("agent")


@pytest.mark.parametrize("name", [own.name for own in HOST.solvers if own.is_built_in])
def test_built_in_solvers_keep_the_contract(name):
    models = [random_model(family) for family in OWN_FAMILIES.get(name, ())]
    check_solver(name, models, guesses=name == "expected-rates")


@pytest.mark.parametrize("name", [own.name for own in HOST.adapters if own.is_built_in])
def test_built_in_adapters_keep_the_contract(name):
    check_adapter(name, {EXAMPLES / SAMPLES[name]: {}})


def scaled(model, times):
    measures = brute_force(model).measures
    return {kind: {n: v * times for n, v in own.items()} for kind, own in measures.items()}


def tight_bounds(model):
    figures = scaled(model, 1.01)
    pairs = {kind: {n: (v, v) for n, v in own.items()} for kind, own in figures.items()}
    return Answer("bounds", figures, bounds=pairs, bounds_of="model")


def uniform_but_right_on_average(model, context):
    return Answer("exact", scaled(model, 1), context.weigh(Certificate([])))


RUNS = itertools.count()
FAULTY_SOLVERS = {
    "wrong certificate": prover(lambda model: Certificate([Factor("x0", ratio=0.5)])),
    "ZeroDivisionError": prover(lambda model: 1 / 0),
    "returned a str": prover(lambda model: "yes"),
    "without a reason": prover(lambda model: Declined("")),
    "second run": prover(lambda model: Declined(f"run {next(RUNS)}")),
    "as the exact": solver(lambda model: Answer("exact", scaled(model, 1 + 1e-6))),
    "bounds .* miss": solver(tight_bounds),
    "marginal of x0": solver(uniform_but_right_on_average),
    "'no events', it failed": prover(lambda model: Declined(model.events[0].label)),
    "implements no hook": object(),
    "not among the solvers": "prism",
}


@pytest.mark.parametrize("fault", FAULTY_SOLVERS)
def test_faulty_solvers_break_the_contract(fault):
    with pytest.raises(AssertionError, match=fault):
        check_solver(FAULTY_SOLVERS[fault])


def test_a_solver_must_answer_its_own_models():
    idle = prover(lambda model: Declined("not today"))
    check_solver(idle, seeds=0)
    with pytest.raises(AssertionError, match=r"no answer.*not today"):
        check_solver(idle, [random_model("agents")])


def read_switch(source, *, checks_constants=True, reports=ValueError):
    """A two-state chain from the text `switch UP DOWN`."""
    if not source.text.startswith("switch"):
        return None
    if checks_constants:
        source.check_constants(())
    try:
        _, up, down = source.text.split()
        up, down = float(up), float(down)
    except reports:
        raise prodform.InputError("write `switch UP DOWN`") from None
    builder = prodform.Builder()
    builder.counter("on", 1)
    builder.event("flip", f"on = 0 ? {up} : {down}", True, {"on": "1 - on"})
    return builder.build()


def edited(source, rate):
    return replace(source, text=source.text.replace("3", rate))


def unpicklable(source):
    model = read_switch(source)
    return model and replace(model, hints=(lambda: None,))


FAULTY_ADAPTERS = {
    "does not pass on letter.txt": lambda source: read_switch(replace(source, text="switch 1 3")),
    "does not read": lambda source: None,
    "returned a str": lambda source: "model",
    "unknown constant": lambda source: read_switch(source, checks_constants=False),
    "line 1, it raised ValueError": lambda source: read_switch(source, reports=()),
    "second reading": lambda source: read_switch(edited(source, f"3.{next(RUNS)}1")),
    "cannot be pickled": unpicklable,
    "should be 0.25": lambda source: read_switch(edited(source, "4")),
}


@pytest.fixture
def switch(tmp_path):
    path = tmp_path / "lamp.switch"
    path.write_text("switch 1 3\n")
    return {path: {"mean": {"on": 0.25}}}


def test_a_sound_adapter_keeps_the_contract(switch):
    check_adapter(adapter(read_switch), switch)


@pytest.mark.parametrize("fault", FAULTY_ADAPTERS)
def test_faulty_adapters_break_the_contract(fault, switch):
    with pytest.raises(AssertionError, match=fault):
        check_adapter(adapter(FAULTY_ADAPTERS[fault]), switch)
