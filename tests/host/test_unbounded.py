"""Lifting a limit gives the model that its author would have written without one."""

import pytest

from prodform._host.unbounded import cut_off_queues, lift
from prodform.errors import InputError
from prodform.expr import evaluate
from support.prism_text import read

SERVE = "[] x>0 -> 2 : (x'=x-1);"
ARRIVE = "[] x<K -> (x'=x+1);"


def queue(commands, rest="", kind="ctmc", size="K"):
    variables = f"x : [0..{size}]; y : [0..{size}];"
    return read(f"{kind} const K = 8; module m {variables} {commands} endmodule {rest}")


def moves(model, state):
    """Each part's enabled rules, as weights and new values."""
    found = [
        [
            [
                (evaluate(r.weight, state), {n: evaluate(e, state) for n, e in r.updates})
                for r in part
                if evaluate(r.guard & (r.weight > 0), state)
            ]
            for part in event.parts
        ]
        for event in model.events
    ]
    return [parts for parts in found if all(parts)]


@pytest.mark.parametrize(
    "commands",
    [
        ARRIVE,
        "[] x<=K-1 & x<=K -> (x'=x+1);",
        "[] x!=K -> (x'=x+1);",
        "[] !(K=x) & y=0 -> (x'=x+1);",
        "[] x+2<=K -> (x'=x+2);",
        "[] K-x>=3 -> 1 : (x'=x+3) + 2 : (x'=x+1);",
        "[] x<K-1 -> (x'=x+2); [] x=K-1 -> (x'=K); [] x=K -> true;",
        "[] true -> (x'=min(x+1, K));",
        "[] true -> (x'=max(0, min(K, x+y+3)));",
        "[] true -> (x'=x<K ? x+1 : x);",
        ARRIVE + "[] true -> (x'=x+2<=K ? x+2 : K);",
        "[] true -> (x<K ? 3 : 0) : (x'=x+1);",
        ARRIVE + "[lost] x>=K -> true;",
        ARRIVE + "[] x<3 -> 5 : (x'=x+1); [] x>4 -> min(x, 6) : (x'=x-2);",
        ARRIVE + "[] x=K | y=1 -> (y'=0); [] x<K & y=0 -> (y'=1);",
        ARRIVE + "[] x>0 -> (x'=0); [] true -> (x'=max(x-3, 0));",
    ],
)
def test_the_lifted_model_moves_as_one_with_a_distant_limit(commands):
    lifted = lift(queue(SERVE + commands), ["x"])
    distant = queue(SERVE + commands.replace("K", "1000"), size=1000)
    assert (lifted["x"].high, lifted["y"].high) == (None, 8)
    for state in ({"x": x, "y": y} for x in range(20) for y in range(2)):
        assert moves(lifted, state) == moves(distant, state)


def test_the_guard_may_stand_in_a_partner():
    model = queue(SERVE + "[a] true -> (x'=x+2);", "module gate [a] x<K-1 -> 3 : true; endmodule")
    assert [[(1, {"x": 52})], [(3, {})]] in moves(lift(model, ["x"]), {"x": 50, "y": 0})


def test_a_limit_on_the_total_goes_with_all_of_its_counters():
    model = queue("[] x+y<K -> (x'=x+1); [] x>0 -> (x'=x-1) & (y'=y+1); [] y>0 -> (y'=y-1);")
    assert len(moves(lift(model, ["x", "y"]), {"x": 50, "y": 50})) == 3
    assert cut_off_queues(model) == ("x", "y")
    with pytest.raises(InputError, match="other guards hold it back"):
        lift(model, ["x"])


def test_a_discrete_queue_keeps_its_probabilities():
    commands = """
        [] x=0 -> 0.2 : (x'=1) + 0.8 : true;
        [] x>0 & x<K -> 0.2 : (x'=x+1) + 0.5 : (x'=x-1) + 0.3 : true;
        [] x=K -> 0.5 : (x'=x-1) + 0.5 : true;
    """
    lifted = lift(queue(commands, kind="dtmc"), ["x"])
    assert moves(lifted, {"x": 8}) == [[[(0.2, {"x": 9}), (0.5, {"x": 7}), (0.3, {})]]]


def test_a_measure_of_the_limit_is_kept_with_a_warning():
    model = queue(SERVE + ARRIVE, 'label "full" = x=K; label "long" = x>3;')
    lifted = lift(model, ["x"])
    assert lifted.measures == model.measures
    assert [warning.split()[0] for warning in lifted.warnings] == ["probability.full"]


def test_lifting_twice_changes_nothing():
    once = lift(queue(SERVE + ARRIVE), ["x", "x"])
    assert lift(once, ["x"]).events == once.events


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        (SERVE + "[] x<K -> K-x : (x'=x+1);", "falls to 0"),
        (SERVE + "[] true -> (x'=mod(x+1, K+1));", "update depends"),
        (SERVE + ARRIVE + "[] x=0 -> (x'=K);", "update depends"),
        (SERVE + ARRIVE + "[] true -> (x'=K-x);", "update depends"),
        (SERVE + "[] x<5 -> (x'=x+1);", "hold it back"),
        (SERVE + "[] x=0 | x=1 -> (x'=x+1);", "hold it back"),
        (ARRIVE + "[] x=1 -> (x'=x-1); [] x>=K -> 2 : (x'=x-1);", "no rule would lower"),
        (ARRIVE + "[] x>0 -> (x=K ? 5 : 2) : (x'=x-1);", "changes at the limit"),
        (SERVE + "[] x+5<=K -> (x'=x+5); [] x<5 -> (x'=x+1);", "may be a threshold"),
        (SERVE + "[] x=0 -> (x'=x+1); [] x+8<=K -> (x'=x+8);", "too low"),
    ],
)
def test_a_limit_that_is_part_of_the_model_is_refused(commands, cause):
    model = queue(commands)
    with pytest.raises(InputError, match=f"limit 8 of 'x'.*{cause}") as caught:
        lift(model, ["x"])
    assert caught.value.position.line == 1
    assert cut_off_queues(model) == ()


def test_names_that_cannot_be_lifted():
    model = queue(SERVE + ARRIVE, "global busy : bool;")
    with pytest.raises(InputError, match="did you mean 'busy'"):
        lift(model, ["bussy"])
    with pytest.raises(InputError, match="named states"):
        lift(model, ["busy"])
    with pytest.raises(InputError, match="initial states"):
        lift(queue(SERVE + ARRIVE, "init y=0 endinit"), ["x"])


def test_only_open_queues_look_cut_off():
    onward = "[] x>0 & y<K -> (x'=x-1) & (y'=y+1);"
    assert cut_off_queues(queue(ARRIVE + onward + "[] y>0 -> (y'=y-1);")) == ("x", "y")
    assert cut_off_queues(queue(onward + "[] y>0 & x<K -> (y'=y-1) & (x'=x+1);")) == ()
    assert cut_off_queues(queue(ARRIVE)) == ()
