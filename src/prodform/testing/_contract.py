"""What the contracts for solvers and adapters share."""

from __future__ import annotations

from prodform._host.registry import Host, Plugin


def require(condition: object, fault: str) -> None:
    """Like `assert`, but `python -O` does not switch it off."""
    if not condition:
        raise AssertionError(fault)


def hosted(plugin: object, role: str) -> tuple[Host, Plugin]:
    """A host that has the plugin among its "solvers" or "adapters".

    The plugin is an installed one's name, or a module or object, installed or not.
    """
    name = plugin if isinstance(plugin, str) else "under test"
    host = Host() if isinstance(plugin, str) else Host({name: plugin})
    found = [own for own in getattr(host, role) if own.name == name]
    why = dict(host.failures).get(name, f"it is not among the {role}")
    require(found, f"the plugin cannot be used: {why}")
    return host, found[0]
