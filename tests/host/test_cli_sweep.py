"""Sweeps: their grids and rows, resuming, and workers that die."""

import csv
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import active_children, get_all_start_methods
from multiprocessing.connection import Connection

import pytest

from prodform._sweep.grid import Grid
from prodform_adapters.prism._parse import parse
from support.commands import (
    COMMAND,
    EXAMPLES,
    QUEUE,
    heed_interrupts,
    run,
    saved,
    spawn,
    with_solver,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and file locks")
forks = pytest.mark.skipif(get_all_start_methods()[0] != "fork", reason="needs forked workers")


@pytest.fixture
def queue(tmp_path):
    return saved(tmp_path, "queue.yaml", QUEUE)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def after(statement):
    """The command as a process that runs `statement` first."""
    start = "from prodform._cli.main import main; raise SystemExit(main())"
    return sys.executable, "-c", f"{statement}; {start}"


def wait_for_lines(path, count, is_running):
    while not (path.exists() and path.read_bytes().count(b"\n") >= count):
        assert is_running()
        time.sleep(0.01)


def assert_every_speed_once(text, last):
    rows = table(text)
    assert [int(row["speed"]) for row in rows] == list(range(2, last + 1))
    means = [float(row["mean.desk"]) for row in rows]
    assert means == pytest.approx([1 / (speed - 1) for speed in range(2, last + 1)])


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ("x=10:10:40", [10, 20, 30, 40]),
        ("x=1:3", [1, 2, 3]),
        ("x=1:2:6", [1, 3, 5]),
        ("x=3:-1:1", [3, 2, 1]),
        ("x=0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("x=1,0.5,7:8", [1, 0.5, 7, 8]),
        ("x=[true, false]", [True, False]),
    ],
)
def test_ranges_and_lists(setting, values):
    assert repr(Grid.parse([setting]).values["x"]) == repr(values)


def test_a_grid_runs_its_last_constant_fastest(queue):
    outcome = run("sweep", queue, "--const", "load=1,2,2,speed=3:4")
    found = [(r["load"], r["speed"], float(r["mean.desk"])) for r in table(outcome.out)]
    wanted = [("1", "3", 1 / 2), ("1", "4", 1 / 3), ("2", "3", 2), ("2", "4", 1)]
    assert found == [(load, speed, pytest.approx(mean)) for load, speed, mean in wanted]
    assert (outcome.code, outcome.err) == (0, "")


def test_a_json_row_is_what_solve_gives(queue):
    rows = run("sweep", queue, "--const", "load=1:2", "--json").rows
    solved = run("solve", queue, "--const", "load=2", "--json").json
    assert [row["constants"] for row in rows] == [{"load": 1}, {"load": 2}]
    assert all(rows[1][key] == value for key, value in solved.items() if key != "attempts")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "needs values"),
        (["--const", "load=3:1"], "never reaches"),
        (["--const", "load=1:0:3"], "never reaches"),
        (["--const", "load=1:2:3:4"], "start:step:end"),
        (["--const", "load=1..4"], "start:step:end"),
        (["--const", "load=0:1e-300:1"], "limit of"),
        (["--const", "load=1:2000,speed=1:2000"], "limit of"),
        (["--const", "laod=1:3"], "did you mean 'load'"),
        (["--const", "load=1:3", "--solver", "rcta"], "did you mean 'rcat'"),
        (["--const", "load=1:3", "--jobs", "0"], "at least 1"),
    ],
)
def test_a_wrong_call_writes_nothing(queue, tmp_path, options, cause):
    outcome = run("sweep", queue, *options, "-o", tmp_path / "rows.csv")
    assert (outcome.code, (tmp_path / "rows.csv").exists()) == (2, False)
    assert cause in outcome.err


def test_a_failing_point_is_a_row(queue):
    outcome = run("sweep", queue, "--const", "load=-1,5,2")
    negative, overloaded, good = table(outcome.out)
    assert negative["error"].startswith("line 4: ")
    assert (overloaded["mean.desk"], "load 1.25" in overloaded["error"]) == ("", True)
    assert (good["error"], float(good["mean.desk"])) == ("", pytest.approx(1))
    assert (outcome.code, "2 of 3 points failed" in outcome.err) == (0, True)


def at_each_load(act):
    return with_solver(lambda context: act(context.model.constants["load"]))


@posix
def test_the_timeout_is_for_each_point(queue):
    run("solve", queue)
    with at_each_load(lambda load: time.sleep(300 * (load == 2))):
        rows = run("sweep", queue, "--const", "load=1:3", "--timeout", "1", "--json").rows
    assert [row.get("error", {}).get("kind") for row in rows] == [None, "limit", None]


def test_the_model_is_parsed_once(tmp_path):
    model = saved(tmp_path, "own.sm", (EXAMPLES / "prism/workshop.sm").read_text())
    before = parse.cache_info().misses
    assert len(run("sweep", model, "--const", "N=1:6", "--jobs", "1", "--json").rows) == 6
    assert parse.cache_info().misses == before + 1


def test_bounds_keep_their_standing():
    model = EXAMPLES / "yaml/admission.yaml"
    (row,) = table(run("sweep", model, "--const", "clients=60", "--solver", "brandwajn").out)
    low, high = json.loads(row["bounds"])["mean"]["think"]
    assert (row["accuracy"], low <= float(row["mean.think"]) <= high) == ("bounds", True)


def test_cells_stay_text_in_a_spreadsheet(tmp_path):
    name = r'"=1+1,\n\"b\""'
    model = saved(
        tmp_path,
        "odd.yaml",
        QUEUE.replace("desk", name).replace("load", "'@x'", 1).replace(": load", ": '\"@x\"'"),
    )
    out = run("sweep", model, "--const", "@x=1,-1").out
    assert out.count("\n") == 3
    assert float(table(out)[0]['mean.=1+1, "b"']) == pytest.approx(1 / 3)
    assert not [
        cell for row in csv.reader(out.splitlines()) for cell in row if cell[:1] in [*"=@+"]
    ]


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["csv", "json"])
def test_resuming_after_any_byte_gives_the_same_file(tmp_path, form):
    model = saved(tmp_path, "queue.yaml", QUEUE.replace("desk", "é"))
    path = tmp_path / "rows"
    arguments = ("sweep", model, "--const", "load=1,-1", "-o", path, *form)
    run(*arguments)
    whole = path.read_bytes()
    assert whole.decode() == run(*arguments[:4], *form).out
    # Every cut of the CSV. A long line of JSON has nothing special between its ends.
    ends = [0, *(place for place, byte in enumerate(whole) if byte == 10)]
    for cut in range(len(whole) + 1):
        if not form or any(-3 < cut - end < 30 for end in ends):
            path.write_bytes(whole[:cut])
            assert (run(*arguments).code, path.read_bytes()) == (0, whole), cut


def test_resuming_solves_only_what_is_missing_and_reports_on_all(queue, tmp_path):
    path, page, solved = tmp_path / "rows.csv", tmp_path / "curves.html", []
    run("sweep", queue, "--const", "load=1,2", "-o", path)
    with at_each_load(solved.append):
        outcome = run("sweep", queue, "--const", "load=1:3", "-o", path, "--report", page)
    assert (solved, "2 rows were already" in outcome.err) == ([3], True)
    assert [row["load"] for row in table(path.read_text())] == ["1", "2", "3"]
    assert "<svg" in page.read_text()


def test_a_foreign_file_is_left_alone(queue, tmp_path):
    other = saved(tmp_path, "other.yaml", QUEUE.replace("speed: 4", "speed: 5"))
    ours = ("sweep", queue, "--const", "load=1:2")
    for text in (
        "my notes",
        run("sweep", other, "--const", "load=1:2").out,
        run("sweep", queue, "--const", "speed=2:3").out,
        run(*ours, "--solver", "bcmp").out,
        run(*ours, "--json").out,
        run(*ours).out + "a,b\n",
    ):
        path = saved(tmp_path, "rows.csv", text)
        assert "other than this sweep" in run(*ours, "-o", path).err
        assert path.read_text() == text


@forks
def test_a_dying_worker_costs_only_its_own_point(queue):
    arguments = ("sweep", queue, "--const", "load=0.25:0.25:3", "--json")
    expected = run(*arguments, "--jobs", "1").rows
    assert run(*arguments, "--jobs", "2").rows == expected
    with at_each_load(lambda load: os._exit(1) if load == 1 else None):
        rows = run(*arguments, "--jobs", "2").rows
    assert "died" in rows[3]["error"]["message"]
    assert rows[:3] + rows[4:] == expected[:3] + expected[4:]


@forks
def test_a_worker_that_dies_in_the_middle_of_its_answer_loses_no_row(queue, tmp_path, monkeypatch):
    send, parent, died = Connection.send, os.getpid(), tmp_path / "died"

    def half_send(pipe, message):
        if os.getpid() != parent and not died.exists():
            died.touch()
            os.write(pipe.fileno(), (1000).to_bytes(4, "big") + b"cut short")
            os._exit(1)
        send(pipe, message)

    monkeypatch.setattr(Connection, "send", half_send)
    outcome = run("sweep", queue, "--const", "speed=2:20", "--jobs", "2")
    assert died.exists()
    assert_every_speed_once(outcome.out, 20)


def test_a_sweep_leaves_no_thread_or_process_to_race_with_the_exit(queue):
    before = {*threading.enumerate(), *active_children()}
    assert run("sweep", queue, "--const", "speed=2:9", "--jobs", "2").code == 0
    assert {*threading.enumerate(), *active_children()} <= before


@pytest.mark.parametrize("method", get_all_start_methods())
def test_workers_give_the_same_rows_however_they_are_started(queue, method):
    command = after(f"import multiprocessing; multiprocessing.set_start_method({method!r})")
    outcome = spawn("sweep", queue, "--const", "speed=2:9", "--jobs", "2", command=command)
    assert (outcome.code, outcome.err) == (0, "")
    assert_every_speed_once(outcome.out, 9)


@forks
@pytest.mark.parametrize("moment", ["before", "after_in_parent", "after_in_child"])
def test_ctrl_c_while_a_worker_starts_ends_the_sweep_quietly(queue, moment):
    command = after(f"import os; os.register_at_fork({moment}=lambda: os.killpg(0, 2))")
    arguments = ("sweep", queue, "--const", "speed=2:2000", "--jobs", "2")
    outcome = spawn(*arguments, command=command, start_new_session=True, preexec_fn=heed_interrupts)
    assert (outcome.code, outcome.err) == (130, "")


@posix
@pytest.mark.parametrize(("how", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(queue, tmp_path, how, code):
    path = tmp_path / "rows.csv"
    arguments = ["sweep", queue, "-o", path, "--const"]
    command = [*COMMAND, *arguments, "speed=2:100000", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heed_interrupts) as process:
        try:
            wait_for_lines(path, 5, lambda: process.poll() is None)
            assert "another sweep is writing" in run(*arguments, "speed=2:3").err
        finally:
            process.send_signal(getattr(signal, how))
        # The pipe ends only when every worker has let go of it.
        assert (process.communicate(timeout=60)[1], process.returncode) == (b"", code)
    last = path.read_text().count("\n") + 5
    assert run(*arguments, f"speed=2:{last}").code == 0
    assert_every_speed_once(path.read_text(), last)


def local_cluster(folder, **options):
    return pytest.importorskip("distributed").LocalCluster(
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=50,
        **options,
    )


@posix
def test_a_cluster_that_loses_a_worker_loses_no_row(queue, tmp_path):
    path, last = tmp_path / "rows.csv", 80
    with (
        local_cluster(tmp_path, n_workers=2) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        options = ("--const", f"speed=2:{last}", "--scheduler", cluster.scheduler_address)
        sweep = background.submit(run, "sweep", queue, "-o", path, *options)
        wait_for_lines(path, 4, lambda: not sweep.done())
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert path.read_text().count("\n") < last
        assert sweep.result(timeout=200).code == 0
    assert_every_speed_once(path.read_text(), last)


def test_an_unreachable_cluster_is_named(queue, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("prodform._sweep.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        outcome = run("sweep", queue, "--const", "load=1:2", "--scheduler", address, "--json")
    assert (outcome.code, address in outcome.json["error"]["message"]) == (2, True)


def test_a_lost_scheduler_is_a_limit_and_keeps_the_rows(queue, tmp_path):
    path = tmp_path / "rows.csv"
    with ThreadPoolExecutor(1) as background:
        with local_cluster(tmp_path, n_workers=1, processes=False) as cluster:
            options = ("--const", "speed=2:100000", "--scheduler", cluster.scheduler_address)
            sweep = background.submit(run, "sweep", queue, "-o", path, *options)
            wait_for_lines(path, 4, lambda: not sweep.done())
        outcome = sweep.result(timeout=200)
    assert (outcome.code, "resumes" in outcome.err) == (4, True)
    assert_every_speed_once(path.read_text(), path.read_text().count("\n"))


def test_without_dask_the_message_names_the_install_command(queue, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run("sweep", queue, "--const", "load=1:2", "--scheduler", "unused")
    assert (outcome.code, "pip install" in outcome.err, "dask" in outcome.err) == (2, True, True)
