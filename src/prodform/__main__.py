"""`python -m prodform`."""

import sys

from prodform._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
