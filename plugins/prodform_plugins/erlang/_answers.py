"""Exact figures for one link, and the fixed point's figures for any network."""

from __future__ import annotations

import math

from prodform.ir import Sum
from prodform.plugin import Answer, Context, Declined
from prodform.views.partial import available_measures
from prodform_plugins.erlang._distribution import LinkDistribution
from prodform_plugins.erlang._fixed_point import reduced_load
from prodform_plugins.erlang._network import Network


def exact_answer(network: Network, context: Context) -> Answer | Declined:
    """Kaufman and Roberts's recursion. With trunk reservation, the usage must itself be Markov."""
    for route in network.routes:
        if len(route.limits) > 1:
            return Declined(f"its exact recursion is for one link, and {route.name} uses several")
    reserving = network.reserving()
    if reserving is not None and not all(_is_uniform(network, link) for link in network.links):
        return Declined(
            f"{reserving.name} has trunk reservation, and the calls on a link differ in size or "
            "holding time"
        )
    solution = reduced_load(network, context.budget)
    distribution = LinkDistribution(network, solution, context.budget, exact=True)
    return Answer("exact", distribution.measures(context.model), distribution)


def _is_uniform(network: Network, link: Sum) -> bool:
    rates = [route.departure_rate for route in network.routes if link in route.limits]
    alike = math.isclose(min(rates), max(rates), rel_tol=1e-12)
    return alike and all(circuits == 1 for _, circuits in link)


def approximate_answer(network: Network, context: Context) -> Answer:
    """The Erlang fixed point, with Kaufman and Roberts's recursion on each multirate link."""
    solution = reduced_load(network, context.budget)
    distribution = LinkDistribution(network, solution, context.budget, exact=False)
    measures, warnings = available_measures(distribution, context.model)
    details = {"method": "Erlang fixed point", "iterations": solution.iterations}
    return Answer("approximate", measures, distribution, details=details, warnings=warnings)
