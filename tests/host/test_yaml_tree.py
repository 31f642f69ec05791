import pytest
import yaml

from prodform.errors import InputError
from prodform.plugin import Source
from prodform.reading import _yaml_events, yaml_tree


@pytest.fixture(params=["libyaml", "python"], autouse=True)
def parser(request, monkeypatch):
    yaml_tree.load.cache_clear()
    if request.param == "python":
        monkeypatch.setattr(_yaml_events, "_LOADER", yaml.BaseLoader)


def root(text):
    return yaml_tree.load(text, "m.yaml").as_map("the file")


def test_scalars_stay_as_typed_and_know_their_place():
    entry = root("names:\n  no: 007\n  on: 1e-3\n")["names"]
    assert [(key.text, node.text) for key, node in entry.pairs()] == [("no", "007"), ("on", "1e-3")]
    assert entry["on"].position == ("m.yaml", 3, 7)
    assert entry["on"].as_number("it") == 0.001
    assert entry["missing"].is_empty


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later():
    entry = root("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}")["c"]
    assert {key: entry[key].text for key in entry} == {"x": "3", "y": "1", "z": "2"}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(200))


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("a: 1\nb: 2\na: 3", "'a' is repeated .first on line 1", 3),
        ("a:\n\tb: 1", "tab", 2),
        ("a: 1\nb: {rate: 5,5}", "'5,5' has a comma", 2),
        ("a: {1: 0,5, 3: 0,5}", "'0,5' has a comma", 1),
        ("a: {rate: min(n, 2)}", "in quotes", 1),
        ("a: {rate: n > 1 ? 2 : 3}", "in quotes", 1),
        ("a: {b: 1\n", "not valid YAML", 1),
        ("a: &loop [*loop]", "no finished anchor", 1),
        ("a: {<<: 3}", "must be a map", 1),
        ("a: !!python/name:math.pi", "tag", 1),
        ("a: 1\n---\nb: 2", "second YAML document", 3),
        ("[a]: 1", "a key must be a name", 1),
        ("a: 1\nb: \x7f", "control character", 2),
        ("a: " + "[" * 200 + "]" * 200, "nested more than 100", 1),
        (TOWER, "nested more than 100", 100),
        (BOMB, "expand past the limit", 19),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_explained_at_its_line(text, cause, line):
    with pytest.raises(InputError, match=cause) as caught:
        root(text)
    assert caught.value.position.line == line


def test_very_deep_nesting_is_refused_without_recursion():
    with pytest.raises(InputError, match="nest"):
        root("a: " + "[" * 100_000)


def test_an_unknown_key_suggests_the_near_one():
    with pytest.raises(InputError, match="did you mean 'servers'"):
        root("server: 2").only(["rate", "servers"], "the station")


def test_whole_numbers_forgive_only_rounding():
    entry = root("a: 0.1 * 3 * 10\nb: 2.5\nc: 1/0")
    assert entry["a"].as_integer("a") == 3
    with pytest.raises(InputError, match="whole number"):
        entry["b"].as_integer("b")
    with pytest.raises(InputError, match="finite"):
        entry["c"].as_number("c")


def test_parameters_follow_an_override_in_any_order():
    text = "parameters: {total: 2 * half, half: 3, open: }"
    source = Source("m.yaml", constants={"half": 4, "open": 1})
    assert yaml_tree.parameters(root(text), source) == {"total": 8, "half": 4, "open": 1}


@pytest.mark.parametrize(
    ("entries", "cause"),
    [("a: b, b: a", "circle"), ("a: ", "--const a="), ("load: 1, b: lod", "did you mean 'load'")],
)
def test_a_parameter_without_a_value_is_refused(entries, cause):
    with pytest.raises(InputError, match=cause):
        yaml_tree.parameters(root(f"parameters: {{{entries}}}"), Source("m.yaml"))
