"""The Python in the docs runs and prints what they say, and every hook has its page."""

import inspect
import re
import runpy
import shutil
from pathlib import Path

import pytest

import prodform
from prodform import hookspecs, testing

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
PAGES = [
    path.relative_to(ROOT).as_posix()
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if BLOCK.search(path.read_text("utf-8"))
]
# A page whose code carries on from an example script.
SCRIPTS = {"docs/formats/snakes.md": "examples/petri/repair_shop.py"}


@pytest.mark.parametrize("page", PAGES)
def test_python_blocks_run_in_order(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page", "prodform": prodform}
    names |= runpy.run_path(SCRIPTS[page]) if page in SCRIPTS else {}
    text = (ROOT / page).read_text("utf-8")
    for block in BLOCK.finditer(text):
        capsys.readouterr()
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], ROOT / page, "exec"), names)
        if block[2] is not None:
            assert capsys.readouterr().out == block[2]


@pytest.mark.parametrize("hook", [name for name in vars(hookspecs) if name.startswith("prodform_")])
def test_every_hook_has_a_page_with_its_signature_and_an_example(hook):
    arguments = inspect.signature(getattr(hookspecs, hook)).parameters
    text = (ROOT / "docs" / "plugins" / f"{hook}.md").read_text("utf-8")
    assert text.startswith(f"# `{hook}({', '.join(arguments)})`")
    assert all(f"| `{argument}` |" in text for argument in arguments)
    assert any(f"def {hook}(" in block[1] for block in BLOCK.finditer(text))
    assert f"({hook}.md)" in (ROOT / "docs" / "plugins" / "README.md").read_text("utf-8")


def test_the_api_page_names_every_family_and_view():
    text = (ROOT / "docs" / "plugins" / "api.md").read_text("utf-8")
    views = [path.stem for path in (ROOT / "src" / "prodform" / "views").glob("[!_]*")]
    assert [name for name in (*testing.FAMILIES, *views) if f"`{name}`" not in text] == []
