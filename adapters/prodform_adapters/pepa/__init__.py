"""PEPA models, in the dialects of the Eclipse plug-in, ipc, PRISM's compiler and pyPEPA."""

from __future__ import annotations

import re

from prodform.errors import InputError
from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "prodform_import_model"]

extensions = (".pepa",)

# The start of a definition, then a prefix: `P = (a, r).`
_DEFINITION = r"""[\w'"]\s{0,80}=[\s(]{1,80}[\w'" ]{1,80},[^;]{1,200}?\)\s{0,80}\."""


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    if source.object is not None or not (source.expected or re.search(_DEFINITION, source.text)):
        return None
    from prodform_adapters.pepa._model import translate

    try:
        return translate(source)
    except InputError as error:
        error.position = error.position._replace(file=source.file)
        raise
