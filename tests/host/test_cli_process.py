"""The command as a process: terminals, signals, pipes, locales and hash seeds."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from support.commands import (
    COMMAND,
    EXAMPLES,
    QUEUE,
    command_with,
    heed_interrupts,
    run,
    saved,
    spawn,
)

pty = pytest.importorskip("pty")

WORKSHOP = EXAMPLES / "prism/workshop.sm"
COLOUR = re.compile(r"\x1b\[(\d+;)*3\d(;\d+)*m")
STUCK = """
import signal, time
from prodform import hookimpl
order = 1
@hookimpl
def prodform_test_product_form(context):
    context.budget.tick("thinking hard")
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    time.sleep(300)
"""
"""A solver that behaves like a long call into a compiled library."""


@contextmanager
def on_terminal(*arguments, command=COMMAND, **variables):
    """The process, and a function that reads its terminal up to a text or to the end."""
    ours, theirs = pty.openpty()
    env = {k: v for k, v in os.environ.items() if "COLOR" not in k} | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=theirs,
        stderr=theirs,
        env=env | variables,
        preexec_fn=heed_interrupts,
    )
    os.close(theirs)

    def read(until=None):
        seen = b""
        with suppress(OSError):
            while not (until and until.encode() in seen) and (more := os.read(ours, 4096)):
                seen += more
        return seen.decode()

    try:
        yield process, read
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def test_colour_only_on_a_terminal_that_wants_it():
    assert "\x1b" not in run("solve", WORKSHOP).out
    for variables, coloured in [({}, True), ({"NO_COLOR": "1"}, False)]:
        with on_terminal("solve", WORKSHOP, **variables) as (_, read):
            screen = read()
        assert "Product form: yes" in screen
        assert bool(COLOUR.search(screen)) == coloured


def test_long_work_shows_progress_and_ctrl_c_ends_it_quietly():
    with on_terminal("solve", WORKSHOP, command=command_with(STUCK)) as (process, read):
        assert "thinking hard" in read("thinking hard")
        process.send_signal(signal.SIGINT)
        assert read().rpartition("\x1b[K")[2] == ""
        assert process.wait() == 130


def test_the_timeout_holds_where_no_signal_reaches():
    outcome = spawn("solve", WORKSHOP, "--timeout", "1", "--json", command=command_with(STUCK))
    assert (outcome.code, outcome.json["error"]["kind"], outcome.err) == (4, "limit", "")


def test_the_timeout_covers_reading():
    ours, theirs = os.pipe()
    outcome = spawn("solve", "-", "--timeout", "0.2", stdin=ours)
    os.close(ours)
    os.close(theirs)
    assert outcome == (4, "", "error: no answer within 0.2 s: raise --timeout\n")


@pytest.mark.parametrize("arguments", [["solve"], ["sweep", "--const", "N=1:500", "--jobs", "2"]])
def test_a_closed_pipe_ends_quietly(arguments):
    ours, theirs = os.pipe()
    os.close(ours)
    done = subprocess.run([*COMMAND, *arguments, WORKSHOP], stdout=theirs, stderr=subprocess.PIPE)
    os.close(theirs)
    assert (done.returncode, done.stderr) == (141, b"")


def test_what_a_library_prints_stays_out_of_the_json():
    noisy = STUCK[: STUCK.index("context.budget")] + "import os; os.write(1, b'noise')"
    outcome = spawn("check", WORKSHOP, "--json", command=command_with(noisy))
    assert (outcome.json["product_form"], outcome.err) == (True, "noise")


def test_an_ascii_locale_changes_nothing(tmp_path):
    model = saved(tmp_path, "queue.yaml", QUEUE.replace("desk", "café"))
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert spawn("solve", model, env=env) == run("solve", model)


def test_the_same_input_gives_the_same_bytes():
    program = """
import sys
from prodform._cli.main import main
for model in sys.argv[1:]:
    main(["solve", model, "--json", "--certificate", "/dev/stderr"])
    main(["convert", model, "--to", "yaml"])
    main(["convert", model, "--to", "prism"])
"""
    names = """prism/workshop.sm prism/tandem.sm prism/channels.pm pepa/printer.pepa pepa/ring.pepa
        petri/inspection.PNPRO yaml/signals.yaml yaml/trunks.yaml automata/breakdowns.yaml"""
    models = [EXAMPLES / name for name in names.split()]
    command = (sys.executable, "-c", program)
    first, second = (spawn(*models, command=command, env={"PYTHONHASHSEED": n}) for n in "12")
    assert first.out.count('"product_form"') == len(models)
    assert first.out.splitlines() == second.out.splitlines()
    assert first.err.splitlines() == second.err.splitlines()
