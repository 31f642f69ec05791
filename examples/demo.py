"""A tour of the command line on the models in this folder. `make demo` runs it."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

TOUR = {
    "An open network of unbounded queues": "solve examples/yaml/web-shop.yaml"
    " --report build/web-shop.html",
    "A closed network in PRISM, too large to list": "solve examples/prism/workshop.sm"
    " --const N=5000",
    "No product form: exact figures, and the reason": "solve examples/prism/tandem.sm",
    "The same queues without their limits": "solve examples/prism/tandem.sm --unbounded web,db"
    " --certificate build/tandem.json",
    "The saved certificate, checked with no solver": "verify examples/prism/tandem.sm"
    " build/tandem.json --unbounded web,db",
}

if __name__ == "__main__":
    (ROOT / "build").mkdir(exist_ok=True)
    for title, command in TOUR.items():
        print(f"\n# {title}\n$ prodform {command}", flush=True)
        subprocess.run([sys.executable, "-m", "prodform", *command.split()], cwd=ROOT, check=True)
    print("\nThe report is in build/web-shop.html.")
