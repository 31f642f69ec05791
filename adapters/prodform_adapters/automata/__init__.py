"""The IR written out as YAML: read for models made by hand, and written by `convert`."""

from __future__ import annotations

import re

from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "order", "prodform_export_model", "prodform_import_model"]

extensions = (".yaml", ".yml")
order = 350

_OWN_KEY = re.compile(r"""^automata *:|["']automata["'] *:""", re.MULTILINE)
_LIKELY_KEY = re.compile(r"""\b(automata|events)["']? *:""")


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    key = _LIKELY_KEY if source.expected else _OWN_KEY
    if source.object is not None or not key.search(source.text):
        return None
    from prodform_adapters.automata._read import read

    return read(source)


@hookimpl
def prodform_export_model(model: Model, format: str) -> str | None:
    if format not in ("yaml", "yml", "automata"):
        return None
    from prodform_adapters.automata._write import write

    return write(model)
