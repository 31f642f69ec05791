"""Run the benchmarks, one process at a time, and print Markdown tables.

Plots and generated models go to benchmarks/results/.
"""

import argparse
from pathlib import Path

from benchmarks import growth, peers, targets
from benchmarks.files import PUBLIC, RESULTS


def main() -> None:
    parts = {
        "targets": lambda: targets.main(options.public),
        "peers": lambda: peers.main(options.public, options.match),
        "growth": growth.main,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="run just this part")
    parser.add_argument("--public", type=Path, help=f"a folder that holds {', '.join(PUBLIC)}")
    parser.add_argument("--match", default="", metavar="REGEX", help="only these peers' models")
    options = parser.parse_args()
    for name in PUBLIC if options.public else ():
        if not (options.public / name).is_file():
            parser.error(f"{options.public} does not hold {name}")
    RESULTS.mkdir(exist_ok=True)
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
