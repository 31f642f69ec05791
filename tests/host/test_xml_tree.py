"""The XML reader that adapters share."""

import pytest

from prodform.errors import InputError
from prodform.reading import xml_tree


def test_elements_know_their_place_and_lose_their_namespace():
    text = '\n <?xml version="1.0" encoding="UTF-16"?>\n<n:a k=" é ">x &lt; <b/>\n  <b>y</b></n:a>'
    root = xml_tree.parse(text, "f.xml")
    assert (root.tag, root.get("k"), root.get("no", "0"), root.text) == ("a", "é", "0", "x <")
    assert [str(element.position) for element in root.walk()] == [
        "f.xml:3:1",
        "f.xml:3:21",
        "f.xml:4:3",
    ]
    assert [b.text for b in root.find_all("b")] == ["", "y"]
    assert root.find("c") is None


@pytest.mark.parametrize(
    ("text", "tag"),
    [
        ('<?xml version="1.0"?>\n<!-- <b> --><!DOCTYPE a [<!ELEMENT a ANY>]><x:a', "a"),
        ("ctmc // <a>", None),
        ("<!--" * 1000, None),
        ("", None),
    ],
)
def test_root_tag(text, tag):
    assert xml_tree.root_tag(text) == tag


def test_a_dtd_is_not_read(tmp_path):
    (tmp_path / "a.dtd").write_text('<!ATTLIST a k CDATA "from the DTD">')
    assert xml_tree.parse(f'<!DOCTYPE a SYSTEM "{tmp_path / "a.dtd"}"><a/>').attributes == {}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("<a>\n<b>1", "cut short inside <b> from line 2"),
        ('<a><b k="', "cut short inside <a>"),
        ("<a><b></a>", "does not match <b>"),
        ("<a>x & y</a>", "&amp;"),
        ("<a/><a/>", "malformed XML"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a/>', "entities .* are not read"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "&e; is not expanded"),
        ('<!DOCTYPE a SYSTEM "a.dtd"><a k="1&e;0"/>', "&e; is not expanded"),
        ("<a>" * 100_000, "nested more than"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_have_a_cause_and_a_line(text, words):
    with pytest.raises(InputError, match=words) as caught:
        xml_tree.parse(text, "f.xml")
    assert caught.value.position.line
