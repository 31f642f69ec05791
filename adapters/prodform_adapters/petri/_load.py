"""From a source to a model: read the net, put the user's rates in force, translate."""

from __future__ import annotations

from functools import lru_cache

from prodform.errors import InputError
from prodform.ir import Model
from prodform.plugin import Source
from prodform.reading import xml_tree
from prodform_adapters.petri._greatspn import read_project
from prodform_adapters.petri._net import Net
from prodform_adapters.petri._pnml import read_pnml
from prodform_adapters.petri._rates import with_rates
from prodform_adapters.petri._translate import translate

_parse = lru_cache(maxsize=2)(xml_tree.parse)


def load(source: Source) -> Model:
    source.check_files(rates=True)
    return translate(with_rates(_read(source), source))


def _read(source: Source) -> Net:
    if source.object is not None:
        from prodform_adapters.petri._snakes import unfold

        source.check_constants(())
        return unfold(source.object)
    root = _parse(source.text, source.file)
    if root.tag == "pnml":
        return read_pnml(root, source)
    if root.tag == "project":
        return read_project(root, source)
    raise InputError(
        f"the root element is <{root.tag}>, but a Petri net has <pnml> or GreatSPN's <project>: "
        "export the net as PNML",
        root.position,
    )
