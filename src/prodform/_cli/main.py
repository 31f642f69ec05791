"""The `prodform` command."""

from __future__ import annotations

import argparse
import json


def main() -> int:
    import prodform

    parser = argparse.ArgumentParser(prog="prodform")
    parser.add_argument("command", choices=["solve"])
    parser.add_argument("model")
    parser.add_argument("properties", nargs="?")
    parser.add_argument("--const", action="append", default=[])
    parser.add_argument("--json", action="store_true")
    for name in ("--solver", "--require", "--rates", "--format", "--unbounded"):
        parser.add_argument(name)
    parser.add_argument("--max-states", type=int)
    args = parser.parse_args()
    pairs = [pair.split("=") for text in args.const for pair in text.split(",")]
    try:
        model = prodform.load(
            args.model,
            constants={name: json.loads(value) for name, value in pairs},
            properties=args.properties,
            rates=args.rates,
            format=args.format,
            unbounded=args.unbounded or (),
        )
        result = prodform.solve(
            model, solvers=args.solver, require=args.require, max_states=args.max_states
        )
    except prodform.ProdformError as error:
        print(json.dumps(error.to_dict(), indent=1))
        return error.exit_code
    print(json.dumps(result.to_dict(), indent=1))
    return 0
