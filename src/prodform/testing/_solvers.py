"""The contract for solvers: be right or decline, and do the same every time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from prodform._host import api
from prodform._host.registry import Host, Plugin
from prodform._result import Result
from prodform.errors import ProdformError
from prodform.ir import Builder, Model
from prodform.testing._contract import hosted, require
from prodform.testing._families import FAMILIES, near_miss, random_model
from prodform.testing._oracle import BruteForce, brute_force

_RELATIVE, _ABSOLUTE = 1e-8, 1e-11
_FAULTS = {
    "failed": "it failed",
    "rejected": "it proposed a wrong certificate",
    "unchecked": "the host could not confirm its claim",
    "unstable": "it calls a finite model overloaded",
}
_truth = lru_cache(maxsize=128)(brute_force)


def check_solver(
    solver: object, models: Iterable[Model] = (), *, seeds: int = 1, guesses: bool = False
) -> None:
    """Hold a solver to the contract, and raise `AssertionError` at the first breach.

    `solver` is a module, an object, or an installed solver's name. It must answer `models`, which
    are small models of its own family. It must be right or decline on their near misses, on
    `seeds` models of every family with theirs, and on some awkward models. Only a solver that
    `guesses`, and leaves the test to the host, may have a certificate rejected there.
    """
    host, plugin = hosted(solver, "solvers")
    own = list(models)
    for model in own:
        _hold(host, plugin, model, ())
    excused = ("declined", "rejected") if guesses else ("declined",)
    missed = [near_miss(model, seed) for model in own for seed in range(2 * seeds)]
    for model in (*missed, *_standard(seeds)):
        _hold(host, plugin, model, excused)


@lru_cache(maxsize=1)
def _standard(seeds: int) -> tuple[Model, ...]:
    drawn = [random_model(family, seed) for family in FAMILIES for seed in range(seeds)]
    return (*drawn, *map(near_miss, drawn), *_awkward())


def _awkward() -> Iterator[Model]:
    """Ordinary input that a solver's author may not have thought of."""
    for name in ("no events", "a deadlock", "two closed classes", "an immediate event"):
        builder = Builder(name)
        x = builder.counter("x", 2, low=-2, initial=0)
        if name != "no events":
            builder.event("up", 2, (x >= 0) & (x < 2), {"x": x + 1})
        if name == "two closed classes":
            builder.event("down", 1, (x <= 0) & (x > -2), {"x": x - 1})
            builder.event("back", 3, x.eq(2), {"x": 1})
        if name == "an immediate event":
            builder.event("reset", 1, x.eq(2), {"x": 0}, priority=1)
        yield builder.build()


def _hold(host: Host, solver: Plugin, model: Model, excused: tuple[str, ...]) -> None:
    """`excused` are the outcomes by which the solver may leave the model unanswered."""

    def expect(condition: object, fault: str) -> None:
        require(condition, f"on the model '{model.name}', {fault}")

    result, printed = _run(host, solver, model)
    attempts = printed.get("attempts", ())
    for attempt in attempts:
        outcome, reason = attempt["outcome"], attempt["reason"]
        expect(outcome in excused or outcome not in _FAULTS, f"{_FAULTS.get(outcome)}: {reason}")
        expect(reason.strip(), "it declined without a reason")
    expect(_run(host, solver, model)[1] == printed, "a second run gave another result")
    if result is None:
        expect(excused, f"it gave no answer: {printed['error']['message']}")
    else:
        _compare(result, _truth(model), expect)


def _run(host: Host, solver: Plugin, model: Model) -> tuple[Result | None, dict[str, Any]]:
    try:
        result = api.solve(model, solvers=[solver.name], host=host)
    except ProdformError as error:
        return None, error.to_dict()
    return result, result.to_dict()


def _compare(result: Result, truth: BruteForce, expect: Callable[[object, str], None]) -> None:
    """Approximations, and bounds of a decomposition, promise nothing about the true figures."""
    for kind, values in result.measures.items():
        for name, value in values.items():
            true = truth.measures[kind][name]
            if result.accuracy == "exact":
                close = math.isclose(value, true, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
                expect(close, f"it gives {value!r} as the exact {kind}.{name}, which is {true!r}")
    for kind, pairs in (result.bounds or {}).items() if result.bounds_of == "model" else ():
        for name, (low, high) in pairs.items():
            true = truth.measures[kind][name]
            slack = _RELATIVE * abs(true) + _ABSOLUTE
            fault = f"its bounds [{low!r}, {high!r}] miss {kind}.{name}, which is {true!r}"
            expect(low - slack <= true <= high + slack, fault)
    if result.accuracy == "exact" and result._distribution is not None:
        for name, column in zip(result.model.index, np.array(truth.states).T, strict=True):
            first, chances = result._distribution.marginal(name)
            places = np.concatenate((column, first + np.arange(chances.size)))
            gaps = np.bincount(places - places.min(), np.append(truth.probabilities, -chances))
            expect(np.abs(gaps).max() <= _RELATIVE, f"its marginal of {name} is wrong")
