"""Queueing networks and loss networks in YAML. JMVA files are read by the `jmva` module."""

from __future__ import annotations

import re

from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "order", "prodform_import_model"]

extensions = (".yaml", ".yml")
order = 400

_OWN_KEY = re.compile(r"""(^[ {]*|, *)["']?(stations|links)["']? *:""", re.MULTILINE)
_AUTOMATA_KEY = re.compile(r"""^["']?automata["']? *:""", re.MULTILINE)


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    if source.object is not None or _AUTOMATA_KEY.search(source.text):
        return None
    if not (source.expected or _OWN_KEY.search(source.text)):
        return None
    from prodform_adapters.queueing._document import read_document

    return read_document(source)
