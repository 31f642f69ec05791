"""What programs and stored files rely on. A release may add to these, and never take away.

`python tests/test_compatibility.py` pins what has been added. Files under stored/ are never
edited: a new format version gets a folder of its own.
"""

import importlib
import inspect
import json
import pkgutil
import shutil
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest

import prodform
from prodform import hookspecs
from prodform._cli import arguments
from prodform._cli.main import main

STORED = Path(__file__).parent / "stored"
PINNED = STORED / "interface.json"
VERSIONS = sorted(STORED.glob("format-*"))
WORDING = {"attempts", "warnings", "solver", "message", "file"}


def parameters(function):
    """Each parameter as its name, after "*" if it is keyword-only and before "=" if optional."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind > p.POSITIONAL_OR_KEYWORD)
        + p.name
        + "=" * (p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
        for p in found
    ]


def interface():
    names = [module.name for module in pkgutil.walk_packages(prodform.__path__, "prodform.")]
    found = {}
    for module in map(importlib.import_module, ["prodform", *(n for n in names if "._" not in n)]):
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            ours = getattr(value, "__module__", "").startswith("prodform") and callable(value)
            found[f"{module.__name__}.{name}"] = parameters(value) if ours else []
            for member, own in vars(value).items() if ours and inspect.isclass(value) else ():
                if not member.startswith("_"):
                    call = getattr(value, member) if inspect.isroutine(own) else None
                    found[f"{module.__name__}.{name}.{member}"] = parameters(call)
    for name, hook in vars(hookspecs).items():
        if name.startswith("prodform_"):
            found |= {f"hook {name} {argument}": [] for argument in parameters(hook)}
    for command, parser in arguments.build()[1].items():
        found |= {f"prodform {command} {flag}": [] for flag in parser._option_string_actions}
    return found | {
        f"plugin {p.name}": [] for p in prodform.Host().adapters + prodform.Host().solvers
    }


def still_accepts(old, new):
    """Whether every call that was valid is valid now, with the same meaning."""
    ordered = [name.strip("=") for name in old if not name.startswith("*")]
    known = {name.strip("*="): name for name in old}
    return (
        [name.strip("=") for name in new[: len(ordered)]] == ordered
        and known.keys() <= {name.strip("*=") for name in new}
        and all(n.endswith("=") or not known.get(n.strip("*"), "=").endswith("=") for n in new)
    )


def broken(pinned, now):
    return [
        name for name, old in pinned.items() if name not in now or not still_accepts(old, now[name])
    ]


def test_names_signatures_hooks_and_flags_are_kept():
    pinned, now = json.loads(PINNED.read_text("utf-8")), interface()
    assert broken(pinned, now) == []
    assert sorted(now.keys() - pinned.keys()) == [], "new public names: pin them, or hide them"


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (["a", "b=", "*c="], True),
        (["a=", "b=", "d=", "c=", "*e="], True),
        (["a", "b", "*c="], False),
        (["a", "*b=", "*c="], False),
        (["a", "b="], False),
        (["a", "b=", "*c=", "*d"], False),
    ],
)
def test_a_breaking_signature_is_noticed(new, fits):
    assert still_accepts(["a", "b=", "*c="], new) is fits


def assert_kept(old, new, path):
    """The same keys and figures; wording, and which solver got there first, may change."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), path
        for key in () if path.endswith("details") else old.keys() - WORDING:
            assert_kept(old[key], new[key], f"{path}.{key}")
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), path


@pytest.mark.parametrize(
    "saved", sorted(STORED.glob("format-*/*.result.json")), ids=lambda p: p.name
)
def test_stored_models_give_their_stored_results(saved, capsys):
    old = json.loads(saved.read_text("utf-8"))
    jsonschema.validate(
        old, json.loads(files("prodform").joinpath("schemas/result.schema.json").read_text("utf-8"))
    )
    main(["solve", str(saved.with_name(saved.name.replace(".result.json", ".yaml"))), "--json"])
    assert_kept(old, json.loads(capsys.readouterr().out), saved.name)


@pytest.mark.parametrize(
    "saved", sorted(STORED.glob("format-*/*.certificate.json")), ids=lambda p: p.name
)
def test_stored_certificates_verify(saved):
    model = saved.with_name(saved.name.replace(".certificate.json", ".yaml"))
    assert prodform.verify(model, saved).product_form is True


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda path: path.name)
@pytest.mark.parametrize(("name", "options"), [("sweep.csv", []), ("sweep.jsonl", ["--json"])])
def test_stored_sweeps_resume(folder, name, options, tmp_path):
    rows = Path(shutil.copy(folder / name, tmp_path))
    before = rows.read_text("utf-8")
    model = str(folder / "network.yaml")
    assert main(["sweep", model, "--const", "load=1:3", "-o", str(rows), *options]) == 0
    assert rows.read_text("utf-8").removeprefix(before).count("\n") == 1


@pytest.mark.parametrize("name", ["network.yaml", "automata.yaml", "network.certificate.json"])
def test_a_file_from_a_newer_release_is_refused_clearly(name, tmp_path):
    text = (VERSIONS[0] / name).read_text("utf-8")
    newer = tmp_path / name
    newer.write_text(
        text.replace("format: 1", "format: 99").replace('"format": 1', '"format": 99'), "utf-8"
    )
    with pytest.raises(prodform.InputError, match=r"(?i)format.*upgrade"):
        prodform.verify(VERSIONS[0] / "network.yaml", newer) if ".json" in name else prodform.load(
            newer
        )


if __name__ == "__main__":
    lost = broken(json.loads(PINNED.read_text("utf-8")), interface()) if PINNED.exists() else []
    if lost:
        raise SystemExit(f"these would break: {', '.join(lost)}")
    lines = [f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(interface().items())]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
