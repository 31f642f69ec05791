from pathlib import Path

import pytest

import prodform
from prodform.errors import InputError, NoSteadyState

EXAMPLE = Path(__file__).parents[2] / "examples" / "jmva" / "help-desk.jmva"
CLOSED, OPEN = '<closedclass name="c" population="2.0"/>', '<openclass name="c" rate="5.0E-1"/>'


def station(name, time, visits=1, kind="listation", more=""):
    tag = "servicetimes" if kind == "ldstation" else "servicetime"
    return (
        f'<{kind} name="{name}" {more}><servicetimes><{tag} customerclass="c">{time}</{tag}>'
        f'</servicetimes><visits><visit customerclass="c">{visits}</visit></visits></{kind}>'
    )


def load(classes, *stations, after=""):
    return prodform.loads(
        f"<model><parameters><classes>{classes}</classes>\n"
        f"<stations>{''.join(stations)}</stations></parameters>{after}</model>"
    )


def measures(*parts):
    result = prodform.solve(load(*parts))
    assert result.accuracy == "exact"
    return result.measures


def test_the_example_is_the_same_network_in_yaml():
    twin = """
    stations: {At work: {servers: inf}, Front desk: {discipline: ps, servers: 2},
               Specialist: {discipline: ps}}
    classes:
      Staff:
        population: {At work: 8}
        service_time: {At work: 20, Front desk: 1.5, Specialist: 4}
        routing:
          At work: {Front desk: 1}
          Front desk: {Specialist: 0.25 / 1.2, At work: 0.95 / 1.2}
          Specialist: {Front desk: 0.8, At work: 0.2}
      Callers:
        arrivals: {Front desk: 0.3}
        service_time: {Front desk: 2, Specialist: 5}
        routing: {Front desk: {Specialist: 0.1}}
    """
    result, expected = prodform.solve(EXAMPLE), prodform.solve(prodform.loads(twin)).measures
    assert (result.product_form, result.accuracy) == (True, "exact")
    for kind, values in expected.items():
        assert result.measures[kind] == pytest.approx(values, rel=1e-10)
    assert result.measures["utilisation"]["Front desk/Callers"] == pytest.approx(0.3)


def test_open_visits_are_not_rescaled():
    found = measures(OPEN, station("a", 0.25, 4), station("b", 3, 0.5, "delaystation"))
    assert found["throughput"] == pytest.approx({"a": 2, "a/c": 2, "b": 0.25, "b/c": 0.25})
    assert (found["mean"]["a"], found["mean"]["b"]) == pytest.approx((1, 0.75))


@pytest.mark.parametrize(("classes", "flow"), [(OPEN, 0.5), (CLOSED, 1)])
def test_a_visit_of_no_time_counts_and_no_visit_does_not(classes, flow):
    found = measures(classes, station("free", 0, 3), station("a", 1), station("never", 1, 0))
    assert found["throughput"]["free/c"] == pytest.approx(3 * flow)
    assert found["mean"]["free/c"] == found["throughput"]["never/c"] == 0


def test_a_load_dependent_time_is_for_the_whole_station():
    found = measures(CLOSED, station("a", 1), station("b", "2.0;3.0", kind="ldstation"))
    assert found["mean"]["b"] == pytest.approx((2 + 2 * 6) / 9)
    assert found["utilisation"]["b"] == pytest.approx(8 / 9)


def test_a_saturated_station_is_named():
    with pytest.raises(NoSteadyState, match=r"desk.*load 1.5"):
        measures(OPEN, station("desk", 6, more='servers="2"'))


def test_a_what_if_sweep_is_left_out_with_a_warning():
    model = load(CLOSED, station("a", 1), after='<whatIf type="Customer Numbers" values="1;2"/>')
    assert "Customer Numbers" in model.warnings[0]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ((CLOSED.replace("2.0", "2.5"), station("a", 1)), "whole number"),
        ((CLOSED, station("a", "0,5")), "not a comma"),
        ((CLOSED, station("a", -1)), "at least 0"),
        ((CLOSED, station("a", 0)), "spends no time"),
        ((CLOSED, station("a", 1), station("a", 2)), "two stations are called 'a'"),
        ((CLOSED, station("a", 1, kind="prioritystation")), "prioritystation"),
        ((CLOSED, station("a", "1.0", kind="ldstation")), "1 service times for a population of 2"),
        ((OPEN, station("a", "1;2", kind="ldstation")), "closed model with one class"),
        ((CLOSED + OPEN.replace('"c"', '"d"'), station("a", 1)), "leave out the class 'd'"),
        ((CLOSED, station("a", 1), "<blockingRegion/>"), "blockingRegion"),
    ],
)
def test_a_fault_is_named(parts, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(*parts)
    assert caught.value.position.line in (1, 2)


def test_a_think_time_is_not_ignored():
    with pytest.raises(InputError, match="thinktime"):
        load('<closedclass name="c" population="2" thinktime="3"/>', station("s", 1))
