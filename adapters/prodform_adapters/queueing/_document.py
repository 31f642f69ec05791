"""The top level of a YAML file: which kind of network it holds, its name and its parameters."""

from __future__ import annotations

from dataclasses import replace
from pathlib import PurePath

from prodform.ir import Model
from prodform.plugin import Source
from prodform.reading import yaml_tree
from prodform_adapters.queueing import _loss, _yaml
from prodform_adapters.queueing._translate import translate

FORMAT = 1
_COMMON_KEYS = ("format", "name", "parameters")
_KINDS = "`stations` for a queueing network, `links` for a loss network, or `automata`"


def read_document(source: Source) -> Model | None:
    """The network in the file, or None if the file holds automata."""
    document = yaml_tree.load(source.text, source.file)
    if document.is_empty:
        raise document.error(f"the file is empty: a model needs {_KINDS}")
    root = document.as_map("a model")
    if "automata" in root:
        return None
    source.check_files()
    if "format" in root and root["format"].as_integer("`format`", least=1) > FORMAT:
        raise root["format"].error(
            f"the file is in a newer format than this version reads ({FORMAT}): upgrade prodform"
        )
    if "stations" in root:
        root.only((*_COMMON_KEYS, *_yaml.KEYS), "a queueing network")
    elif "links" in root:
        root.only((*_COMMON_KEYS, *_loss.KEYS), "a loss network")
    else:
        root.only((*_COMMON_KEYS, *_yaml.KEYS, *_loss.KEYS, "automata"), "the model")
        raise root.error(f"the model needs {_KINDS}")
    values = yaml_tree.parameters(root, source)
    if "links" in root:
        model = _loss.read_loss_network(root, values)
    else:
        model = translate(_yaml.read_network(root, values))
    name = PurePath(source.file).stem if root["name"].is_empty else root["name"].as_text("`name`")
    return replace(model, name=name, constants=values)
