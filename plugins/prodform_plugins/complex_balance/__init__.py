"""Complex balance: Gordon–Newell networks, weakly reversible nets and reversible truncations.

Every rate is a product of functions of single counters, and so is the form.
"""

from __future__ import annotations

from prodform.plugin import Certificate, Context, Declined, hookimpl

order = 700


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Declined:
    from prodform.views.complexes import balanced_form, joint_dependence
    from prodform.views.counters import counters
    from prodform_plugins.complex_balance._skipping import without_skipping

    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    joint = joint_dependence(view)
    if joint is not None:
        return joint
    form = balanced_form(view, context.budget)
    unlimited = without_skipping(view) if isinstance(form, Declined) else None
    if unlimited is None:
        return form
    if isinstance(unlimited, Declined):
        return unlimited
    return balanced_form(unlimited, context.budget)
