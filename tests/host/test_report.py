"""Reports: what they say, that names stay text, and how they lay out in a real browser."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import pytest

import prodform
from prodform._cli.main import main
from prodform._report import graph, result_page, sweep_page
from prodform.plugin import Declined
from support.plugins import prover

EXAMPLES = Path(__file__).parents[2] / "examples"
SHOP, TANDEM = EXAMPLES / "yaml" / "web-shop.yaml", EXAMPLES / "prism" / "tandem.sm"
POOL = EXAMPLES / "yaml" / "admission.yaml"
NAMES = ["<b>", "$x$", "=1+1", '"><script>', "{{7*7}}", "$\\frac$", "_队列&amp;", 'url(# id="']
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    """A page's tags, its identifiers, its text, and the labels in its plots."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.identifiers, self.pieces, self.labels = [], [], [], []
        self.feed(html)
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.identifiers += [value for name, value in attributes if name == "id"]
        for name, value in attributes:
            assert not name.endswith(("href", "src")) or value.startswith(("#", "data:"))

    def handle_data(self, data):
        self.pieces.append(data)
        if self.tags[-1:] == ["text"]:
            self.labels.append(data)


def tandem_of(names):
    """Queues in a row, of which the third is the slowest."""
    builder = prodform.Builder(names[0])
    queues = [builder.counter(name) for name in names]
    builder.event("in", 1, True, {names[0]: queues[0] + 1})
    for place, (name, queue) in enumerate(zip(names, queues, strict=True)):
        rate = 1.25 if place == 2 else 2 + place % 7
        onward = {names[place + 1]: queues[place + 1] + 1} if names[place + 1 :] else {}
        builder.event(name, rate, queue > 0, {name: queue - 1, **onward})
        builder.measure("utilisation", name, queue > 0)
    return builder.build()


@pytest.fixture(scope="module")
def awkward():
    host = prodform.Host({"<b>": prover(lambda: Declined("<script>"), order=0)})
    return replace(prodform.solve(tandem_of(NAMES), host=host), warnings=["<b>"])


@pytest.fixture(scope="module")
def pages(awkward):
    rows = [row({"<b>": n}, measures={"$x$": dict.fromkeys(NAMES, n)}) for n in (1, 10, 1000)]
    return {
        "awkward": result_page(awkward),
        "large": result_page(prodform.solve(tandem_of([f"station{n}" for n in range(1000)]))),
        "sweep": sweep_page("<b>", [*rows, failure({"<b>": 2}, "<script>")]),
    }


def row(constants, **more):
    facts = {"product_form": True, "accuracy": "exact", "solver": "rcat"}
    return {"constants": constants, **facts, "measures": {"mean": {"q": 1.5}}, **more}


def failure(constants, message):
    return {"constants": constants, "error": {"message": message}}


def test_a_page_tells_the_whole_result_in_the_same_bytes(tmp_path):
    assert main(["solve", str(SHOP), "--report", str(tmp_path / "shop.html")]) == 0
    html = (tmp_path / "shop.html").read_text("utf-8")
    result, page = prodform.solve(SHOP), Page(html)
    for words in ("Product form: yes", result.formula, "Exact figures", "certified", "0.714286"):
        assert words in page.text
    assert "database has the highest utilisation, 0.6." in page.text
    assert page.tags.count("svg") == 3 + 1
    assert {"web", "database", "payment"} <= set(page.labels)
    assert len(set(page.identifiers)) == len(page.identifiers)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert result_page(result) == html


def test_a_verdict_alone_says_why_not():
    text = Page(result_page(prodform.check(TANDEM))).text
    for words in ("Product form: no (proved)", "Why not", "--unbounded", "no figures"):
        assert words in text
    assert "Bottleneck" not in text


def test_bounds_cannot_pass_for_exact():
    result = prodform.solve(POOL, solvers="brandwajn")
    text = Page(result_page(result)).text
    assert "BOUNDS, NOT EXACT VALUES" in text and "Exact figures" not in text
    assert re.search(r"has the highest \w+, \[[\d.]+, [\d.]+\]", text)
    assert "gave measures only" in text
    assert "BOUNDS, NOT EXACT VALUES" in result._repr_html_()


def test_approximations_cannot_pass_for_exact():
    text = Page(result_page(prodform.solve(TANDEM, options={"approximate": True}))).text
    assert "APPROXIMATE FIGURES" in text and "Exact figures" not in text
    assert "db has the highest mean, ~" in text
    assert text.count("not exact") == 2


def test_a_crowded_delay_is_no_bottleneck():
    result = prodform.solve(EXAMPLES / "prism" / "workshop.sm")
    assert result.measures["mean"]["working"] > result.measures["mean"]["broken"]
    assert "broken has the highest mean" in Page(result_page(result)).text


def test_named_states_and_wide_counters_are_plotted():
    builder = prodform.Builder()
    lamp, queue = builder.automaton("lamp", ["<b>", "$x$"]), builder.counter("queue")
    builder.event("flip", 1, True, {"lamp": 1 - lamp})
    builder.event("come", 0.9999, True, {"queue": queue + 1})
    builder.event("go", 1, queue > 0, {"queue": queue - 1})
    html = result_page(prodform.solve(builder.build()))
    assert {"<b>", "$x$"} <= set(Page(html).labels)
    assert len(html) < 100_000


def test_a_graph_that_is_too_dense_is_left_out(monkeypatch):
    monkeypatch.setattr(graph, "MAX_DEPENDENCIES", 1)
    assert "too many dependencies" in result_page(prodform.check(SHOP))


@pytest.mark.parametrize("name", ["awkward", "sweep"])
def test_names_stay_text(pages, name):
    page = Page(pages[name])
    assert not {"b", "script"} & set(page.tags)
    assert all(name in page.text for name in NAMES)
    assert set(NAMES if name == "awkward" else ["<b>", "100"]) <= set(page.labels)


def test_a_thousand_stations(pages):
    page = Page(pages["large"])
    assert "station2 has the highest utilisation, 0.8." in page.text
    assert "station999" in page.text
    assert len(pages["large"]) < 700_000


def test_a_notebook_and_the_missing_extra(awkward, monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = Page(awkward._repr_html_())
    assert not {"b", "script"} & set(page.tags)
    assert all(words in page.text for words in (*NAMES, "Product form: yes", "0.8"))
    assert main(["solve", str(SHOP), "--report", str(tmp_path / "shop.html")]) == 2
    assert "pip install" in capsys.readouterr().err


def test_a_sweep_counts_each_standing_whatever_the_order_of_its_rows():
    bounded = {"accuracy": "bounds", "bounds": {"mean": {"q": [1, 2]}}, "bounds_of": "model"}
    rows = [
        row({"N": 1}),
        row({"N": 2}, product_form=False, **bounded),
        row({"N": 3}, product_form=None, accuracy="approximate"),
        failure({"N": 4}, "overloaded"),
    ]
    html = sweep_page("mixed", rows)
    text = Page(html).text
    assert "yes at 1 point, no (proved) at 1 point, undecided at 1 point" in text
    for words in ("1 point: BOUNDS", "1 point: APPROXIMATE", "[1, 2]", "~1.5", "N=4overloaded"):
        assert words in text
    assert "PolyCollection" in html
    assert sweep_page("mixed", rows[::-1]) == html


def test_a_grid_has_a_curve_for_each_setting():
    rows = [row({"N": n, "on": on, "k": 7}) for n in range(5) for on in (False, True)]
    assert "on=false on=true" in Page(sweep_page("grid", rows)).text
    rows = [row({"N": n, "K": k}) for n in range(40) for k in range(30)]
    text = Page(sweep_page("grid", rows)).text
    assert "8 of the 30 settings" in text and "1,000 of 1,200" in text


def test_a_sweep_in_which_every_point_failed():
    assert "no point was solved" in sweep_page("none", [failure({"N": 1}, "too large")])


def test_a_resumed_sweep_has_the_same_report(tmp_path):
    reports = [tmp_path / "first.html", tmp_path / "resumed.html"]
    for report in reports:
        options = ["--const=load=5,10,20", "--jobs=1", "-o", str(tmp_path / "rows.csv")]
        assert main(["sweep", str(SHOP), *options, "--report", str(report)]) == 0
    assert reports[0].read_bytes() == reports[1].read_bytes()
    assert "1 point failed" in Page(reports[0].read_text("utf-8")).text


PROBE = """<script>
const boxes = selector => [...document.querySelectorAll(selector)].map(
    element => element.getBoundingClientRect());
const labels = boxes("#graph svg text");
const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
document.body.textContent = JSON.stringify({
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    height: document.documentElement.scrollHeight,
    injected: boxes("b, main script").length,
    narrowest_plot: Math.min(...boxes("svg").map(box => box.width)),
    smallest_label: Math.min(...boxes("svg text").map(box => Math.min(box.height, 2 * box.width))),
    collisions: labels.filter(a => labels.some(b => a !== b && meet(a, b))).length,
    text: document.body.innerText,
});
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
@pytest.mark.parametrize(("name", "width"), [("awkward", 520), ("large", 1200), ("sweep", 1200)])
def test_layout_in_chromium(pages, name, width, tmp_path):
    path = tmp_path / "report.html"
    # The page allows no script, so the copy that is measured has to make room for the probe.
    allowed = pages[name].replace("img-src data:", "img-src data:; script-src 'unsafe-inline'")
    path.write_text(allowed.replace("</body>", f"{PROBE}</body>"), "utf-8")
    flags = ["headless", "dump-dom", "no-first-run", f"window-size={width},900"]
    flags += [f"disable-{x}" for x in ("gpu", "quic", "background-networking", "sync")]
    flags += ["disable-component-update", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), path.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    facts = json.loads(Page(shown.stdout.partition("<body>")[2]).text)
    assert (facts["overflow"], facts["injected"], facts["collisions"]) == (0, 0, 0)
    assert facts["height"] < 4500
    assert facts["narrowest_plot"] > 250 and facts["smallest_label"] > 5
    assert all(own in facts["text"] for own in (["station2"] if name == "large" else NAMES))
