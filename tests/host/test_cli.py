"""The commands, their options and their exit codes."""

import re
import sys

import pytest

import prodform
from prodform._cli.arguments import build
from support.commands import EXAMPLES, QUEUE, run, saved, with_solver

WORKSHOP, TANDEM = EXAMPLES / "prism/workshop.sm", EXAMPLES / "prism/tandem.sm"
DIMERS, RATES = EXAMPLES / "petri/dimers.pnml", EXAMPLES / "petri/dimers-rates.yaml"
ADMISSION = EXAMPLES / "yaml/admission.yaml"


@pytest.fixture
def queue(tmp_path):
    return saved(tmp_path, "queue.yaml", QUEUE)


def mean(outcome, name="desk"):
    assert outcome.code == 0, outcome
    return pytest.approx(outcome.json["measures"]["mean"][name])


def test_a_person_sees_the_verdict_then_the_form_then_the_figures(queue):
    code, out, err = run("solve", queue)
    lines = out.splitlines()
    assert (code, err) == (0, "")
    assert lines[0].startswith("Product form: yes")
    assert lines[1].strip() == "π ∝ 0.25^desk"
    assert lines[-1].split() == ["desk", "0.333333", "1", "0.25", "0.333333"]


def test_json_is_what_python_gives(queue):
    outcome = run("solve", queue, "--json")
    assert outcome.json == prodform.solve(queue).to_dict()
    assert (outcome.json["product_form"], outcome.json["states"]) == (True, "infinite")
    assert mean(outcome) == 1 / 3


def test_marginals_and_timings_come_on_request(queue):
    data = run("solve", queue, "--json", "--marginals", "--timings").json
    assert data["marginals"]["desk"]["probabilities"][:2] == pytest.approx([0.75, 0.1875])
    assert set(data["timings"]) == {"import", "solve"}


def test_long_tables_are_shortened_unless_all_is_asked(tmp_path):
    names = [f"s{n}" for n in range(60)]
    stations = "".join(f"  {name}: {{rate: {n + 2}}}\n" for n, name in enumerate(names))
    text = f"stations:\n{stations}arrivals: {{{', '.join(f'{name}: 1' for name in names)}}}"
    model = saved(tmp_path, "wide.yaml", text)
    assert "\ns59 " not in run("solve", model).out
    assert "\ns59 " in run("solve", model, "--all").out


@pytest.mark.parametrize(
    "options",
    [
        ["--const", "load=2,speed=2.5"],
        ["-const", "load=2,speed=2.5"],
        ["--const=load=2", "-const", "speed=5/2"],
        ["--const", " load = 2 , speed = 25e-1 "],
    ],
)
def test_constants_override_the_file(queue, options):
    assert mean(run("solve", *options, queue, "--json")) == 4


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("laod=2", "did you mean 'load'"),
        ("load", "NAME=VALUE"),
        ("=2", "NAME=VALUE"),
        ("load=", "give a number"),
        ("load=fast", "give a number"),
        ("load=1/0", "give a number"),
        ("load=1,load=2", "twice"),
        ("load=0,5", "decimal comma"),
        ("load=2,2", "decimal comma"),
        ("speed=1,000", "no comma"),
        ("load=1e−3", "Unicode minus"),
        ("load=1:3", "prodform sweep"),
    ],
)
def test_a_wrong_constant_names_its_cause(queue, setting, cause):
    code, out, err = run("solve", queue, "--const", setting)
    assert (code, out) == (2, "")
    assert cause in err


def test_properties_may_follow_the_options():
    data = run("solve", WORKSHOP, "--json", EXAMPLES / "prism/workshop.props").json
    assert data["measures"]["property"]["cost"] == pytest.approx(data["measures"]["reward"]["cost"])


def test_unbounded_lifts_the_limits():
    outcome = run("solve", TANDEM, "--unbounded", "web", "--unbounded", "db", "--json")
    assert (mean(outcome, "web"), mean(outcome, "db")) == (1.5, 3)


def test_rates_come_from_a_second_file():
    expected = prodform.solve(prodform.load(DIMERS, rates={"bind": 0.5, "part": "paired"}))
    rates = b"bind: 0.5\npart: paired\n"
    outcome = run("solve", DIMERS, "--rates", "-", "--json", stdin=rates)
    assert mean(outcome, "paired") == expected.measures["mean"]["paired"]


@pytest.mark.parametrize(
    "name", ["pepa/ring.pepa", "automata/tandem.yaml", "yaml/trunks.yaml", "jmva/help-desk.jmva"]
)
def test_a_second_file_that_the_format_does_not_read_is_refused(name):
    assert "only with a Petri net" in run("solve", EXAMPLES / name, "--rates", RATES).err
    assert "only with a PRISM model" in run("solve", EXAMPLES / name, WORKSHOP).err


def test_solvers_are_tried_as_chosen():
    data = run("solve", WORKSHOP, "--solver", "erlang,numerical", "--json").json
    assert list(dict.fromkeys(a["solver"] for a in data["attempts"])) == ["erlang", "numerical"]


@pytest.mark.parametrize("format", [["--format", "yaml"], ["--format", "QUEUEING"], []])
def test_standard_input(format):
    assert mean(run("solve", "-", *format, "--json", stdin=QUEUE.encode("utf-16"))) == 1 / 3


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["check", WORKSHOP], 0),
        (["check", TANDEM], 1),
        (["check", TANDEM, "--solver", "rcat", "--max-states", "5"], 4),
        (["solve", TANDEM], 0),
        (["solve", TANDEM, "--require", "exact"], 0),
        (["solve", ADMISSION, "--solver", "brandwajn", "--tolerance", "0.1"], 0),
    ],
)
def test_exit_codes_of_answers(arguments, code):
    outcome = run(*arguments, "--json")
    assert (outcome.code, "error" in outcome.json) == (code, False)


@pytest.mark.parametrize(
    ("arguments", "code", "kind", "cause"),
    [
        (["solve", TANDEM, "--require", "product-form"], 1, "rejected", "does not have one"),
        (
            ["solve", ADMISSION, "--solver", "brandwajn", "--require", "exact"],
            1,
            "rejected",
            "exact",
        ),
        (["solve", TANDEM, "--unbounded", "web,db", "--const", "arrival=6"], 3, "unstable", "db"),
        (["solve", TANDEM, "--solver", "erlang"], 4, "limit", "--solver"),
        (["solve", TANDEM, "--solver", "numerical", "--max-states", "5"], 4, "limit", "states"),
        (["solve", TANDEM, "--timeout", "1e-6"], 4, "limit", "--timeout"),
        (["solve", TANDEM, "--solver", "rcta"], 2, "input", "did you mean 'rcat'"),
        (["solve", TANDEM, "--format", "prsim"], 2, "input", "did you mean 'prism'"),
        (["solve", TANDEM, "--format", "pepa"], 2, "input", "unexpected"),
        (["solve", TANDEM, "--unbounded", "wbe"], 2, "input", "did you mean 'web'"),
        (["solve", TANDEM, "--timout", "3"], 2, "input", "did you mean '--timeout'"),
        (["solve", TANDEM, "--timeout", "nan"], 2, "input", "positive"),
        (["solve", TANDEM, "--max-states", "0"], 2, "input", "at least 1"),
        (["solve", TANDEM, "--require", "much"], 2, "input", "product-form"),
        (["solve", TANDEM, "--const", "K=2", "arrival=1"], 2, "input", "commas"),
        (["solve", TANDEM.with_name("tandme.sm")], 2, "input", "did you mean 'tandem.sm'"),
        (["solve", EXAMPLES], 2, "input", "folder"),
        (["solve", "-", "-"], 2, "input", "only one file"),
        (["solve", "-"], 2, "input", "empty"),
        (["solve"], 2, "input", "MODEL"),
        (["slove", TANDEM], 2, "input", "did you mean 'solve'"),
        ([TANDEM], 2, "input", "prodform solve"),
        (["--const", "K=2", "solve", TANDEM], 2, "input", "must come first"),
        (["convert", TANDEM, "--to", "yalm"], 2, "input", "did you mean 'yaml'"),
    ],
)
def test_failures_are_one_message_or_one_object(arguments, code, kind, cause):
    plain, as_json = run(*arguments), run(*arguments, "--json")
    assert (plain.code, plain.out) == (code, "")
    assert plain.err.startswith("error: ")
    assert cause in plain.err
    assert (as_json.code, as_json.err, as_json.json["format"]) == (code, "", 1)
    assert as_json.json["error"]["kind"] == kind
    assert {"message", "file", "line", "column"} <= as_json.json["error"].keys()


def test_an_error_quotes_its_line_and_points_into_it(tmp_path):
    model = saved(tmp_path, "m.sm", 'ctmc\n\tlabel "待ち" = 1 $ 2;\n')
    assert run("solve", model).err.splitlines()[1:] == [
        '  2 |  label "待ち" = 1 $ 2;',
        "    |                   ^",
    ]


def test_a_name_cannot_steer_the_terminal(tmp_path):
    model = saved(tmp_path, "m.yaml", QUEUE.replace("desk", r'"\e[2Jdesk"'))
    assert "[2Jdesk" in (out := run("solve", model).out)
    assert "\x1b" not in out


def test_what_a_plugin_prints_stays_out_of_the_json(queue):
    with with_solver(lambda _: print(7)):
        outcome = run("solve", queue, "--json")
    assert (mean(outcome), outcome.err) == (1 / 3, "7\n")


def test_plugins_are_listed_in_order():
    data = run("plugins", "--json").json
    solvers = [entry["name"] for entry in data["solvers"] if entry["package"] == "prodform"]
    assert (solvers[0], solvers[-1], len(solvers)) == ("rcat", "numerical", 11)
    assert {"prism", "pepa", "petri", "queueing"} <= {entry["name"] for entry in data["adapters"]}
    assert re.search(rf"^rcat +prodform {prodform.__version__} +100$", run("plugins").out, re.M)


def test_help_and_version():
    assert run("--version") == (0, f"prodform {prodform.__version__}\n", "")
    assert run("help", "sweep") == run("sweep", "--help")
    assert run() == (2, "", run("--help").out)


def test_the_page_names_every_command_and_option():
    page = (EXAMPLES.parent / "docs/command-line.md").read_text()
    for command, parser in build()[1].items():
        assert f"prodform {command}" in page
        assert [o for o in parser._option_string_actions if f"`{o}" not in page] == []


@pytest.mark.parametrize("to", ["prism", "yaml"])
@pytest.mark.parametrize(
    "model",
    [[WORKSHOP], [EXAMPLES / "pepa/printer.pepa"], [DIMERS, "--rates", RATES], [ADMISSION]],
    ids=lambda model: model[0].name,
)
def test_convert_keeps_the_figures(tmp_path, model, to):
    target = tmp_path / "converted"
    assert run("convert", *model, "--to", to, "-o", target)[:2] == (0, "")
    text = target.read_text()
    assert run("convert", *model, "--to", to).out == text
    assert run("convert", *model, "--to", to, "-o", "-", "--json").json["text"] == text
    before, after = (run("solve", *given, "--json").json for given in (model, [target]))
    assert after["states"] == before["states"]
    kept = [value for values in after["measures"].values() for value in values.values()]
    for value in before["measures"]["mean"].values():
        assert pytest.approx(value) in kept


def test_convert_refuses_by_name_and_keeps_the_old_file(tmp_path):
    target = saved(tmp_path, "old.sm", "old")
    model = b"""
        automata: {n: {high: 1}}
        events:
          - {rate: 1, update: {n: 1}}
          - {action: accept, priority: 1, when: n = 1, update: {n: 0}}
    """
    outcome = run("convert", "-", "--format", "yaml", "--to", "prism", "-o", target, stdin=model)
    assert (outcome.code, target.read_text()) == (2, "old")
    assert "'accept'" in outcome.err


def test_a_report_is_saved(queue, tmp_path):
    page = tmp_path / "report.html"
    assert run("solve", queue, "--report", page).code == 0
    assert "desk" in page.read_text()


OUTPUTS = [
    ["solve", "--certificate"],
    ["check", "--report"],
    ["convert", "--to", "yaml", "-o"],
    ["sweep", "--const", "load=1:2", "-o"],
]


@pytest.mark.parametrize("arguments", OUTPUTS)
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("{}", "it is a folder"),
        ("{}/new/", "it is a folder"),
        ("{}/nowhere/out", "does not exist"),
        ("{}/queue.yaml", "an input"),
        ("{}/" + "x" * 300, "cannot write"),
        ("", "needs a name"),
    ],
    ids=["folder", "slash", "missing", "input", "long", "empty"],
)
def test_an_unwritable_output_is_one_line(queue, arguments, target, cause):
    code, out, err = run(*arguments, target.format(queue.parent), queue)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert [path.read_text() for path in queue.parent.iterdir()] == [QUEUE]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("arguments", OUTPUTS)
def test_a_full_disk_is_reported(queue, arguments):
    outcome = run(*arguments, "/dev/full", queue, "--json")
    assert (outcome.code, outcome.json["error"]["file"]) == (2, "/dev/full")


def test_two_outputs_need_two_names(queue, tmp_path):
    outcome = run("solve", queue, "--certificate", tmp_path / "a", "--report", tmp_path / "a")
    assert (outcome.code, "two outputs" in outcome.err) == (2, True)
