"""The commands and their options. This imports nothing heavy, so that `--help` is instant."""

from __future__ import annotations

import argparse
import os
from typing import Any, NoReturn

from prodform import __version__
from prodform.errors import InputError, suggest

_EXITS = """exit codes:
  0  answered
  1  no: weaker than --require, no product form (check), or a rejected certificate
  2  wrong or unsupported input
  3  no steady state
  4  a limit or budget was reached, or no chosen solver applies"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'")


def _count(text: str) -> int:
    try:
        value = float(text.replace("_", ""))
    except ValueError:
        value = 0
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")
    return int(value)


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = 0
    if not 0 < value < float("inf"):
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive number")
    return value


def _model(parser: _Parser, *, properties: bool = True) -> None:
    parser.add_argument("model", metavar="MODEL", help="the model file, or - for standard input")
    if properties:
        parser.add_argument(
            "properties", metavar="PROPERTIES", nargs="?", help="a PRISM properties file"
        )
    add = parser.add_argument_group("reading the model").add_argument
    add("--const", "-const", action="append", default=[], metavar="A=1,B=2", help="set constants")
    add("--format", metavar="NAME", help="the adapter, or a file extension")
    add("--rates", metavar="FILE.yaml", help="rates for a Petri net's transitions")
    add("--unbounded", action="append", default=[], metavar="x,y", help="lift these queues' limits")


def _budgets(parser: _Parser) -> None:
    add = parser.add_argument_group("budgets").add_argument
    add("--max-states", type=_count, metavar="N", help="the most states to list (5,000,000)")
    add(
        "--timeout",
        type=_positive,
        metavar="SECONDS",
        help="the most time to take (in a sweep, for a point)",
    )


def _solving(parser: _Parser, *, figures: bool = True) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--solver", action="append", default=[], metavar="a,b", help="only these, in this order")
    if figures:
        add("--require", choices=("product-form", "exact"), help="exit 1 rather than give less")
        add("--tolerance", type=_positive, metavar="T", help="relative width of bounds (0.01)")
        add("--approximate", action="store_true", help="approximate, even if exact is possible")
    _budgets(parser)


def _outputs(parser: _Parser, *names: str) -> None:
    add = parser.add_argument_group("output").add_argument
    known: dict[str, dict[str, Any]] = {
        "--json": {"action": "store_true", "help": "print JSON, errors included"},
        "--all": {"action": "store_true", "help": "do not shorten the formula and tables"},
        "--marginals": {"action": "store_true", "help": "add every marginal to the JSON"},
        "--timings": {"action": "store_true", "help": "add the seconds taken"},
        "--certificate": {"metavar": "FILE", "help": "save the certificate"},
        "--report": {"metavar": "FILE.html", "help": "save a self-contained report"},
        "--output": {"metavar": "FILE", "help": "write here instead of standard output"},
    }
    for name in names:
        add(*(("-o", name) if name == "--output" else (name,)), **known[name])


def build() -> tuple[_Parser, dict[str, _Parser]]:
    """The top parser, and each command's own."""
    top = _Parser(
        prog="prodform",
        description="Find, prove and solve product-form steady states of Markov models.",
        epilog=_EXITS,
    )
    top.add_argument("--version", action="version", version=f"prodform {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers: dict[str, _Parser] = {}

    def command(name: str, job: str) -> _Parser:
        parsers[name] = commands.add_parser(name, help=job, description=job, epilog=_EXITS)
        parsers[name].set_defaults(command=name)
        return parsers[name]

    solve = command("solve", "give the verdict and the long-run measures")
    _model(solve)
    _solving(solve)
    _outputs(solve, "--json", "--all", "--marginals", "--timings", "--certificate", "--report")

    check = command("check", "give the verdict only: exit 0 for yes, 1 for no, 4 for undecided")
    _model(check)
    _solving(check, figures=False)
    _outputs(check, "--json", "--all", "--timings", "--certificate", "--report")

    verify = command("verify", "check a saved certificate again, with no solver loaded")
    _model(verify, properties=False)
    verify.add_argument("saved", metavar="CERTIFICATE", help="a file saved by --certificate")
    _budgets(verify)
    _outputs(verify, "--json", "--all")

    sweep = command("sweep", "solve over ranges (N=10:10:100) and lists (p=1,2,5), a row a point")
    _model(sweep)
    _solving(sweep)
    _outputs(sweep, "--json", "--output", "--report")
    add = sweep.add_argument_group("running").add_argument
    add("--jobs", type=_count, metavar="N", help="local processes (default: as many as pay)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    convert = command("convert", "write the model in another format")
    _model(convert)
    convert.add_argument("--to", required=True, metavar="prism|yaml", help="the format to write")
    _outputs(convert, "--json", "--output")

    _outputs(command("plugins", "list the adapters and solvers in the order tried"), "--json")
    return top, parsers


def parse(arguments: list[str]) -> argparse.Namespace:
    top, parsers = build()
    if not arguments:
        top.exit(InputError.exit_code, top.format_help())
    word = arguments[0]
    if word == "help":
        return parse([*arguments[1:2], "--help"])
    if word in ("-h", "--help", "--version"):
        return top.parse_args([word])
    if word.startswith("-"):
        top.error(f"a command must come first, before '{word}': one of {', '.join(parsers)}")
    if word not in parsers:
        near = "" if os.path.exists(word) else suggest(word, parsers)
        hint = near or f" (did you mean 'prodform solve {word}'?)"
        top.error(f"unknown command '{word}'{hint}")
    parser = parsers[word]
    options, extra = parser.parse_known_intermixed_args(arguments[1:])
    if extra:
        hint = suggest(extra[0].partition("=")[0], parser._option_string_actions)
        parser.error(f"unexpected argument '{extra[0]}'{hint}")
    second = getattr(options, "properties", None) or ""
    if "=" in second and not os.path.exists(second):
        parser.error(f"unexpected argument '{second}': join constants with commas, after --const")
    if getattr(options, "output", None) in ("-", "/dev/stdout"):
        options.output = None
    return options
