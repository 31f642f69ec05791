"""The `prodform` command: from arguments to an exit code, and never a traceback."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from typing import TextIO

from prodform._cli import arguments as _arguments
from prodform._cli.terminal import report
from prodform.errors import LimitError, ProdformError

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: list[str] | None = None) -> int:
    """Run a command. Without `arguments`, the process is taken to be the command's own."""
    owns_process = arguments is None
    if owns_process:
        _tune_process()
    try:
        with _reserved_output() if owns_process else nullcontext(sys.stdout) as out:
            code = _run(sys.argv[1:] if arguments is None else arguments, out, owns_process)
            out.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        print(f"error: cannot write the output: {error.strerror or error}", file=sys.stderr)
        return 2
    return code


def _tune_process() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    # A threaded BLAS sums in an order that depends on the cores, and is slow to start.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # What overflows is reported in the model's terms, so NumPy's own notes would only be noise.
    if not os.environ.get("PRODFORM_DEBUG"):
        warnings.simplefilter("ignore", RuntimeWarning)
    # A model is many small objects that stay alive, which the collector would scan in vain.
    gc.set_threshold(100_000, 2, 10)
    atexit.register(gc.freeze)


@contextmanager
def _reserved_output() -> Iterator[TextIO]:
    """Standard output for the command alone: a C library or a child that prints goes to errors."""
    try:
        usual, errors = sys.stdout.fileno(), sys.stderr.fileno()
    except OSError:
        yield sys.stdout
        return
    out = open(os.dup(usual), "w", encoding=sys.stdout.encoding, errors="replace")  # noqa: SIM115
    os.dup2(errors, usual)
    try:
        yield out
    finally:
        with suppress(OSError):
            out.close()


def _run(arguments: list[str], out: TextIO, owns_process: bool) -> int:
    try:
        with redirect_stdout(out):
            options = _arguments.parse(arguments)
        options.owns_process = owns_process
        from prodform._cli import commands

        # Whatever a plugin prints must not land in the JSON.
        with redirect_stdout(sys.stderr):
            return getattr(commands, options.command)(options, out)
    except SystemExit as leaving:
        return int(leaving.code or 0)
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
    report(fault, out, as_json="--json" in arguments)
    return fault.exit_code
