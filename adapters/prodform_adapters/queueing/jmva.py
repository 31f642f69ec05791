"""Models saved by JMVA, the mean-value analyser of the Java Modelling Tools."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "order", "prodform_import_model"]

extensions = (".jmva", ".xml")
order = 500


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    if source.object is not None or not (source.expected or "<model" in source.text):
        return None
    from prodform.reading.xml_tree import root_tag

    named = source.expected and not source.file.lower().endswith(".xml")
    if not named and root_tag(source.text) != "model":
        return None
    from prodform_adapters.queueing._jmva_reader import read_jmva

    return read_jmva(source)
