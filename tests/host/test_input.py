"""Files as people save them give the same result, or a message that names the cause."""

import codecs
import gzip
import unicodedata

import pytest

from prodform.reading import decode
from support.commands import EXAMPLES, QUEUE, run, saved

PRISM, PEPA = "prism/workshop.sm", "pepa/printer.pepa"
NETWORK, AUTOMATA = "yaml/web-shop.yaml", "automata/tandem.yaml"
PNML, GREATSPN, JMVA = "petri/buffer.xml", "petri/inspection.PNPRO", "jmva/help-desk.jmva"
PROPERTIES = "prism/workshop.props"
NAMES = {
    PRISM: "broken",
    PEPA: "Jammed",
    NETWORK: "payment",
    AUTOMATA: "disk",
    PNML: "jobs",
    GREATSPN: "Turning",
    JMVA: "Specialist",
}
"""A sample of each format, and a name in it."""

SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be, no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "line separators": lambda text: text.replace("\n", "\u2028").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "dos end": lambda text: text.encode() + b"\x1a",
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "invisible": lambda text: text.replace("e", "\u200be\xad").encode(),
    "separate accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "fence": lambda text: f"```text\n{text}```\n".encode(),
    "windows": lambda text: text.encode("cp1252"),
    "stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "stray byte after a mark": lambda text: codecs.BOM_UTF8 + text.encode("cp1252"),
}


def accented(sample):
    return (EXAMPLES / sample).read_text().replace(NAMES[sample], NAMES[sample] + "éü")


def measures(path):
    outcome = run("solve", path, "--json")
    assert outcome.code == 0, outcome
    return outcome.json["measures"]


@pytest.mark.parametrize("sample", NAMES)
def test_every_way_of_saving_gives_the_same_result(tmp_path, sample):
    name, text = sample.split("/")[1], accented(sample)
    expected = measures(saved(tmp_path, name, text))
    assert NAMES[sample] + "éü" in expected["mean"]
    for way, save in SAVED.items():
        assert measures(saved(tmp_path, name, save(text))) == expected, way


@pytest.mark.parametrize("sample", NAMES)
def test_content_decides_whatever_the_extension(tmp_path, sample):
    text, expected = (EXAMPLES / sample).read_text(), measures(EXAMPLES / sample)
    for extension in ("", ".txt", ".SM", ".Pepa", ".YML", ".xml", ".pnml", ".jmva"):
        assert measures(saved(tmp_path, f"model{extension}", text)) == expected, extension


def test_an_error_is_in_the_terms_of_the_true_format(tmp_path):
    broken = (EXAMPLES / PRISM).read_text().replace("* failure", "* falure")
    assert "did you mean 'failure'" in run("solve", saved(tmp_path, "m.yaml", broken)).err
    remark = "// In PEPA: P = (a, 1).P;\n"
    assert "did you mean 'failure'" in run("solve", saved(tmp_path, "m.sm", remark + broken)).err


def test_a_guessed_encoding_is_told_with_its_line(tmp_path):
    text, warning = decode("naïve\r\n".encode() + b"caf\xe9")
    assert (text, warning[:19]) == ("naïve\ncafé", "line 2 is not UTF-8")
    model = saved(tmp_path, "m.sm", "ctmc\nconst int число = 1;".encode("gbk"))
    assert "line 2 is not UTF-8" in run("solve", model).err
    model = saved(tmp_path, "m.yaml", QUEUE.replace("desk", "стол").encode("cp1251"))
    assert "line 3 is not UTF-8" in run("solve", model, "--json").json["warnings"][0]


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk"])
def test_a_comment_in_any_code_page_is_harmless(tmp_path, encoding):
    model = saved(tmp_path, "m.yaml", f"# Очередь … “ЛМНЯ”\n{QUEUE}".encode(encoding))
    outcome = run("solve", model)
    assert outcome == run("solve", saved(tmp_path, "m.yaml", QUEUE))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_a_declared_encoding_counts_unless_it_is_stale(encoding):
    text = '<?xml version="1.0" encoding="windows-1251"?><a id="Очередь"/>'
    assert decode(text.encode(encoding)) == (text, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n\xef\xbb\xbf\n", "empty"),
        (bytes(range(256)), "binary"),
        (QUEUE.encode() + bytes(500), "damaged"),
        (QUEUE.encode("utf-16")[:-1], "damaged"),
        (gzip.compress(QUEUE.encode(), mtime=0), "gzip"),
        (b"{\\rtf1\\ansi ctmc}", "rich-text"),
        (b"\n\n<!DOCTYPE html>\n<html>", "web page"),
        (b"Dear reader,", "no adapter"),
    ],
)
def test_what_is_no_model_gets_one_line(tmp_path, content, cause):
    code, out, err = run("solve", saved(tmp_path, "model", content))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("sample", "right", "wrong", "cause"),
    [
        (PRISM, "0.25", "0.25\0", "a NUL"),
        (PRISM, "0.25", "0,25", "decimal comma"),
        (PRISM, "0.25", "25e−2", "Unicode minus"),
        (PRISM, "N = 6", "N = 6 000", "thousands"),
        (PRISM, '"cost"', "“cost”", "curly"),
        (PRISM, "working' =", "working’ =", "curly"),
        (PRISM, "0 -> test", "0 → test", "arrow"),
        (PRISM, "0.25;", "0.25", "';' is probably missing"),
        (PRISM, "working - 1);", "working - 1) // done;\n// more", "';' is probably missing"),
        (PRISM, "endmodule", "endmodul", "did you mean 'endmodule'"),
        (PRISM, "double", "doubel", "did you mean 'double'"),
        (PRISM, "* failure", "* falure", "did you mean 'failure'"),
        (PRISM, "// N", "/* N", "starts with //"),
        (PRISM, "working = 0", "working == 0", "once"),
        (PRISM, "failure :", "failure", "missing ':'"),
        (PROPERTIES, '"available"', "“available”", "curly"),
        (PROPERTIES, ">= enough", "≥ enough", "type >= instead"),
        (PROPERTIES, ">= enough", ">= 3,5", "decimal comma"),
        (PROPERTIES, ">= enough", ">= enogh", "did you mean 'enough'"),
        (PEPA, "0.5", "0,5", "decimal comma"),
        (PEPA, "0.5", "5e−1", "Unicode minus"),
        (PEPA, ".Bob;", ".Bob’;", "curly"),
        (PEPA, ".Ann;", ".Ann", "';' is probably missing"),
        (PEPA, ".Bob;", ".Bbo;", "did you mean 'Bob'"),
        (NETWORK, "0.04", "0,04", "decimal comma"),
        (NETWORK, "0.04", "4e−2", "Unicode minus"),
        (NETWORK, "0.04", "“0.04”", "curly"),
        (NETWORK, "0.04", "40ms", "unit"),
        (NETWORK, "0.6", "60%", "percentage"),
        (NETWORK, "{web: 1}", "{“web”: 1}", "curly"),
        (NETWORK, "{web: 1}", "{wbe: 1}", "did you mean 'web'"),
        (AUTOMATA, "rate: 5", "rate: 5,5", "decimal comma"),
        (AUTOMATA, "cpu - 1", "cpu − 1", "Unicode minus"),
        (AUTOMATA, "cpu + disk", "cpu + 0,5 * disk", "decimal comma"),
        (AUTOMATA, "disk > 0", "dsik > 0", "did you mean 'disk'"),
        (PNML, ">2.0<", ">2,5<", "decimal comma"),
        (PNML, ">2.0<", ">2e−1<", "Unicode minus"),
        (PNML, '"1.5"', '"1,5"', "decimal comma"),
        (PNML, 'id="T1"', "id=“T1”", "curly"),
        (PNML, 'target="T1"', 'target="t1"', "did you mean 'T1'"),
        (GREATSPN, '"1.2"', '"1,2"', "decimal comma"),
        (GREATSPN, "1.0 - faulty", "1.0 − faulty", "Unicode minus"),
        (GREATSPN, 'tail="Loading"', 'tail="Laoding"', "did you mean 'Loading'"),
        (JMVA, ">20.0<", ">20,5<", "comma"),
        (JMVA, ">20.0<", ">2e−1<", "Unicode minus"),
        (JMVA, 'population="8"', "population=“8”", "curly"),
        (JMVA, 'customerclass="Staff"', 'customerclass="Staf"', "did you mean 'Staff'"),
    ],
)
def test_a_slip_is_named_at_its_line(tmp_path, sample, right, wrong, cause):
    before, found, after = (EXAMPLES / sample).read_text().partition(right)
    assert found
    text, line = before + wrong + after, before.count("\n") + 1
    path = saved(tmp_path, sample.split("/")[1], text.replace("\n", "\r\n"))
    outcome = run("solve", *[EXAMPLES / PRISM] * (sample == PROPERTIES), path, "--json")
    error = outcome.json["error"]
    assert (outcome.code, error["file"], error["line"]) == (2, str(path), line)
    assert cause in error["message"]
    assert error["text"] == text.split("\n")[line - 1]
    assert 1 <= error["column"] <= len(error["text"]) + 1


@pytest.mark.parametrize("rate", ["2", "infty"])
def test_a_misspelt_action_in_a_cooperation_set_is_noticed(tmp_path, rate):
    text = f"P = (print, 1).P; Q = (print, {rate}).Q; P <prnt> Q"
    assert (
        "does it (did you mean 'print'?)"
        in run("solve", saved(tmp_path, "m.pepa", text), "--json").out
    )


def test_a_dash_in_a_comment_is_not_blamed(tmp_path):
    model = saved(tmp_path, "m.yaml", QUEUE.replace("speed}", "sped}  # fast – or “slow”"))
    assert "Note that" not in run("solve", model).err
