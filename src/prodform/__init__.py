"""Find, prove and solve product-form steady states of Markov models."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prodform.errors import InputError, LimitError, NoSteadyState, ProdformError, Rejected

if TYPE_CHECKING:
    from prodform._host.api import check, convert, load, loads, solve, verify
    from prodform._host.registry import Host
    from prodform._result import Result
    from prodform.hookspecs import hookimpl
    from prodform.ir import Builder, Model

__version__ = "0.1.0"

__all__ = [
    "Builder",
    "Host",
    "InputError",
    "LimitError",
    "Model",
    "NoSteadyState",
    "ProdformError",
    "Rejected",
    "Result",
    "check",
    "convert",
    "hookimpl",
    "load",
    "loads",
    "solve",
    "verify",
]

# Resolved on first use, so that `prodform --help` imports no numerical library.
_HOMES = {
    "Builder": "ir",
    "Host": "_host.registry",
    "Model": "ir",
    "Result": "_result",
    "hookimpl": "hookspecs",
    **dict.fromkeys(("check", "convert", "load", "loads", "solve", "verify"), "_host.api"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'prodform' has no attribute {name!r}")
    return getattr(import_module(f"prodform.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
