"""Fuzz our parsers with atheris: `python tests/fuzz/fuzz.py TARGET SECONDS [MORE_SEEDS...]`.

Anything but a `ProdformError` is a finding, and so is a hang or running out of memory. The run
carries on past one. It keeps the shortest input of each kind in a temporary folder, and exits 1.
"""

import ast
import os
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path
from zlib import crc32

import atheris

with atheris.instrument_imports(include=["prodform", "prodform_adapters"]):
    import prodform
    from prodform._certificate import stored
    from prodform._host.registry import Host
    from prodform._sweep.grid import Grid
    from prodform.errors import ProdformError
    from prodform.ir import validate
    from prodform.plugin import Source
    from prodform.reading._text import decode

    ADAPTERS = Host(installed="adapters").adapters

ROOT = Path(__file__).parents[2]
CPU_SECONDS, MEMORY_BYTES, LONGEST = 10, 3 * 2**30, 6000
SECOND_FILE = "\n~~~~\n"
TOKEN = re.compile(r"\d+(?:\.\d+)?|\w+|\s+|.")

ANYWHERE = """0 1 -1 2 0.5 1e-320 1e308 1e999 9007199254740993 99999999999999999999999 2147483648
    1000000 (0/0) (1/0) (2^9999) (-8)^0.5 ( ) [ ] { } , ; : ? + - * / ^ = != <= > & | ! " ' . \\
    min( max( floor( log( mod( pow( true false nan inf é ² ٣ − “ \u2028 \x85 _"""
WORDS = {
    "prism": """ctmc dtmc mdp module endmodule const int double bool formula label global init
        endinit rewards endrewards system endsystem ||| || |[ ]| <- -> => <=> .. func( round(
        S=? R=? R{ filter( "init" "deadlock" // /* */""",
    "pepa": "infty T tau Stop <> <*> || /{ [2] [0] [1000000] # % // /* */ 2*infty",
    "yaml": """parameters: stations: classes: routing: population: arrivals: visits: signals:
        phases: switch: regions: limit: links: routes: uses: reserve: capacity: when_full: servers:
        rate: service_time: discipline: remove: add: batch: from: probability: automata: events:
        measures: time: discrete skip repeat drop ps lcfs-pr all &a *a <<: ~ --- !!str table(""",
    "xml": """< > </ /> <!-- --> <![CDATA[ ]]> &amp; &#0; &x; <!DOCTYPE IMM EXP INHIBITOR INPUT
        OUTPUT Infinite Default, # When Ever inhibitor reset <page> </page> <text> </text>""",
    "text": 'null [] {} NaN -Infinity "n" "rows" "names" "ratio" "start" N= 1:2:9 \ufeff \r \0',
}
SUFFIXES = {
    "prism": (".sm", ".pm"),
    "pepa": (".pepa",),
    "yaml": (".yaml",),
    "xml": (".pnml", ".xml", ".pnpro", ".jmva"),
    "text": (),
}
SIGNS = {"prism": "endmodule", "pepa": ").", "yaml": ": {", "xml": "</", "text": "\0\0"}


class Hang(BaseException):
    pass


def read_model(data, suffixes):
    """Call the adapters directly, since the host would turn their crashes into messages."""
    text, _, second = decode(data)[0].partition(SECOND_FILE)
    extra = Source("second", second) if second else None
    files = {"properties" if ".sm" in suffixes else "rates": extra}
    for adapter in ADAPTERS:
        expected = not set(adapter.extensions).isdisjoint(suffixes)
        source = Source("model.xml", text, expected=expected, **files)
        with suppress(ProdformError):
            if (model := adapter.call("prodform_import_model", source=source)) is not None:
                validate(model)


def read_settings(data, model):
    text, _ = decode(data)
    with suppress(ProdformError):
        stored.loads(text, model, "certificate")
    next(iter(Grid.parse([text])))


def seeds(target, model, folders):
    """The examples, and the models that the adapters' tests spell out."""
    files = sorted(path for folder in [ROOT / "examples", *folders] for path in folder.rglob("*"))
    for path in files:
        if path.suffix.lower() in SUFFIXES[target]:
            yield path.read_bytes()
            for second in (path.with_suffix(".props"), path.with_name(f"{path.stem}-rates.yaml")):
                if second.exists():
                    yield path.read_bytes() + SECOND_FILE.encode() + second.read_bytes()
    for path in sorted((ROOT / "tests/adapters").glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and SIGNS[target] in str(node.value):
                yield str(node.value).encode(errors="replace")
    if target == "text":
        factors = [
            prodform.plugin.Factor({"a": 1, "b": 2}, [0, -1], ratio="2 / (n + 1)"),
            prodform.plugin.GroupFactor(["a", "b"], [[0, 1], [1, 0]], [0, -2]),
        ]
        saved = stored.dumps(model, prodform.plugin.Certificate(factors), "rcat")
        for text in (saved, "N=1:2:9,p=0.1,0.2,b=true,r=1/3", '<?xml encoding="latin-1"?>é'):
            yield from (text.encode(code) for code in ("utf-8", "utf-16", "utf-16-be", "cp1252"))


def mutator(words):
    """Mostly change whole tokens and lines, since most changes of a byte stop at the syntax."""

    def mutate(data, longest, seed):
        chance = random.Random(seed)
        if not data or chance.random() < 0.15:
            return atheris.Mutate(data, longest)
        text = data.decode(errors="surrogateescape")
        pieces = text.splitlines(True) if chance.random() < 0.2 else TOKEN.findall(text)
        place = chance.choice([n for n, piece in enumerate(pieces) if piece.strip()] or [0])
        old, word = pieces[place], chance.choice(words)
        alike = [new for new in pieces + words if _kind(new) == _kind(old)]
        choices = ["", word, f"{old} {word}", old * chance.choice((2, 300)), chance.choice(pieces)]
        pieces[place] = chance.choice(alike if chance.random() < 0.6 else choices)
        return "".join(pieces).encode(errors="surrogateescape")[:longest]

    return mutate


def _kind(token):
    return token[0].isalpha(), token[0].isdigit(), token.isspace(), token.endswith("\n")


def watched(read, folder, seconds):
    """`read`, with its findings kept. It ends the process when the time is up."""
    shortest, runs, deadline = {}, 0, time.monotonic() + seconds

    def hang(*_):
        raise Hang

    def run(data):
        nonlocal runs
        runs += 1
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            with suppress(ProdformError):
                read(data)
        except (Exception, Hang) as error:
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "prodform" in f[0]]
            name = "-".join([type(error).__name__, *(frame.name for frame in ours[-1:])])
            if len(data) < shortest.get(name, LONGEST + 1):
                shortest[name] = len(data)
                (folder / f"{name}.input").write_bytes(data)
                (folder / f"{name}.log").write_text(traceback.format_exc(-12), errors="replace")
        if time.monotonic() > deadline:
            print(f"{runs:,} inputs, findings in {folder}: {sorted(shortest)}", flush=True)
            os._exit(bool(shortest))

    signal.signal(signal.SIGPROF, hang)
    return run


def main(target, seconds, *more_seeds):
    folder = Path(tempfile.gettempdir(), "prodform-fuzz", target)
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    model = prodform.load(ROOT / "examples/prism/workshop.sm") if target == "text" else None
    for seed in seeds(target, model, map(Path, more_seeds)):
        if len(seed) <= LONGEST:
            (corpus / f"seed-{crc32(seed):08x}").write_bytes(seed)

    def read(data):
        return read_settings(data, model) if model else read_model(data, SUFFIXES[target])

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    flags = [f"-max_len={LONGEST}", "-len_control=0", "-rss_limit_mb=0", "-mutate_depth=3"]
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-artifact_prefix={folder}/", *flags],
        watched(read, folder, float(seconds)),
        custom_mutator=mutator(f"{ANYWHERE} {WORDS[target]}".replace("\n", " ").split()),
    )
    # The adapters import their parsers on first use.
    with atheris.instrument_imports(include=["prodform", "prodform_adapters"]):
        atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in WORDS:
        sys.exit(f"{__doc__}\nTargets: {', '.join(WORDS)}")
    main(*sys.argv[1:])
