"""Markov chains that compete over resources (Boucherie, 1994)."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Certificate, Context, Declined, hookimpl

order = 300


@hookimpl
def prodform_test_product_form(model: Model, context: Context) -> Certificate | Declined:
    if model.time == "discrete":
        return Declined("the model is in discrete time")
    if model.has_immediate_events:
        return Declined("the model has immediate events")
    from prodform.views.agents import first_fit
    from prodform_plugins.boucherie._competition import certify

    return first_fit(context, certify)
