"""The contract for adapters: read your own, pass on the rest, and explain what is broken."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from prodform._certificate.digest import digest
from prodform._distribution import Measures
from prodform._host.api import Path, Template
from prodform._host.registry import Plugin, describe
from prodform._source import Source
from prodform.errors import InputError
from prodform.ir import Model, validate
from prodform.testing._contract import hosted, require
from prodform.testing._oracle import brute_force

_DAMAGES = 20
_FOREIGN = (
    Source("letter.txt", "Dear reader,\nthis is not a model.\n"),
    Source("drawing.svg", '<?xml version="1.0"?>\n<svg><g/></svg>\n'),
    Source("settings.json", '{"colour": "blue"}\n'),
    Source("<object>", object=object()),
)


def check_adapter(adapter: object, files: Mapping[Path, Measures]) -> None:
    """Hold an adapter to the contract, and raise `AssertionError` at the first breach.

    `adapter` is a module, an object, or an installed adapter's name. `files` maps each sample
    to measures that it should have. Those are compared with the oracle's to six digits, so leave
    them empty for a large model.
    """
    _, plugin = hosted(adapter, "adapters")
    require(files, "give at least one sample file")
    for source in _FOREIGN:
        require(_read(plugin, source, source.file) is None, f"it does not pass on {source.file}")
    for path, measures in files.items():
        source = replace(Template.read(path).source, expected=True)
        _compare(source.file, _sample(plugin, source), measures)
        unknown = replace(source, constants={"no_such_constant": 1})
        require(
            isinstance(_read(plugin, unknown, source.file), InputError),
            f"in {source.file}, it ignores an unknown constant: call source.check_constants",
        )
        for what, text in _damaged(source.text):
            _read(plugin, replace(source, text=text), f"{source.file} {what}")


def _read(adapter: Plugin, source: Source, what: str) -> Model | InputError | None:
    """One of the three outcomes that an adapter may have."""
    try:
        model = adapter.call("prodform_import_model", source=source)
        if isinstance(model, Model):
            validate(model)
    except InputError as error:
        return error
    except (Exception, SystemExit) as error:
        raise AssertionError(f"on {what}, it raised {describe(error)}, not InputError") from error
    fits = model is None or isinstance(model, Model)
    require(fits, f"on {what}, it returned a {type(model).__name__}, not a Model")
    return model


def _sample(adapter: Plugin, source: Source) -> Model:
    model, again = (_read(adapter, source, source.file) for _ in range(2))
    if not isinstance(model, Model):
        raise AssertionError(f"it does not read {source.file}: {model or 'it returned None'}")
    require(
        isinstance(again, Model) and digest(again) == digest(model),
        f"a second reading of {source.file} gave another model",
    )
    try:
        pickle.dumps(model)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise AssertionError(f"its model of {source.file} cannot be pickled: {error}") from error
    return model


def _compare(file: str, model: Model, measures: Measures) -> None:
    found = brute_force(model).measures if measures else {}
    for kind, values in measures.items():
        for name, wanted in values.items():
            value = found.get(kind, {}).get(name, math.nan)
            close = math.isclose(value, wanted, rel_tol=1e-6, abs_tol=1e-12)
            require(close, f"in {file}, {kind}.{name} is {value!r}, and should be {wanted!r}")


def _damaged(text: str) -> Iterator[tuple[str, str]]:
    """The text as slips of the hand leave it, each with words for what happened."""
    for place in np.random.default_rng(0).permutation(len(text))[:_DAMAGES].tolist():
        line = text.count("\n", 0, place) + 1
        start, end = text.rfind("\n", 0, place) + 1, (text + "\n").index("\n", place)
        yield f"cut short in line {line}", text[:place]
        yield f"without line {line}", text[:start] + text[end:]
        yield f"with a stray '?' in line {line}", f"{text[:place]}?{text[place:]}"
