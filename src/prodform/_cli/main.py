"""The `prodform` command: from arguments to an exit code, and never a traceback."""

from __future__ import annotations

import gc
import io
import os
import sys
from contextlib import redirect_stdout
from typing import TextIO

from prodform._cli import arguments as _arguments
from prodform.errors import LimitError, ProdformError

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:
        arguments = sys.argv[1:]
        _tune_process()
    try:
        code = _run(arguments, sys.stdout)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        # Python flushes again on the way out, and would complain of the same stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        print(f"error: cannot write the output: {error.strerror}", file=sys.stderr)
        return 2
    return code


def _tune_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    # A threaded BLAS sums in an order that depends on the cores, and is slow to start.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A model is many small objects that stay alive, which the collector would scan in vain.
    gc.set_threshold(100_000, 20, 100)


def _run(arguments: list[str], out: TextIO) -> int:
    try:
        options = _arguments.parse(arguments)
        from prodform._cli import commands

        # Whatever a plugin prints must not land in the JSON.
        with redirect_stdout(sys.stderr):
            return getattr(commands, options.command)(options, out)
    except ProdformError as error:
        fault = error
    except (MemoryError, RecursionError):
        fault = LimitError("the model is too large or too deeply nested for this machine")
    except OSError:
        raise
    except Exception as error:
        if os.environ.get("PRODFORM_DEBUG"):
            raise
        fault = ProdformError(
            f"internal error ({type(error).__name__}: {error}). Please report it with the model; "
            "PRODFORM_DEBUG=1 shows where it arose"
        )
    _report(fault, out, as_json="--json" in arguments)
    return fault.exit_code


def _report(error: ProdformError, out: TextIO, *, as_json: bool) -> None:
    if as_json:
        import json

        print(json.dumps(error.to_dict()), file=out)
    else:
        from prodform._cli.terminal import failure, show

        show(failure(error), sys.stderr)
