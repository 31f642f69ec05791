"""Petri net files written from a few words each, and what the adapter makes of them."""

import math

import pytest

from prodform.ir import validate
from prodform.plugin import Source
from prodform.testing import brute_force
from prodform_adapters.petri import prodform_import_model


def read(text="", file="net.pnml", **options):
    model = prodform_import_model(Source(file, text, expected=True, **options))
    validate(model)
    return model


def measures(text="", **options):
    return brute_force(read(text, **options)).measures


def assert_same(found, expected):
    for kind, values in expected.items():
        assert {name: found[kind][name] for name in values} == pytest.approx(
            values, rel=1e-9, abs=1e-11
        )


def _labels(labels):
    return "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in labels.items())


def place(id, tokens=0, extra="", **labels):
    return f'<place id="{id}">{_labels({"initialMarking": tokens, **labels})}{extra}</place>'


def transition(id, rate=1, extra="", timed="true", **labels):
    labels = {"rate": rate, "timed": timed, **labels}
    return f'<transition id="{id}">{_labels(labels)}{extra}</transition>'


def arc(source, target, weight="", kind="normal"):
    inside = f'{_labels({"inscription": weight})}<type value="{kind}"/>'
    return f'<arc id="a" source="{source}" target="{target}">{inside}</arc>'


def pnml(*members):
    """A file with one member to a line, from line 2."""
    return "\n".join(['<pnml><net id="net">', *members, "</net></pnml>"])


def element(tag, **attributes):
    pairs = (
        f'{name}="{str(value).replace("&", "&amp;").replace("<", "&lt;")}"'
        for name, value in attributes.items()
    )
    return f"<{tag} {' '.join(pairs)}/>"


def project(nodes, edges):
    """A GreatSPN project with one node to a line, from line 2."""
    head = '<project name="p" version="121"><gspn name="net"><nodes>'
    return "\n".join([head, *nodes, "</nodes><edges>", *edges, "</edges></gspn></project>"])


def as_pipe(net):
    def count(weight):
        return f"Default,#({weight}@Default)" if isinstance(weight, str) else f"Default,{weight}"

    members = [place(p, count(n), capacity=net.capacities.get(p, 0)) for p, n in net.tokens.items()]
    for t in net.transitions:
        labels = {"infiniteServer": t.servers > 1, "priority": t.priority or 0}
        members.append(transition(t.name, t.rate, timed=t.priority is None, **labels))
        members += [arc(p, t.name, count(w)) for p, w in t.inputs.items()]
        members += [arc(t.name, p, count(w)) for p, w in t.outputs.items()]
        members += [arc(p, t.name, count(w), "inhibition") for p, w in t.inhibitors.items()]
    return pnml(*members)


def as_greatspn(net):
    def count(weight):
        return f"#{weight}" if isinstance(weight, str) else weight

    nodes = [element("place", name=p, marking=n) for p, n in net.tokens.items()]
    edges = []
    for t in net.transitions:
        room = [
            f"#{p} - {count(t.inputs.get(p, 0))} + {count(t.outputs.get(p, 0))} <= {most}"
            for p, most in net.capacities.items()
        ]
        servers = "Infinite" if t.servers == math.inf else t.servers
        timing = {"type": "EXP", "delay": t.rate, "nservers": servers}
        if t.priority is not None:
            timing = {"type": "IMM", "weight": t.rate, "priority": t.priority}
        nodes.append(element("transition", name=t.name, guard=" && ".join(room), **timing))
        for kind, arcs in ("INPUT", t.inputs), ("INHIBITOR", t.inhibitors), ("OUTPUT", t.outputs):
            for p, weight in arcs.items():
                tail, head = (t.name, p) if kind == "OUTPUT" else (p, t.name)
                edges.append(element("arc", tail=tail, head=head, kind=kind, mult=count(weight)))
    return project(nodes, edges)
