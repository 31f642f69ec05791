"""A closed network gets one verdict and the same numbers, whichever format it comes in."""

import math

import pytest
from snakes.nets import PetriNet, Place, Value, dot
from snakes.nets import Transition as LiveTransition

import prodform
from support.petri_interpreter import Net, Transition, solve_net
from support.petri_text import as_greatspn, as_pipe

NET = Net(
    {"Think": 6, "Cpu": 0, "Disk": 0},
    [
        Transition("ask", 0.5, {"Think": 1}, {"Cpu": 1}, servers=math.inf),
        Transition("answer", 1, {"Cpu": 1}, {"Think": 1}),
        Transition("read", 3, {"Cpu": 1}, {"Disk": 1}),
        Transition("resume", 2.5, {"Disk": 1}, {"Cpu": 1}),
    ],
)
PRISM = """ctmc
module users Think : [0..6] init 6;
  [ask] Think > 0 -> 0.5 * Think : (Think' = Think - 1);
  [answer] Think < 6 -> (Think' = Think + 1);
endmodule
module cpu Cpu : [0..6];
  [ask] Cpu < 6 -> (Cpu' = Cpu + 1);
  [resume] Cpu < 6 -> (Cpu' = Cpu + 1);
  [answer] Cpu > 0 -> 1 : (Cpu' = Cpu - 1);
  [read] Cpu > 0 -> 3 : (Cpu' = Cpu - 1);
endmodule
module disk Disk : [0..6];
  [read] Disk < 6 -> (Disk' = Disk + 1);
  [resume] Disk > 0 -> 2.5 : (Disk' = Disk - 1);
endmodule
"""
VARIABLES = ("Think : [0..6] init 6;", "Cpu : [0..6];", "Disk : [0..6];")
COMMANDS = """
  [] Think > 0 & Cpu < 6 -> 0.5 * Think : (Think' = Think - 1) & (Cpu' = Cpu + 1);
  [] Cpu > 0 -> 1 : (Cpu' = Cpu - 1) & (Think' = Think + 1)
           + 3 : (Cpu' = Cpu - 1) & (Disk' = Disk + 1);
  [] Disk > 0 -> 2.5 : (Disk' = Disk - 1) & (Cpu' = Cpu + 1);
"""
ONE_MODULE = f"ctmc module network {' '.join(VARIABLES)} {COMMANDS} endmodule"
GLOBALS = f"ctmc global {' global '.join(VARIABLES)} module moves {COMMANDS} endmodule"
PEPA = """
Think = (ask, 0.5).Cpu;
Cpu = (answer, infty).Think + (read, infty).Disk;
Disk = (resume, infty).Cpu;
Processor = (answer, 1).Processor + (read, 3).Processor;
Drive = (resume, 2.5).Drive;
Think[6] <answer, read, resume> (Processor || Drive)
"""
YAML = """
stations: {Think: {servers: inf, rate: 0.5}, Cpu: {rate: 4}, Disk: {rate: 2.5}}
population: {Think: 6}
routing: {Think: {Cpu: 1}, Cpu: {Think: 0.25, Disk: 0.75}, Disk: {Cpu: 1}}
"""


def live():
    net = PetriNet("closed")
    for name, tokens in NET.tokens.items():
        net.add_place(Place(name, [dot] * tokens))
    for t in NET.transitions:
        net.add_transition(LiveTransition(t.name))
        net.add_input(*t.inputs, t.name, Value(dot))
        net.add_output(*t.outputs, t.name, Value(dot))
    rates = {t.name: t.rate for t in NET.transitions} | {"ask": "0.5 * Think"}
    return prodform.load(net, rates=rates)


@pytest.mark.parametrize(
    "text",
    [None, as_pipe(NET), as_greatspn(NET), PRISM, ONE_MODULE, GLOBALS, PEPA, YAML],
    ids=["snakes", "pnml", "greatspn", "modules", "one module", "globals", "pepa", "yaml"],
)
def test_one_verdict_and_the_same_means(text):
    result = prodform.solve(prodform.loads(text) if text else live()).to_dict()
    states, expected = solve_net(NET)
    assert (result["product_form"], result["accuracy"]) == (True, "exact")
    assert result["states"] == str(states)
    means = {name: result["measures"]["mean"][name] for name in NET.tokens}
    assert means == pytest.approx(expected["mean"], rel=1e-9)
