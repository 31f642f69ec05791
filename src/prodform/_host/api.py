"""The functions that users call."""

from __future__ import annotations

import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from os import PathLike
from types import FrameType
from typing import Any, Literal

from prodform._budget import DEFAULT_MAX_STATES, Budget
from prodform._host.clamps import without_idle_clamps
from prodform._host.context import Context
from prodform._host.importing import (
    checked_constants,
    export_model,
    import_model,
    quoting,
    read_source,
)
from prodform._host.pipeline import rerun, run
from prodform._host.registry import Host, default_host
from prodform._result import Result
from prodform._source import Source
from prodform.errors import InputError, LimitError, Timeout
from prodform.ir import Model, validate
from prodform.reading._text import tidy

Path = str | PathLike[str]
Rates = Path | Mapping[str, float | str] | None


def _names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    parts = names.split(",") if isinstance(names, str) else names or ()
    return tuple(part.strip() for part in parts if part.strip())


def _has_plain_names(model: Model) -> bool:
    names = [model.name, *model.constants, *(measure.name for measure in model.measures)]
    names += [name for a in model.automata for name in (a.name, *a.states)]
    return all(name.isascii() for name in [*names, *(event.action for event in model.events)])


@dataclass(frozen=True)
class Template:
    """A model's files, read once, from which a model is built for any constants."""

    source: Source
    format: str | None = None
    unbounded: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        model: Any,
        properties: Path | None = None,
        rates: Rates = None,
        format: str | None = None,
        unbounded: str | Iterable[str] = (),
    ) -> Template:
        warnings: list[str] = []

        def opened(item: Any) -> Any:
            if not isinstance(item, str | PathLike):
                return item
            source, notes = read_source(item)
            warnings.extend(notes)
            return source

        source = opened(model)
        if not isinstance(source, Source):
            source = Source(f"<{type(model).__name__}>", object=model)
        source = replace(source, properties=opened(properties), rates=opened(rates))
        return cls(source, format, _names(unbounded), tuple(warnings))

    def build(self, constants: Mapping[str, Any] | None = None, host: Host | None = None) -> Model:
        source = replace(self.source, constants=checked_constants(constants))
        try:
            model = import_model(host or default_host(), source, self.format)
        except InputError as error:
            if self.warnings and not f"{error.message}{error.quoted}".isascii():
                error.message += f" ({'; '.join(self.warnings)})"
            raise
        if self.unbounded:
            from prodform._host.unbounded import lift

            model = lift(model, self.unbounded)
        model = without_idle_clamps(model)
        # A guessed encoding matters only if it can have garbled a name.
        guesses = () if not self.warnings or _has_plain_names(model) else self.warnings
        return replace(model, warnings=guesses + model.warnings, source_digest=self.digest)

    @cached_property
    def digest(self) -> str | None:
        """A fingerprint of the texts that decide the model's transitions."""
        rates = self.source.rates
        given = rates.text if isinstance(rates, Source) else rates
        facts = ascii((self.source.text, given, sorted(self.unbounded)))
        return sha256(facts.encode()).hexdigest() if self.source.object is None else None


def load(
    source: Any,
    *,
    constants: Mapping[str, float] | None = None,
    properties: Path | None = None,
    rates: Rates = None,
    format: str | None = None,
    unbounded: str | Iterable[str] = (),
    host: Host | None = None,
) -> Model:
    """Read a model from a path, or from a live object such as a SNAKES net.

    `constants` override the file's values. `properties` is a PRISM properties file, and `rates`
    a Petri net's rates, as a map or a YAML file. `unbounded` names the variables that stand for
    unbounded queues. `format` is needed only where name and content do not tell.
    """
    return Template.read(source, properties, rates, format, unbounded).build(constants, host)


def loads(text: str, format: str | None = None, **options: Any) -> Model:
    """Read a model from text, with the options of `load`."""
    return load(Source("<text>", tidy(text)), format=format, **options)


def convert(model: Model, to: str, *, host: Host | None = None) -> str:
    """The model as text in another format: "prism" or "yaml"."""
    return export_model(host or default_host(), model, to)


def solve(
    model: Model | Path,
    *,
    solvers: str | Iterable[str] | None = None,
    require: Literal["product-form", "exact"] | None = None,
    max_states: int | None = None,
    timeout: float | None = None,
    options: Mapping[str, Any] | None = None,
    host: Host | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """The verdict on product form, and the best long-run measures that there are.

    Raises `Rejected` rather than give less than `require`, `NoSteadyState` for an overloaded
    model, and `LimitError` when no solver answers within the budgets. `options` go to the
    solvers: "tolerance" for bounds, and "approximate" to ask for an approximation on purpose.
    """
    if require not in (None, "product-form", "exact"):
        raise InputError(f"cannot require '{require}': choose product-form or exact")
    with limited(max_states, timeout, progress) as budget:
        return run(_context(model, host, budget, options, solvers), require=require)


def check(
    model: Model | Path,
    *,
    solvers: str | Iterable[str] | None = None,
    max_states: int | None = None,
    timeout: float | None = None,
    host: Host | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """The verdict alone: a result with no measures."""
    with limited(max_states, timeout, progress) as budget:
        return run(_context(model, host, budget, None, solvers), verdict_only=True)


def verify(
    model: Model | Path,
    certificate: Path,
    *,
    max_states: int | None = None,
    timeout: float | None = None,
) -> Result:
    """Check a saved certificate again, with no solver. Raises `Rejected` if it does not hold."""
    from prodform._certificate import stored

    with limited(max_states, timeout) as budget:
        if not isinstance(model, Model):
            model = load(model, host=Host(installed="adapters"))
        saved, _ = read_source(certificate)
        with quoting(saved):
            offer, solver = stored.loads(saved.text, model, saved.file)
        return rerun(_context(model, Host(installed=False), budget, None, None), offer, solver)


def _context(
    model: Model | Path,
    host: Host | None,
    budget: Budget,
    options: Mapping[str, Any] | None,
    solvers: str | Iterable[str] | None,
) -> Context:
    if not isinstance(model, Model):
        model = load(model, host=host)
    validate(model)
    return Context(host or default_host(), model, budget, options, _names(solvers))


@contextmanager
def limited(
    max_states: int | None, timeout: float | None, progress: Callable[[str], None] | None = None
) -> Iterator[Budget]:
    """A budget for the block. Running out of time or memory in it raises `LimitError`."""
    if max_states is not None and not max_states >= 1:
        raise InputError("--max-states must be at least 1")
    if timeout is not None and not timeout > 0:
        raise InputError("--timeout must be a positive number of seconds")
    deadline = None if timeout is None else time.monotonic() + timeout
    try:
        with _alarm(timeout):
            yield Budget(int(max_states or DEFAULT_MAX_STATES), deadline, progress)
    except Timeout as late:
        if timeout is None:
            raise
        raise out_of_time(timeout, *late.args) from None
    except MemoryError:
        raise LimitError("out of memory: lower --max-states, or use a larger machine") from None


def out_of_time(timeout: float, plugin: str | None = None) -> LimitError:
    during = f" (the plugin '{plugin}' was running)" if plugin else ""
    return LimitError(f"no answer within {timeout:g} s{during}: raise --timeout")


@contextmanager
def _alarm(timeout: float | None) -> Iterator[None]:
    """Interrupt code that never looks at the budget, where a timer is to be had."""
    if (
        timeout is None
        or not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
        or signal.getitimer(signal.ITIMER_REAL)[0]
    ):
        yield
        return

    def ring(_: int, frame: FrameType | None) -> None:
        # A library that is left half imported would fail the next run in this process.
        if not any(f.f_code.co_name == "_find_and_load" for f, _ in traceback.walk_stack(frame)):
            raise Timeout
        signal.setitimer(signal.ITIMER_REAL, 0.01)

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, min(timeout, 1e8))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
