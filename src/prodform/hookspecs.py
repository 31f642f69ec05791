"""Every hook. An implementation takes any subset of a hook's arguments, without defaults.

A plugin is a module or object in the entry-point group `prodform`. It may set `order`, its place
among the solvers or adapters (lower is earlier), and an adapter may set `extensions`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from prodform._certificate import Certificate
    from prodform._host.context import Context
    from prodform._outcomes import Accuracy, Answer, Declined, Refutation
    from prodform._source import Source
    from prodform.ir import Model

hookspec = pluggy.HookspecMarker("prodform")
hookimpl = pluggy.HookimplMarker("prodform")


@hookspec
def prodform_import_model(source: Source) -> Model | None:
    """Bring a file or an object into the IR, or return None if it is in another format."""


@hookspec
def prodform_export_model(model: Model, format: str) -> str | None:
    """Write the model in the named format, or return None if that is not this adapter's."""


@hookspec
def prodform_test_product_form(
    model: Model, context: Context
) -> Certificate | Refutation | Declined | None:
    """Propose a product form for the host to check, or say why this solver does not apply."""


@hookspec
def prodform_solve(
    model: Model, certificate: Certificate | None, accuracy: Accuracy, context: Context
) -> Answer | Declined | None:
    """Give long-run figures that the host cannot take from a certificate by itself.

    The host asks every solver for "exact" figures, then for "bounds", then for "approximate"
    ones. Return None in a round that is not yours. `certificate` is the accepted one, if any.
    """
