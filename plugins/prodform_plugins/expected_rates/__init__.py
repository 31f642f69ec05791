"""Expected rates (Pollett): each automaton alone, under rates averaged over a product guess.

A true product form is a fixed point, so the limit is offered to the host's check. Otherwise it
is an approximation.
"""

from __future__ import annotations

from prodform.errors import LimitError
from prodform.plugin import Accuracy, Answer, Certificate, Context, Declined, hookimpl

order = 1100


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Declined:
    if "expected-rates" not in context.chosen and _can_be_listed(context):
        return Declined("the chain can be listed, which settles the question exactly")

    from prodform_plugins.expected_rates._method import find_form

    return find_form(context)


@hookimpl
def prodform_solve(accuracy: Accuracy, context: Context) -> Answer | Declined | None:
    if accuracy != "approximate":
        return None

    from prodform_plugins.expected_rates._method import approximate

    return approximate(context)


def _can_be_listed(context: Context) -> bool:
    try:
        context.chain()
    except LimitError:
        return False
    return True
