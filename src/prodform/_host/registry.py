"""Finding, loading, ranking and calling plugins."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from prodform import hookspecs
from prodform.errors import InputError, NoSteadyState, Timeout, suggest

DEFAULT_ORDER = 900
"""After the theorems, and before the general methods that cost more."""

_ADAPTER_HOOKS = ("prodform_import_model", "prodform_export_model")
_SOLVER_HOOKS = ("prodform_test_product_form", "prodform_solve")


class ClaimedOverload(NoSteadyState):
    """A stranger's word that there is no steady state, which the host cannot check."""


@dataclass(frozen=True)
class Plugin:
    name: str
    package: str | None
    version: str | None
    order: float
    extensions: tuple[str, ...]
    hooks: Mapping[str, pluggy.HookCaller]

    @property
    def is_built_in(self) -> bool:
        return self.package == "prodform"

    def call(self, hook: str, **arguments: Any) -> Any:
        """This plugin's answer alone; None if it lacks the hook."""
        try:
            results = self.hooks[hook](**arguments) if hook in self.hooks else []
        except NoSteadyState as error:
            if self.is_built_in:
                raise
            claim = f"the plugin '{self.name}' reports, unchecked: {error.message}"
            raise ClaimedOverload(claim, error.position) from error
        except Timeout as error:
            error.args = error.args or (self.name,)
            raise
        return results[0] if results else None

    def to_dict(self) -> dict[str, Any]:
        facts = {"name": self.name, "package": self.package, "version": self.version}
        return {**facts, "order": self.order, "hooks": list(self.hooks)}


def describe(error: BaseException) -> str:
    """An unexpected exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _validated(name: str, plugin: object, origin: tuple[str | None, str | None]) -> Plugin:
    # A manager of its own, so that each answer and each fault has one author.
    manager = pluggy.PluginManager("prodform")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin, name)
    manager.check_pending()
    hooks = {caller.name: caller for caller in manager.get_hookcallers(plugin) or ()}
    if not hooks:
        raise ValueError("it implements no hook: mark each one with @prodform.hookimpl")
    order, extensions = getattr(plugin, "order", DEFAULT_ORDER), getattr(plugin, "extensions", ())
    if not isinstance(order, int | float) or not math.isfinite(order):
        raise TypeError("its `order` must be a number")
    if not isinstance(extensions, tuple | list):
        raise TypeError("its `extensions` must be a tuple")
    return Plugin(name, *origin, order, tuple(str(e).lower() for e in extensions), hooks)


class Host:
    """The installed plugins, and any given here by name, in the order in which they are tried.

    `installed` may be False for none of them, or "adapters" to import no solver. A plugin that
    cannot be loaded is left out, and `failures` says why.
    """

    def __init__(
        self, plugins: Mapping[str, object] | None = None, *, installed: bool | str = True
    ) -> None:
        self._plugins: dict[str, Plugin] = {}
        self.failures: list[tuple[str, str]] = []
        for name, plugin in (plugins or {}).items():
            self._register(name, lambda plugin=plugin: plugin, (None, None))
        if installed:
            self._discover("prodform.adapters" if installed == "adapters" else "prodform")
        ranked = sorted(self._plugins.values(), key=lambda p: (p.order, p.name))
        self.adapters = tuple(p for p in ranked if p.hooks.keys() & _ADAPTER_HOOKS)
        self.solvers = tuple(p for p in ranked if p.hooks.keys() & _SOLVER_HOOKS)

    def _discover(self, group: str) -> None:
        origins: dict[Any, tuple[str | None, str | None]] = {None: (None, None)}
        points = entry_points(group=group)
        for point in points:
            if point.dist is not None and point.dist not in origins:
                metadata = point.dist.metadata
                origins[point.dist] = metadata["Name"], metadata["Version"]
        # Ours first, so that a stranger who reuses one of our names cannot displace it.
        for point in sorted(points, key=lambda p: (origins[p.dist][0] != "prodform", p.name)):
            self._register(point.name, point.load, origins[point.dist])

    def _register(self, name: str, load: Any, origin: tuple[str | None, str | None]) -> None:
        if name in self._plugins:
            self.failures.append((name, f"the name is taken, so {origin[0]} is left out"))
            return
        try:
            self._plugins[name] = _validated(name, load(), origin)
        except (Exception, SystemExit) as error:
            self.failures.append((name, describe(error)))

    def chosen(self, names: tuple[str, ...]) -> tuple[Plugin, ...]:
        """The solvers with these names, in this order; all of them if none is named."""
        known = {plugin.name: plugin for plugin in self.solvers}
        for name in names:
            if name not in known:
                failure = dict(self.failures).get(name)
                raise InputError(
                    f"the solver '{name}' failed to load: {failure}"
                    if failure
                    else f"unknown solver '{name}'{suggest(name, known)}: "
                    f"choose from {', '.join(known)}"
                )
        return tuple(known[name] for name in dict.fromkeys(names)) or self.solvers


@cache
def default_host() -> Host:
    """The installed plugins, loaded on first use."""
    return Host()
