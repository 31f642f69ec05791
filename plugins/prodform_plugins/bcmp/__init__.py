"""Open, closed and mixed networks with several classes (Baskett, Chandy, Muntz and Palacios)."""

from __future__ import annotations

from dataclasses import replace

from prodform.plugin import Accuracy, Answer, Certificate, Context, Declined, hookimpl

__all__ = ["order", "prodform_solve", "prodform_test_product_form"]

order = 500


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Declined:
    from prodform_plugins.bcmp._form import product_form

    return product_form(context)


@hookimpl
def prodform_solve(
    certificate: Certificate | None, accuracy: Accuracy, context: Context
) -> Answer | Declined | None:
    from prodform_plugins.bcmp._recognise import recognise

    if accuracy == "bounds" or (accuracy == "exact" and certificate is None):
        return None
    network = context.once(recognise)
    if isinstance(network, Declined):
        return None
    from prodform_plugins.bcmp._exact import exact_answer

    if accuracy == "exact":
        return context.once(exact_answer)
    if context.model.abstraction is None and not context.options.get("approximate"):
        # The host could not prove the form, but convolution is still the best guess there is.
        unproved = context.once(exact_answer) if certificate is None else None
        if isinstance(unproved, Answer):
            return replace(unproved, accuracy="approximate")
    from prodform_plugins.bcmp._approximate import approximate_answer

    return approximate_answer(network, context)
