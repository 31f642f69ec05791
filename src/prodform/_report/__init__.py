"""Results as HTML: self-contained pages, which need the `report` extra, and a notebook view."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from prodform._report.notebook import notebook_view
from prodform.errors import missing_extra

if TYPE_CHECKING:
    from prodform._result import Result
    from prodform._sweep.point import Row

__all__ = ["notebook_view", "require_extra", "result_page", "sweep_page"]


def require_extra() -> None:
    """Fail with the install command, so that a caller can find out before any long work."""
    try:
        import_module("jinja2")
        import_module("matplotlib")
    except ImportError:
        raise missing_extra("--report", "report") from None


def result_page(result: Result) -> str:
    require_extra()
    from prodform._report.result import page

    return page(result)


def sweep_page(name: str, rows: list[Row]) -> str:
    require_extra()
    from prodform._report.sweep import page

    return page(name, rows)
