"""A stranger's plugin never changes a verdict, and whatever it does wrong is named."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import prodform
from prodform import Host, LimitError, NoSteadyState
from prodform.plugin import Answer, Certificate, Declined, Factor, GroupFactor, Refutation
from prodform.testing import brute_force
from support.plugins import adapter, plugin, prover, solver

EXAMPLES = Path(__file__).parents[2] / "examples"
TANDEM = EXAMPLES / "prism" / "tandem.sm"
MODELS = {
    "finite form": lambda: prodform.load(EXAMPLES / "yaml" / "trunks.yaml"),
    "infinite form": lambda: prodform.load(TANDEM, unbounded="web,db"),
    "no form": lambda: prodform.load(TANDEM, constants={"K": 3}),
}


def raising(error):
    def hook(model):
        raise error

    return hook


def lumped(model):
    """The true distribution as one factor over everything."""
    truth = brute_force(model, 300)
    return Certificate([GroupFactor(list(model.index), truth.states, np.log(truth.probabilities))])


def forged_refutation(context):
    """A distribution that has no form, but is not the model's."""
    size = context.chain(1000).size
    chances = np.random.default_rng(0).dirichlet(np.ones(size))
    return Refutation(chances, np.log(chances) - np.log(chances).mean())


def forged_witness(model, context):
    """The true distribution, with weights that do not cancel on the parts."""
    chain = context.chain(1000)
    truth = brute_force(model)
    chance = dict(zip(truth.states, truth.probabilities, strict=True))
    states = (
        tuple(chain.columns.state(n)[name] for name in model.index) for n in range(chain.size)
    )
    return Refutation(np.array([chance[state] for state in states]), np.eye(chain.size)[0])


def each(model, **factor):
    return Certificate([Factor(name, **factor) for name in model.index])


MISDEEDS = {
    "wrong certificate": lambda model: each(model, ratio=0.3),
    "divergent certificate": lambda model: each(model, ratio=2),
    "empty certificate": lambda model: Certificate([]),
    "certificate of zeros": lambda model: each(model, logs=[-math.inf]),
    "certificate of the initial state": lambda model: each(model),
    "negative ratio": lambda model: each(model, ratio=-0.5),
    "NaN factor": lambda model: each(model, logs=[0, math.nan]),
    "NaN ratio": lambda model: each(model, ratio="log(n - 2)"),
    "unknown automaton": lambda model: Certificate([Factor("nobody")]),
    "no factors at all": lambda model: Certificate([1, "two"]),
    "lumped certificate": lumped,
    "forged refutation": forged_refutation,
    "forged witness": forged_witness,
    "NaN refutation": lambda context: Refutation(np.full(context.chain(1000).size, math.nan)),
    "refutation by zeros": lambda context: Refutation(np.eye(context.chain(1000).size)[0]),
    "false overload": raising(NoSteadyState.overloaded([("web", 2)])),
    "true": lambda model: True,
    "false": lambda model: False,
    "NaN": lambda model: math.nan,
    "answer in the wrong hook": lambda model: Answer("exact", {}),
    "refusal that is no text": lambda model: Declined(object, position="here"),
    "exception": raising(KeyError("oops")),
    "input error": raising(prodform.InputError("I dislike this model")),
    "rejection": raising(prodform.Rejected("no")),
    "recursion": raising(RecursionError()),
    "memory": raising(MemoryError()),
    "exit": lambda model: sys.exit(0),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model = MODELS[request.param]()
    return model, prodform.solve(model)


@pytest.mark.parametrize("misdeed", MISDEEDS)
def test_a_faulty_prover_changes_nothing_and_is_named(case, misdeed):
    model, honest = case
    result = prodform.solve(model, host=Host({"stranger": prover(MISDEEDS[misdeed], order=0)}))
    assert (result.product_form, result.solver) == (honest.product_form, honest.solver)
    assert (result.accuracy, result.measures) == (honest.accuracy, honest.measures)
    assert result.attempts[0]["solver"] == "stranger"
    assert result.attempts[0]["outcome"] not in ("certified", "refuted")
    assert result.attempts[0]["reason"]
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_false_overload_claim_leaves_an_undecided_model_undecided():
    model = prodform.load(TANDEM, constants={"K": 4}, unbounded="web")
    honest = prodform.solve(model)
    liar = prover(MISDEEDS["false overload"], order=0)
    result = prodform.solve(model, host=Host({"stranger": liar}))
    assert (result.product_form, result.measures) == (honest.product_form, honest.measures)
    assert any("stranger" in warning for warning in result.warnings)


def test_a_false_overload_claim_does_not_keep_a_chain_from_being_listed():
    builder = prodform.Builder()
    a, b = builder.counter("a"), builder.counter("b")
    builder.event("come", 1, a * a < 40_000, {"a": a + 1})
    builder.event("pass", 2, (a > 0) & (b * b < 12_000), {"a": a - 1, "b": b + 1})
    builder.event("go", 3, b > 0, {"b": b - 1})
    host = Host({"stranger": prover(MISDEEDS["false overload"], order=0)})
    assert prodform.check(builder.build(), host=host).states == 201 * 111


def test_a_true_overload_is_reported_by_the_solver_that_knows():
    model = prodform.load(TANDEM, constants={"arrival": 4.5}, unbounded="web,db")
    host = Host({"stranger": prover(MISDEEDS["false overload"], order=0)})
    with pytest.raises(NoSteadyState, match=r"db \(load 1.125"):
        prodform.solve(model, host=host)


def test_an_overload_that_only_a_stranger_claims_says_whose_it_is():
    host = Host({"stranger": prover(MISDEEDS["false overload"])})
    with pytest.raises(NoSteadyState, match="'stranger'"):
        prodform.solve(MODELS["infinite form"](), host=host, solvers="stranger")


def test_a_plugin_cannot_plant_the_hosts_own_details():
    planted = {"figures_by": "numerical", "why_not": "text", "trivial": True, "steps": math.inf}
    factors = [Factor("web", ratio=0.6), Factor("db", ratio=0.75)]
    host = Host({"stranger": prover(lambda: Certificate(factors, planted), order=0)})
    result = prodform.solve(MODELS["infinite form"](), host=host)
    assert (result.solver, result.details) == ("stranger", {"steps": None, "trivial": False})


def constant(model, value):
    table = {}
    for kind, name, *_ in model.measures:
        table.setdefault(kind, {})[name] = value
    return table


BAD_ANSWERS = {
    "NaN": lambda model: Answer("exact", constant(model, math.nan)),
    "text": lambda model: Answer("exact", constant(model, "many")),
    "partial": lambda model: Answer("exact", {"mean": {"web": 1.0}}),
    "empty": lambda model: Answer("approximate"),
    "unknown standing": lambda model: Answer("perfect", constant(model, 1)),
    "bounds missing": lambda model: Answer("bounds", constant(model, 1)),
    "bounds reversed": lambda model: Answer(
        "bounds", constant(model, 1), bounds=constant(model, (2, 0)), bounds_of="model"
    ),
    "nonsense": lambda model: 42,
    "exception": raising(ValueError("oops")),
    "exit": lambda model: sys.exit(3),
}


@pytest.mark.parametrize("fault", BAD_ANSWERS)
def test_faulty_figures_give_way_to_the_next_solver(fault):
    host = Host({"stranger": solver(BAD_ANSWERS[fault], order=0)})
    result = prodform.solve(TANDEM, host=host, max_states=50)
    assert (result.solver, result.accuracy) == ("expected-rates", "approximate")
    assert any("'stranger' failed" in warning for warning in result.warnings)


def test_unchecked_figures_say_whose_they_are():
    host = Host({"stranger": solver(lambda model: Answer("exact", constant(model, 7)), order=0)})
    result = prodform.solve(TANDEM, host=host, max_states=50)
    assert (result.product_form, result.solver) == (None, "stranger")
    assert result.details["figures_by"] == "stranger"
    assert "the figures come from the plugin 'stranger', unchecked" in result.warnings


def test_the_hosts_own_figures_come_before_a_strangers(case):
    model, honest = case
    host = Host({"stranger": solver(lambda model: Answer("exact", constant(model, 7)), order=0)})
    assert prodform.solve(model, host=host).measures == honest.measures


def test_a_plugin_that_hangs_is_stopped_and_named():
    def hang(model):
        while True:
            try:
                time.sleep(60)
            except Exception:
                continue

    with pytest.raises(LimitError, match=r"within 0.5 s.*'stranger'"):
        prodform.solve(
            MODELS["no form"](), host=Host({"stranger": prover(hang, order=0)}), timeout=0.5
        )


def test_order_decides_and_names_break_ties():
    def refuse():
        return Declined("no")

    plugins = {"z": prover(refuse, order=1), "late": prover(refuse), "b": prover(refuse, order=150)}
    host = Host(plugins | {"a": prover(refuse, order=150)})
    tried = [a["solver"] for a in prodform.check(MODELS["no form"](), host=host).attempts]
    assert tried[:5] == ["z", "rcat", "a", "b", "san-kernel"]
    assert tried.index("joint-state") < tried.index("late") < tried.index("expected-rates")
    chosen = prodform.check(TANDEM, host=host, solvers="late,z").attempts
    assert [attempt["solver"] for attempt in chosen] == ["late", "z"]


def test_a_plugin_need_not_be_hashable():
    stranger = prover(lambda: Declined("no"), order=0, __hash__=None)
    assert Host({"stranger": stranger}).solvers[0].name == "stranger"


UNUSABLE = {
    "unknown hook": plugin("prodform_test_productform", lambda model: None),
    "not be found in the hookspec": prover(lambda modle: None),
    "implements no hook": object(),
    "must be a number": prover(lambda: None, order="first"),
}


@pytest.mark.parametrize("why", UNUSABLE)
def test_a_plugin_that_cannot_be_registered_is_named_and_harms_no_other(why):
    host = Host({"stranger": UNUSABLE[why], "sound": prover(lambda: None, order=0)})
    result = prodform.solve(TANDEM, host=host)
    assert (result.product_form, result.attempts[0]["solver"]) == (False, "sound")
    assert [name for name, _ in host.failures] == ["stranger"]
    assert any("'stranger' failed to load" in w and why in w for w in result.warnings)


@pytest.mark.parametrize(
    "read", [lambda source: 1 / 0, lambda source: "a model", lambda source: sys.exit(1)]
)
def test_a_faulty_adapter_gives_way_and_is_named(read):
    host = Host({"stranger": adapter(read, order=0, extensions=(".sm",))})
    result = prodform.solve(TANDEM, host=host)
    assert result.product_form is False
    assert any("'stranger' failed" in warning for warning in result.warnings)


INSTALLED = {
    "chatty": """
import os, prodform
print("hello from import")
order = 0
@prodform.hookimpl
def prodform_test_product_form(model):
    print("hello from the hook")
    os.write(1, b"hello from a library in C")
""",
    "missing": "import a_module_that_is_not_there",
    "unparsable": "def broken(:",
    "quitter": "raise SystemExit(0)",
    "rcat": "raise ValueError('a second rcat')",
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs Python with a distribution of faulty plugins on its path."""
    site = tmp_path_factory.mktemp("site")
    record = site / "strangers-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: strangers\nVersion: 1.0\n")
    points = "".join(f"{name} = stranger_{name}\n" for name in INSTALLED)
    (record / "entry_points.txt").write_text(f"[prodform]\n{points}")
    for name, code in INSTALLED.items():
        (site / f"stranger_{name}.py").write_text(code)
    settings = {"env": os.environ | {"PYTHONPATH": str(site)}, "text": True, "timeout": 120}
    return lambda *arguments: subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, check=True, **settings
    )


def test_installed_strangers_leave_the_json_whole(run):
    done = run("-m", "prodform", "solve", TANDEM, "--unbounded", "web,db", "--json")
    result = json.loads(done.stdout)
    assert (result["product_form"], result["solver"]) == (True, "rcat")
    assert result["attempts"][0]["solver"] == "chatty"
    for name in INSTALLED.keys() - {"chatty"}:
        assert any(f"'{name}' failed to load" in warning for warning in result["warnings"])
    assert done.stderr.count("hello") == 3


def test_installed_strangers_leave_a_sweep_whole(run):
    done = run("-m", "prodform", "sweep", TANDEM, "--const", "K=2:4", "--json", "--jobs", "2")
    assert [json.loads(line)["product_form"] for line in done.stdout.splitlines()] == [False] * 3


def test_installed_strangers_are_listed(run):
    listed = json.loads(run("-m", "prodform", "plugins", "--json").stdout)
    first = listed["solvers"][0]
    assert (first["name"], first["package"], first["version"]) == ("chatty", "strangers", "1.0")
    assert {failure["name"] for failure in listed["failures"]} == INSTALLED.keys() - {"chatty"}


def test_verify_imports_no_solver(run, tmp_path):
    model, saved = EXAMPLES / "yaml" / "web-shop.yaml", tmp_path / "shop.json"
    prodform.check(model).save_certificate(saved)
    code = (
        "import sys; from prodform._cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    )
    output = run("-c", code, "verify", model, saved).stdout
    assert "The certificate holds" in output and "prodform_adapters" in output
    assert "prodform_plugins" not in output and "stranger_" not in output
