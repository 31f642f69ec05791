"""Rates that depend on the joint state, in the ψ/φ form (Balsamo and Marin; Serfozo).

The form has a factor for each counter, and one for each sum of counters that the rates read.
"""

from __future__ import annotations

from prodform.plugin import Certificate, Context, Declined, hookimpl

order = 800


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Declined:
    from prodform.views.complexes import balanced_form, joint_dependence
    from prodform.views.counters import counters

    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    # Without such a rate the form is the one that complex balance has just tried.
    if not context.chosen and joint_dependence(view) is None:
        return Declined("no rate depends on a sum of counters")
    return balanced_form(view, context.budget)
