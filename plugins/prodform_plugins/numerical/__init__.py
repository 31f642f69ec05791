"""The full chain, when it fits: solve it, then fit factors to the answer."""

from __future__ import annotations

from prodform.ir import Model
from prodform.plugin import Accuracy, Answer, Certificate, Context, Declined, Refutation, hookimpl

order = 1200


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Refutation | Declined:
    from prodform_plugins.numerical.long_run import solve_listed
    from prodform_plugins.numerical.verdict import decide

    if context.model.abstraction is not None:
        return Declined(f"the chain only approximates the model: {context.model.abstraction}")
    solved = context.once(solve_listed)
    if isinstance(solved, Declined):
        return solved
    return decide(context, solved)


@hookimpl
def prodform_solve(model: Model, accuracy: Accuracy, context: Context) -> Answer | Declined | None:
    if accuracy == "exact":
        from prodform_plugins.numerical.long_run import solve_listed

        solved = context.once(solve_listed)
        if isinstance(solved, Declined):
            return solved
        return Answer("exact", distribution=solved.distribution, details=solved.details)
    if accuracy == "approximate":
        from prodform_plugins.numerical.truncation import solve_truncated

        return solve_truncated(model, context)
    return None
