"""Changes of spelling and scale, through the whole pipeline, change neither verdict nor means."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import prodform
from prodform.expr import substitute, var
from prodform.ir import Measure
from support import forms
from support.proving import hop, model_of, queue


def with_rules(model, change):
    """Each rule replaced by some others; `change` also learns whether it is in the first part."""
    events = [
        event._replace(
            parts=tuple(
                tuple(new for rule in part for new in change(rule, place == 0))
                for place, part in enumerate(event.parts)
            )
        )
        for event in model.events
    ]
    return replace(model, events=tuple(events))


def reordered(model):
    events = [event._replace(parts=event.parts[::-1]) for event in model.events[::-1]]
    return replace(model, automata=model.automata[::-1], events=tuple(events))


def renamed(model):
    """The names sort the other way round, and one is `n`, which factors use too."""
    names = dict(zip(sorted(model.index), "nmlkjih", strict=False))
    variables = {old: var(new) for old, new in names.items()}

    def change(rule, _):
        guard, weight = (substitute(expr, variables) for expr in rule[:2])
        updates = tuple((names[name], substitute(new, variables)) for name, new in rule.updates)
        return [rule._replace(guard=guard, weight=weight, updates=updates)]

    return replace(
        with_rules(model, change),
        automata=tuple(own._replace(name=names[own.name]) for own in model.automata),
        measures=tuple(Measure("mean", old, new) for old, new in variables.items()),
    )


def scaled(model, by):
    return with_rules(
        model, lambda rule, first: [rule._replace(weight=rule.weight * (by if first else 1))]
    )


def split_by_rate(model):
    shares = 0.3, 0.7
    return replace(model, events=tuple(e for by in shares for e in scaled(model, by).events))


def split_by_guard(model):
    test = var(model.automata[0].name) >= 2
    halves = (
        with_rules(model, lambda rule, _, case=case: [rule._replace(guard=rule.guard & case)])
        for case in (test, ~test)
    )
    first, second = (half.events[0] for half in halves)
    return replace(model, events=(first, second, *model.events[1:]))


CHANGES = {
    "reordered": reordered,
    "renamed": renamed,
    "slower": lambda model: scaled(model, 1e-9),
    "faster": lambda model: scaled(model, 1e9),
    "split by rate": split_by_rate,
    "split by guard": split_by_guard,
}


def closed_ring(customers, *rates):
    hops = (hop(a, b, rate) for a, b, rate in zip("abc", "bca", rates, strict=True))
    return model_of({"a": (customers, customers), "b": customers, "c": customers}, *hops)


def tandem(arrivals, first, second, high=None):
    room = (True, "true") if high is None else (f"a < {high}", f"b < {high}")
    events = queue("a", arrivals, 0, room[0])[0], hop("a", "b", first, room[1])
    return model_of({"a": high, "b": high}, *events, queue("b", 0, second)[1])


def drawn(family):
    return forms.FAMILIES[family](np.random.default_rng(5)).model


MODELS = {
    "tandem": lambda: tandem(1, 2, "min(b, 3)"),
    "blocking tandem": lambda: tandem(1, 2, 3, high=3),
    "large ring": lambda: closed_ring(5000, 2, "min(b, 3)", "0.01 * c"),
    **{
        family: lambda family=family: drawn(family)
        for family in ("signals", "limited network", "truncation", "agents", "competition")
    },
}


@cache
def solved(name):
    model = MODELS[name]()
    return model, prodform.solve(model)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", MODELS)
def test_verdict_and_means_stay(name, change):
    model, before = solved(name)
    after = prodform.solve(CHANGES[change](model))
    assert before.product_form is (name != "blocking tandem")
    assert (after.product_form, after.accuracy) == (before.product_form, "exact")
    assert after.states == before.states
    assert after.measures["mean"] == pytest.approx(before.measures["mean"], rel=1e-8)


def test_a_load_of_six_nines():
    means = prodform.solve(tandem(0.999999, 1, 2)).measures["mean"]
    assert means == pytest.approx({"a": 999_999, "b": 0.999999 / 1.000001}, rel=1e-8)


def test_a_load_of_six_nines_with_negative_customers():
    signal = 1, True, {"q": "max(q - 1, 0)"}
    result = prodform.solve(model_of({"q": None}, *queue("q", 2 * 0.999999, 1), signal))
    assert result.measures["mean"]["q"] == pytest.approx(999_999, rel=1e-8)


def test_a_load_that_doubles_cannot_tell_from_1_gets_no_exact_figure():
    with pytest.raises((prodform.Rejected, prodform.LimitError)):
        prodform.solve(tandem(1 - 1e-11, 1, 2), require="exact")


def test_rates_twelve_orders_apart_in_an_open_network():
    means = prodform.solve(tandem(1e-6, 1e6, 2e-6)).measures["mean"]
    assert means == pytest.approx({"a": 1e-12, "b": 1}, rel=1e-8, abs=0)


def test_rates_twelve_orders_apart_in_a_closed_network():
    means = prodform.solve(closed_ring(2000, 1e-6, 1e6, 2e-6)).measures["mean"]
    assert means == pytest.approx({"a": 1999, "b": 1e-12, "c": 1}, rel=1e-8, abs=0)


def test_a_phase_twelve_orders_slower_than_its_queue():
    phases = (1e-6, "p = 0", {"p": 1}), (3e-6, "p = 1", {"p": 0})
    model = model_of({"p": 1, "q": None}, *phases, *queue("q", "1e6 * (1 + p)", "2e6 * (1 + p)"))
    result = prodform.solve(model)
    assert result.product_form
    assert result.measures["mean"] == pytest.approx({"p": 0.25, "q": 1}, rel=1e-8)


def test_a_population_of_100_000():
    # With the bottleneck never idle, the others are an open queue and a Poisson delay.
    result = prodform.solve(closed_ring(100_000, 2, 5, "1e-4 * c"))
    assert (result.accuracy, result.states) == ("exact", math.comb(100_002, 2))
    right = {"a": 80_000 - 2 / 3, "b": 2 / 3, "c": 20_000}
    assert result.measures["mean"] == pytest.approx(right, rel=1e-8)
