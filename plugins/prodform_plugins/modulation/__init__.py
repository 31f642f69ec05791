"""A network under a phase process, with one product form in every phase (Verchère)."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Certificate, Context, Declined, hookimpl

order = 400


@hookimpl
def prodform_test_product_form(model: Model, context: Context) -> Certificate | Declined:
    if model.time == "discrete":
        return Declined("the model is in discrete time")
    if model.has_immediate_events:
        return Declined("the model has immediate events")
    from prodform.views.agents import Unsuitable
    from prodform_plugins.modulation._common import certify

    try:
        return certify(context)
    except Unsuitable as error:
        return error.declined
