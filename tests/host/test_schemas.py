"""The JSON Schemas for results and certificates, against what the command line prints."""

import json
from importlib.resources import files
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from prodform import load
from prodform._certificate.stored import dumps
from prodform._cli.main import main
from prodform.plugin import Certificate, GroupFactor

EXAMPLES = Path(__file__).parents[2] / "examples"
SUFFIXES = (".sm", ".pm", ".pepa", ".yaml", ".jmva", ".xml", ".pnml", ".PNPRO")
MODELS = sorted(
    path.relative_to(EXAMPLES).as_posix()
    for path in EXAMPLES.glob("*/*")
    if path.suffix in SUFFIXES and not path.stem.endswith("-rates")
)
SHOP, TANDEM = EXAMPLES / "yaml" / "web-shop.yaml", EXAMPLES / "prism" / "tandem.sm"
POOL = EXAMPLES / "yaml" / "admission.yaml"


def validator(name):
    schema = json.loads((files("prodform") / "schemas" / f"{name}.schema.json").read_text("utf-8"))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


RESULT, CERTIFICATE = validator("result"), validator("certificate")


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        main([*map(str, arguments), "--json"])
        objects = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        for item in objects:
            RESULT.validate(item)
        return objects

    return run


@pytest.mark.parametrize("name", MODELS)
def test_every_example(name, printed, tmp_path):
    path, saved = EXAMPLES / name, tmp_path / "certificate.json"
    rates = [f"--rates={own}" for own in path.parent.glob(f"{path.stem}-rates.yaml")]
    (result,) = printed("solve", path, *rates, "--certificate", saved)
    assert result["measures"]
    if result["product_form"]:
        CERTIFICATE.validate(json.loads(saved.read_text()))
        assert printed("verify", path, saved, *rates)[0]["product_form"]


def test_every_standing_and_the_optional_parts(printed):
    assert printed("check", TANDEM)[0]["accuracy"] is None
    assert printed("solve", POOL, "--solver=brandwajn")[0]["accuracy"] == "bounds"
    assert printed("solve", TANDEM, "--approximate")[0]["accuracy"] == "approximate"
    assert printed("solve", SHOP, "--marginals", "--timings")[0].keys() >= {"marginals", "timings"}


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("input", [SHOP, "--const=load=-1"]),
        ("input", [SHOP, "--no-such-option"]),
        ("unstable", [SHOP, "--const=load=50"]),
        ("rejected", [TANDEM, "--require=product-form"]),
        ("limit", [TANDEM, "--solver=erlang"]),
    ],
)
def test_failures(kind, arguments, printed):
    assert printed("solve", *arguments)[0]["error"]["kind"] == kind


def test_sweep_rows(printed):
    rows = printed("sweep", SHOP, "--const=load=5,50", "--jobs=1")
    assert ["error" in row for row in rows] == [False, True]


@pytest.mark.parametrize(
    "change",
    [
        {"accuracy": "bounds"},
        {"bounds_of": "model"},
        {"check": None},
        {"states": 12},
        {"measures": {"mean": {"web": "1"}}},
        {"error": {"kind": "input", "message": "both at once"}},
        {"constants": {"load": 1}},
        {"surprise": 1},
    ],
)
def test_a_malformed_result_is_invalid(change, printed):
    assert not RESULT.is_valid(printed("solve", SHOP)[0] | change)


def test_group_factors_are_valid_and_damaged_factors_are_not():
    factor = GroupFactor(["web", "db"], [[0, 0], [0, 1]], [0, float("-inf")])
    saved = json.loads(dumps(load(TANDEM), Certificate([factor]), None))
    CERTIFICATE.validate(saved)
    assert not CERTIFICATE.is_valid(saved | {"factors": [{"over": {"web": 1}, "logs": []}]})
