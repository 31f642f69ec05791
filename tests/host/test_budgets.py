"""`--timeout` and `--max-states` hold inside every solver and the check."""

import math
import traceback
from unittest.mock import patch

import pytest

import prodform
from prodform.plugin import Budget
from support.commands import EXAMPLES

MODELS = {
    "rcat": "yaml/signals.yaml",
    "san-kernel": "papers/fourneau-two-by-two.sm",
    "boucherie": "papers/fourneau-competition.sm",
    "modulation": "papers/fourneau-phases.yaml",
    "bcmp": "prism/workshop.sm",
    "erlang": "yaml/trunks.yaml",
    "complex-balance": "prism/workshop.sm",
    "joint-state": "papers/balsamo-marin-tandem.yaml",
    "brandwajn": "yaml/admission.yaml",
    "expected-rates": "prism/tandem.sm",
    "numerical": "prism/tandem.sm",
}


def late_inside(package):
    """A context in which the time is up only for code that runs within this package."""
    tick = Budget.tick

    def look(budget, doing=""):
        modules = (frame.f_globals["__name__"] for frame, _ in traceback.walk_stack(None))
        is_inside = any(module.startswith(package) for module in modules)
        tick(Budget(deadline=-math.inf) if is_inside else budget, doing)

    return patch.object(Budget, "tick", look)


def test_every_solver_has_a_model_here():
    assert list(MODELS) == [solver.name for solver in prodform.Host().solvers if solver.is_built_in]


@pytest.mark.parametrize("solver", MODELS)
def test_a_solver_looks_at_the_clock_and_lets_the_timeout_through(solver):
    late = late_inside(f"prodform_plugins.{solver.replace('-', '_')}")
    with late, pytest.raises(prodform.LimitError, match=f"'{solver}' was running"):
        prodform.solve(EXAMPLES / MODELS[solver], solvers=solver, timeout=1000)


@pytest.mark.parametrize(
    "name", ["prism/workshop.sm", "petri/inspection.PNPRO", "yaml/signals.yaml"]
)
def test_the_check_looks_at_the_clock(name):
    with late_inside("prodform._check"), pytest.raises(prodform.LimitError, match="--timeout"):
        prodform.solve(EXAMPLES / name, timeout=1000)


@pytest.mark.parametrize("name", sorted(set(MODELS.values())))
def test_no_more_states_are_listed_than_the_budget_allows(name):
    from prodform.views.chains import Chain

    sizes, make = [], Chain.__init__

    def record(chain, *arguments, **options):
        make(chain, *arguments, **options)
        sizes.append(chain.size)

    with patch.object(Chain, "__init__", record):
        for solver in MODELS:
            try:
                prodform.solve(EXAMPLES / name, solvers=solver, max_states=3)
            except prodform.LimitError as error:
                assert error.attempts
    assert max(sizes, default=0) <= 3
