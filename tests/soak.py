"""Hunt for false certificates at length: python tests/soak.py TRIALS [SEED] [--jobs N]."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from support.hunt import METHODS, TRIALS_PER_MODEL, Tally, hunt


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int)
    parser.add_argument("seed", type=int, nargs="?", default=1)
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    options = parser.parse_args()
    counts = [
        min(TRIALS_PER_MODEL, options.trials - done)
        for done in range(0, options.trials, TRIALS_PER_MODEL)
    ]
    total = Tally()
    pool = ProcessPoolExecutor(options.jobs)
    try:
        for tally in pool.map(
            partial(hunt, options.seed), range(len(counts)), counts, chunksize=10
        ):
            total.add(tally)
            for kind, text in tally.faults:
                print(f"{kind}: {text}", flush=True)
            if total.trials % 5000 == 0:
                print(f"{total.trials:,} of {options.trials:,}", file=sys.stderr, flush=True)
    finally:
        # An interrupted run still reports the trials that it finished.
        report(total)
        pool.shutdown(cancel_futures=True)
    return 1 if total.faults else 0


def report(total):
    print(f"trials: {total.trials:,}")
    for method in METHODS:
        own = sorted((kind, n) for (name, kind), n in total.decisions.items() if name == method)
        print(f"{method}: {', '.join(f'{count:,} {kind}' for kind, count in own)}")
    for wanted in ("disagreement", "false certificate"):
        print(f"{wanted}s: {sum(kind == wanted for kind, _ in total.faults)}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
