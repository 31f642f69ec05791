"""The PRISM language: CTMCs and DTMCs with their properties files, read and written."""

from __future__ import annotations

import re

from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "prodform_export_model", "prodform_import_model"]

extensions = (".sm", ".pm", ".nm", ".prism")

_OWN_LINE = r"(?m)\bendmodule[ \t]*(//.*)?$|^[ \t]*(ctmc|dtmc|stochastic|probabilistic)[ \t]*$"


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    if source.object is not None or not (source.expected or re.search(_OWN_LINE, source.text)):
        return None
    from prodform_adapters.prism._translate import translate

    return translate(source)


@hookimpl
def prodform_export_model(model: Model, format: str) -> str | None:
    if format != "prism":
        return None
    from prodform_adapters.prism._write import write

    return write(model)
