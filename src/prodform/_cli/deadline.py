"""`--timeout` over a whole command, even inside a library call that no signal interrupts."""

from __future__ import annotations

import os
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from prodform._cli.terminal import CLEAR_LINE, report
from prodform._host.api import limited, out_of_time

_GRACE_SECONDS = 1.0


@contextmanager
def within_timeout(options: Namespace, out: TextIO) -> Iterator[None]:
    """The block must write no output: if it outstays its time, the process ends in the middle."""

    def abandon() -> None:
        error = out_of_time(options.timeout)
        try:
            sys.stderr.write(CLEAR_LINE if sys.stderr.isatty() else "")
            report(error, out, as_json=options.json)
            out.flush()
        finally:
            os._exit(error.exit_code)

    seconds = min((options.timeout or 0) + _GRACE_SECONDS, threading.TIMEOUT_MAX)
    watchdog = threading.Timer(seconds, abandon)
    if options.timeout and options.owns_process:
        watchdog.start()
    try:
        with limited(None, options.timeout):
            yield
    finally:
        watchdog.cancel()
        if watchdog.is_alive():
            watchdog.join()
