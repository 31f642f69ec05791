"""Functional rates with a common kernel (Fourneau, Plateau and Stewart)."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Certificate, Context, Declined, hookimpl

order = 200


@hookimpl
def prodform_test_product_form(model: Model, context: Context) -> Certificate | Declined:
    if model.has_immediate_events:
        return Declined("the model has immediate events")
    from prodform.views.agents import first_fit
    from prodform_plugins.san_kernel._kernel import certify

    return first_fit(context, certify)
