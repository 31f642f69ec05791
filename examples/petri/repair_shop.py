"""Machines that fail, are repaired and are tested, as a live SNAKES net.

Run it with `python repair_shop.py`. It needs `pip install "prodform[snakes]"`.
"""

from snakes.nets import PetriNet, Place, Transition, Value, dot

import prodform

MACHINES = 20

net = PetriNet("repair shop")
net.add_place(Place("working", [dot] * MACHINES))
net.add_place(Place("broken"))
net.add_place(Place("testing"))
for name, source, target in [
    ("fail", "working", "broken"),
    ("repair", "broken", "testing"),
    ("pass", "testing", "working"),
]:
    net.add_transition(Transition(name))
    net.add_input(source, name, Value(dot))
    net.add_output(target, name, Value(dot))

# A text is the whole rate: every machine can fail, and there are two repairers.
# A number is the rate of a single server.
rates = {"fail": "0.05 * working", "repair": "0.6 * min(broken, 2)", "pass": 3.0}

if __name__ == "__main__":
    result = prodform.solve(prodform.load(net, rates=rates))
    print(f"product form: {result.product_form}")
    print(f"machines working: {result.measures['mean']['working']:.4f} of {MACHINES}")
    print(f"repairs per hour: {result.measures['throughput']['repair']:.4f}")
