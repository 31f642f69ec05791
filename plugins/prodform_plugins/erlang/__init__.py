"""Loss networks (Pollett; Kelly): the form Π ν^n / n!, and figures where it is too large to sum."""

from __future__ import annotations

from prodform.plugin import Accuracy, Answer, Certificate, Context, Declined, Factor, hookimpl

order = 600


@hookimpl
def prodform_test_product_form(context: Context) -> Certificate | Declined:
    from prodform.views.counters import ARGUMENT
    from prodform_plugins.erlang._network import loss_network

    network = context.once(loss_network)
    if isinstance(network, Declined):
        return network
    reserving = network.reserving()
    if reserving is not None:
        return Declined(
            f"calls on {reserving.name} are refused while circuits are still free (trunk "
            "reservation), so the flows are not reversible",
            close=True,
            position=reserving.position,
        )
    return Certificate(
        [Factor(route.name, ratio=route.load / (ARGUMENT + 1)) for route in network.routes],
        {"links": len(network.links), "routes": len(network.routes)},
    )


@hookimpl
def prodform_solve(accuracy: Accuracy, context: Context) -> Answer | Declined | None:
    from prodform_plugins.erlang._network import loss_network

    network = context.once(loss_network)
    if isinstance(network, Declined) or accuracy == "bounds":
        return None

    from prodform_plugins.erlang._answers import approximate_answer, exact_answer

    return (exact_answer if accuracy == "exact" else approximate_answer)(network, context)
