"""Stochastic Petri nets: PNML, GreatSPN projects and live SNAKES nets."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Source, hookimpl

__all__ = ["extensions", "prodform_import_model"]

extensions = (".pnml", ".pnpro", ".xml")


@hookimpl
def prodform_import_model(source: Source) -> Model | None:
    if not (_is_net_file(source) if source.object is None else _is_snakes_net(source.object)):
        return None
    from prodform_adapters.petri._load import load

    return load(source)


def _is_snakes_net(thing: object) -> bool:
    kinds = type(thing).__mro__
    return any((kind.__module__, kind.__name__) == ("snakes.nets", "PetriNet") for kind in kinds)


def _is_net_file(source: Source) -> bool:
    from prodform.reading.xml_tree import root_tag

    root = root_tag(source.text)
    if root == "pnml" or (root == "project" and "<gspn" in source.text):
        return True
    # Other tools save `.xml` too, so there only the root element tells.
    return source.expected and not (root and source.file.lower().endswith(".xml"))
