"""`--certificate` and `verify`."""

import json
import sys

import pytest

from support.commands import EXAMPLES, QUEUE, run, saved, spawn

WORKSHOP = EXAMPLES / "prism/workshop.sm"


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "workshop.json"
    assert run("check", WORKSHOP, "--const", "N=9", "--certificate", path).code == 0
    return path.read_text()


def verify(data, model=WORKSHOP, constants="N=9"):
    given = data if isinstance(data, str) else json.dumps(data)
    return run("verify", model, "-", "--const", constants, "--json", stdin=given.encode())


@pytest.mark.parametrize(
    "name",
    [
        "prism/workshop.sm",
        "pepa/ring.pepa",
        "petri/inspection.PNPRO",
        "yaml/web-shop.yaml",
        "yaml/signals.yaml",
        "yaml/trunks.yaml",
        "jmva/help-desk.jmva",
        "automata/tandem.yaml",
    ],
)
def test_a_saved_certificate_holds(tmp_path, name):
    path = tmp_path / "certificate.json"
    solved = run("solve", EXAMPLES / name, "--certificate", path, "--json").json
    checked = run("verify", EXAMPLES / name, path, "--json")
    assert checked.code == 0
    for key in ("product_form", "solver"):
        assert checked.json[key] == solved[key]


def test_verify_loads_no_solver(tmp_path, text):
    program = (
        "import sys; from prodform._cli.main import main; main(); "
        "print([name for name in sys.modules if name.startswith('prodform_plugins')])"
    )
    path = saved(tmp_path, "c.json", text.replace("\n", "\r\n").encode("utf-16"))
    command = (sys.executable, "-c", program)
    outcome = spawn("verify", WORKSHOP, path, "--const", "N=9", command=command)
    assert outcome.out.startswith("The certificate holds.")
    assert outcome.err == "[]\n"


def test_a_comment_in_the_model_changes_nothing(tmp_path, text):
    assert verify(text, saved(tmp_path, "copy.sm", f"// new\n{WORKSHOP.read_text()}")).code == 0


def test_every_edited_or_missing_factor_is_rejected(text):
    for place, factor in enumerate(json.loads(text)["factors"]):
        data = json.loads(text)
        data["factors"][place]["logs"] = [factor["logs"][0] + 1e-6, *factor["logs"][1:]]
        if not factor["logs"][1:]:
            data["factors"][place]["ratio"] = f"({factor['ratio']}) * 1.000001"
        assert verify(data).code == 1
    assert verify(json.loads(text) | {"factors": []}).code == 1


def test_another_model_or_other_constants_are_rejected(tmp_path, text):
    other = saved(tmp_path, "other.sm", WORKSHOP.read_text().replace("broken, 2", "broken, 3"))
    for outcome, cause in [
        (verify(text, other), "another model"),
        (verify(text, constants="N=8"), "N was 9, and is 8"),
        (verify(text, constants="N=9,repair=1.0000001"), "repair was 1"),
    ]:
        assert (outcome.code, outcome.json["error"]["kind"]) == (1, "rejected")
        assert cause in outcome.json["error"]["message"]


def test_a_forged_identity_does_not_get_past_the_check(text):
    data = json.loads(text)
    data["model"]["constants"] = {}
    assert verify(data, constants="N=9,repair=2").code == 1


def test_a_factor_that_cannot_be_normalised_is_rejected(tmp_path):
    model, path = saved(tmp_path, "queue.yaml", QUEUE), tmp_path / "c.json"
    run("check", model, "--certificate", path)
    data = json.loads(path.read_text())
    data["model"]["constants"]["load"] = 8
    data["factors"] = [{"over": {"desk": 1}, "start": 0, "logs": [0], "ratio": 2}]
    assert verify(data, model, "load=8").code == 1


def test_a_newer_format_is_refused(text):
    outcome = verify({"format": 2, "kind": json.loads(text)["kind"]})
    assert (outcome.code, "upgrade prodform" in outcome.out) == (2, True)


def test_a_cut_off_file_or_a_result_is_no_certificate(text):
    error = verify(text[: text.index('"solver"') + 4]).json["error"]
    assert (error["kind"], error["line"], error["text"]) == ("input", 5, '  "sol')
    assert "no certificate" in verify(run("check", WORKSHOP, "--json").out).out


def places(data):
    """Each key or index in the tree, with what holds it."""
    for key in list(data) if isinstance(data, dict) else range(min(len(data), 2)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


@pytest.mark.parametrize("junk", [None, "1/0", [], -1, 0.5, 10**9, 10**30, [[1]]])
def test_damage_anywhere_is_refused_or_harmless(text, junk):
    data = json.loads(text)
    for holder, key in places(data):
        before, holder[key] = holder[key], junk
        outcome = verify(data)
        holder[key] = before
        assert outcome.code in (0, 1, 2, 4), (key, outcome)
        assert "Error" not in outcome.out, (key, outcome)
        assert outcome.code or key not in ("over", "logs", "factors", "set", "format")


def test_no_form_means_no_file(tmp_path):
    path = tmp_path / "c.json"
    outcome = run("solve", EXAMPLES / "prism/tandem.sm", "--certificate", path, "--json")
    assert (outcome.code, path.exists()) == (0, False)
    assert "was not written" in outcome.json["warnings"][-1]
