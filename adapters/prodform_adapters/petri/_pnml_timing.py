"""A PNML transition's timing, as PIPE, Storm, ProM, PM4Py and SNAKES write it."""

from __future__ import annotations

from prodform.errors import InputError
from prodform.expr import ONE, Expr, const
from prodform.reading.xml_tree import Element
from prodform_adapters.petri._net import Timing, as_count
from prodform_adapters.petri._pnml_labels import Formulas, Label, label
from prodform_adapters.petri._pnml_snakes import rate_label


def read_timing(node: Element, name: str, formulas: Formulas, from_prom: bool) -> Timing:
    """`from_prom` says that the net itself has ProM's properties, which PM4Py does not write."""
    properties = stochastic_properties(node)
    if properties and "distributionType" in properties:
        return _process_mining(properties, node, name, formulas, from_prom)
    rate = label(node, "rate", f"the rate of '{name}'")
    value: object = parameter(node, "rateDefinition", formulas)
    if value is None:
        value = formulas.number(rate) if rate.text else rate_label(node, name)
    timed = label(node, "timed", f"the <timed> of '{name}'")
    if not timed.flag(True):
        priority = label(node, "priority", f"the priority of '{name}'")
        return Timing(value, priority=_priority(priority, formulas))
    infinite = label(node, "infiniteServer", f"the <infiniteServer> of '{name}'").flag(False)
    doubt = "transitions with a <rate> and no <timed> are read as timed"
    return Timing(
        value, None if infinite else ONE, doubt=doubt if rate.text and not timed.text else None
    )


def parameter(node: Element, attribute: str, formulas: Formulas) -> Expr | None:
    """The value of the PIPE parameter that a node refers to, if it does."""
    for tool in node.find_all("toolspecific"):
        if tool.get(attribute):
            return formulas.parameter(tool.get(attribute), tool.position)
    return None


def stochastic_properties(owner: Element) -> dict[str, str] | None:
    """What ProM and PM4Py keep about a transition or a net, if they keep anything."""
    for tool in owner.find_all("toolspecific"):
        if tool.get("tool") == "StochasticPetriNet":
            return tool.attributes | {p.get("key"): p.text for p in tool.find_all("property")}
    return None


def _priority(given: Label, formulas: Formulas) -> int:
    value = formulas.number(given) if given.text else ONE
    return as_count(value, given.what, given.position)


def _process_mining(
    properties: dict[str, str], node: Element, name: str, formulas: Formulas, from_prom: bool
) -> Timing:
    def field(key: str) -> Label:
        return Label(properties.get(key, ""), f"the {key} of '{name}'", node.position)

    kind = properties["distributionType"].upper()
    if kind == "IMMEDIATE":
        weight = formulas.number(field("weight")) if field("weight").text else None
        return Timing(weight, priority=_priority(field("priority"), formulas))
    if kind != "EXPONENTIAL":
        raise InputError(
            f"the delay of '{name}' is {kind:.40}, which is not supported: "
            "make it EXPONENTIAL or IMMEDIATE",
            node.position,
        )
    if not field("distributionParameters").text:
        return Timing()
    value = formulas.number(field("distributionParameters"))
    meaning = "the mean delay, as ProM writes it" if from_prom else "the rate, as PM4Py writes it"
    return Timing(
        const(1) / value if from_prom else value,
        doubt=f"an EXPONENTIAL delay's parameter is read as {meaning}: if it is not, use --rates",
    )
