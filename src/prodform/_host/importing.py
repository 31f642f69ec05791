"""From a file, a text or a live object to a model, through the adapters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from os import PathLike, fspath
from pathlib import PurePath
from typing import Any

from prodform._host.registry import Host, Plugin, describe
from prodform._source import Source
from prodform.errors import InputError, Position, ProdformError, suggest
from prodform.ir import Model, validate
from prodform.reading import read_text
from prodform.reading._typography import lookalike


def read_source(path: str | PathLike[str]) -> tuple[Source, tuple[str, ...]]:
    """A file as a source, and any warning about how it was decoded."""
    name = fspath(path)
    text, warning = read_text(name)
    name = "<stdin>" if name == "-" else name
    return Source(name, text), (f"{name}: {warning}",) if warning else ()


def checked_constants(constants: Mapping[str, Any] | None) -> dict[str, bool | int | float]:
    """The user's constants as plain Python values."""
    plain = {}
    for name, value in (constants or {}).items():
        value = value.item() if hasattr(value, "item") else value
        if not isinstance(value, Real) or value != value:
            raise InputError(f"the constant '{name}' must be a number or a bool, not {value!r}")
        plain[name] = value if isinstance(value, int) else float(value)
    return plain


@contextmanager
def quoting(*sources: Any) -> Iterator[None]:
    """Give an error in one of these files the text of its line."""
    try:
        yield
    except ProdformError as error:
        for source in sources:
            if isinstance(source, Source) and source.file == error.position.file:
                lines, line = source.text.split("\n"), error.position.line or 0
                if error.quoted is None and 0 < line <= len(lines):
                    error.quoted = lines[line - 1][:2000]
                    if isinstance(error, InputError):
                        error.message += lookalike(error, source.text)
        raise


def import_model(host: Host, source: Source, format: str | None = None) -> Model:
    """Offer the source to the adapters: those that its name points to, then the others."""
    if source.object is None and not source.text.strip():
        raise InputError("the file is empty: write a model in it", Position(source.file))
    named = _named(host, format, source)
    others = [] if format else [adapter for adapter in host.adapters if adapter not in named]
    faults = [f"{name} failed to load ({why})" for name, why in host.failures]
    crashes: list[str] = []
    with quoting(source, source.properties, source.rates):
        try:
            model = _first(named, replace(source, expected=True), crashes)
        except InputError:
            if (model := _misnamed(named, others, source)) is None:
                raise
        if (model := model or _first(others, source, crashes)) is not None:
            return replace(model, warnings=(*model.warnings, *crashes)) if crashes else model
    what = "file" if source.object is None else type(source.object).__name__
    names = ", ".join(adapter.name for adapter in host.adapters)
    raise InputError(
        "; ".join([f"no adapter can read this {what}", *crashes, *faults])
        + f". Check its content, or name one with --format ({names})",
        Position(source.file),
    )


def _first(adapters: list[Plugin], source: Source, crashes: list[str]) -> Model | None:
    return next(filter(None, (_offer(adapter, source, crashes) for adapter in adapters)), None)


def _misnamed(named: list[Plugin], others: list[Plugin], source: Source) -> Model | None:
    """The model in a file whose extension misleads: only another adapter knows its content."""

    def is_known_to_named() -> bool:
        try:
            return _first(named, source, []) is not None
        except ProdformError:
            return True

    try:
        model = _first(others, source, [])
    except ProdformError:
        if is_known_to_named():
            return None
        raise
    return None if model is None or is_known_to_named() else model


def _offer(adapter: Plugin, source: Source, crashes: list[str]) -> Model | None:
    try:
        model = adapter.call("prodform_import_model", source=source)
        if model is not None:
            if not isinstance(model, Model):
                raise TypeError(f"it returned a {type(model).__name__}, not a Model")
            validate(model)
        return model
    except ProdformError as error:
        if error.position.file is None:
            error.position = error.position._replace(file=source.file)
        raise
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        crashes.append(f"the adapter '{adapter.name}' failed ({describe(error)})")
        return None


def _named(host: Host, format: str | None, source: Source) -> list[Plugin]:
    """The adapters that `format` names, as a name or an extension, or else that the file does."""
    if format is None:
        suffix = PurePath(source.file).suffix.lower() if source.object is None else None
        return [adapter for adapter in host.adapters if suffix in adapter.extensions]
    word = format.lower().lstrip(".")
    named = [a for a in host.adapters if a.name == word or f".{word}" in a.extensions]
    if not named:
        names = [adapter.name for adapter in host.adapters]
        raise InputError(
            f"unknown format '{format}'{suggest(word, names)}: choose from {', '.join(names)}, "
            "or give a file extension"
        )
    return named


def export_model(host: Host, model: Model, format: str) -> str:
    """The model as text, from the first adapter that writes this format."""
    crashes = []
    for adapter in host.adapters:
        try:
            text = adapter.call("prodform_export_model", model=model, format=format.lower())
        except ProdformError:
            raise
        except (Exception, SystemExit) as error:
            crashes.append(f"; the adapter '{adapter.name}' failed ({describe(error)})")
            continue
        if isinstance(text, str):
            return text
    near = suggest(format, ("prism", "yaml")) if not crashes else ""
    raise InputError(f"no adapter writes '{format}'{near}: choose prism or yaml{''.join(crashes)}")
