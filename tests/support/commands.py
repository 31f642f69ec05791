"""Running the `prodform` command, in this process or as a process of its own."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from prodform import hookimpl
from prodform._cli.main import main
from prodform._host.registry import Host

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMAND = (sys.executable, "-m", "prodform")

QUEUE = """\
parameters: {load: 1, speed: 4}
stations:
  desk: {rate: speed}
arrivals: {desk: load}
"""
"""An M/M/1 queue, whose mean is load / (speed - load)."""


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)

    @property
    def rows(self):
        return [json.loads(line, parse_constant=_refuse) for line in self.out.splitlines()]


def run(*arguments, stdin=b""):
    out, err = io.StringIO(), io.StringIO()
    given = io.TextIOWrapper(io.BytesIO(stdin))
    with redirect_stdout(out), redirect_stderr(err), patch.object(sys, "stdin", given):
        code = main(list(map(str, arguments)))
    return Outcome(code, out.getvalue(), err.getvalue())


def spawn(*arguments, command=COMMAND, env=None, **options):
    done = subprocess.run(
        [*command, *map(str, arguments)],
        env={**os.environ, **(env or {})},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        **options,
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def heed_interrupts():
    """For a child: a test run that a shell put in the background hands down an ignored Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def with_solver(act):
    """A context in which a solver comes first that calls `act(context)` and then passes."""

    class Plugin:
        order = 1

        @hookimpl
        def prodform_test_product_form(self, context):
            act(context)

    return patch("prodform._host.api.default_host", return_value=Host({"extra": Plugin()}))


def command_with(source):
    """The command as a process, with the plugin `extra` given as the source of a module."""
    program = f"""
import sys, types
from prodform._cli.main import main
from prodform._host import api
plugin = types.ModuleType("extra")
exec({source!r}, vars(plugin))
host = api.Host({{"extra": plugin}})
api.default_host = lambda: host
sys.exit(main())
"""
    return sys.executable, "-c", program
