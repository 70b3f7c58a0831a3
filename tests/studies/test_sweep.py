"""Sweeps: every row equals a separate solve, wherever it ran and whatever went wrong beside it."""

import csv
import json
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas
import pytest

import automaton
from automaton import AutomatonWarning, UsageError, progress, solve, sweep
from automaton.engines.options import Options
from automaton.studies.probe import Probe
from tests.support import MODELS, close, example


def assert_rows_match_solves(model, table, measures):
    for row in table.to_dict("records"):
        solution = solve(model, {name: row[name] for name in table.attrs["parameters"]})
        assert [row[m] for m in measures] == close(
            [solution.measure(m).value for m in measures], 1e-11
        )


@pytest.mark.parametrize(
    ("name", "vary", "measures"),
    [
        (
            "switch.py",
            {"N": [3, 5], "Tk": [1e-3, 0, 1], "Pk": [0.5, 1, 0.9, 0], "Lk": [0, 1e-4]},
            ["mttf", "reliability@100", "reliability@900"],
        ),
        (
            "plant.py",
            {"n": [2, 7], "one_crew": [True], "L": [1e-4, 1e-2, 0]},
            ["mttf", "unavailability"],
        ),
        ("shutdown.py", {"T1": [4380, 8760], "B": [0.1, 0]}, ["pfd@8760", "mttf"]),
        ("ageing.py", {"scale": [500, 1000]}, ["reliability@700"]),
        ("tmr.py", {"C": [0.9, 1], "MTTR": [1, 0]}, ["reward:cost"]),
        ("pump_station.py", {"crews": [0, 1], "start": [0.5, 0.9]}, ["unavailability", "mttf"]),
    ],
)
def test_every_row_equals_a_separate_solve(name, vary, measures):
    table = sweep(example(name), vary, measures)
    assert list(table.columns) == [*vary, *measures]
    assert len(table) == math.prod(map(len, vary.values()))
    assert_rows_match_solves(example(name), table, measures)


def test_it_explores_again_only_when_the_graph_can_change():
    probe = Probe(example("switch.py"), None, ["Lk", "Tk", "N"], Options())
    counts = []
    for point in (
        {"Lk": 1e-3},
        {"Lk": 1e-5, "Tk": 1},
        {"Lk": 0},
        {"Tk": 0},
        {"Tk": 0, "Lk": 1},
        {"N": 6},
        {"Lk": 2},
    ):
        probe.inquiry(point).measure("mttf")
        counts.append(probe.graphs.explorations)
    assert counts == [1, 1, 2, 3, 3, 4, 4]


def test_a_failed_point_keeps_the_other_rows(cli):
    status, out, err = cli("sweep", MODELS / "switch.py", "--vary", "Pk=0.5,1.5,0.9", "--json")
    rows = json.loads(out)["rows"]
    assert (status, "1 of 3 points failed" in err) == (1, True)
    assert [rows[0], rows[2]] == [
        {"Pk": 0.5, "mttf": close(469.334865784465)},
        {"Pk": 0.9, "mttf": close(544.579299523704)},
    ]
    assert rows[1]["mttf"] is None
    assert "probability 1.5" in rows[1]["error"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2,3", [1, 2, 3]),
        ("0.5:1:3", [0.5, 0.75, 1]),
        ("log:1e-8:1e-2:4", [1e-8, 1e-6, 1e-4, 1e-2]),
        ("36s,1h", [0.01, 1]),
        ("50fit,8.76/y", [5e-8, 1e-3]),
    ],
)
def test_ranges_and_units(cli, text, values):
    assert [
        row["Lk"]
        for row in cli("sweep", MODELS / "switch.py", "--vary", f"Lk={text}", "--json").json["rows"]
    ] == values


@pytest.mark.parametrize(
    "arguments",
    [
        "--vary Lq=1,2",
        "--vary Lk=1,2 -m mtf",
        "--vary Pk=0,5:0,9:3",
        "--vary Lk=log:0:1:3",
        "--vary Lk=1 -s Lk=2",
        "",
    ],
)
def test_a_bad_call_is_refused_before_any_work(cli, arguments):
    assert cli("sweep", MODELS / "switch.py", *arguments.split())[:2] == (2, "")


def test_points_from_a_frame_and_any_executor():
    model, points = example("switch.py"), pandas.DataFrame({"N": [4, 5, 6], "Pk": [0.5, 0.9, 1.0]})
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            assert_rows_match_solves(model, sweep(model, points, executor=pool), ["mttf"])


@pytest.mark.parametrize("threads_from", [0, math.inf], ids=["threads", "processes"])
def test_the_machines_own_cores(monkeypatch, threads_from):
    monkeypatch.setattr("automaton.machine.cores", lambda: 2)
    monkeypatch.setattr("automaton.workers.pools._THREADS_FROM", threads_from)
    monkeypatch.setattr(
        "automaton.workers.pools._SECONDS_TO_START", {"threads": 1e-9, "processes": 1e-9}
    )
    model = example("plant.py")
    assert_rows_match_solves(model, sweep(model, {"n": [1, 2, 3], "L": [1e-3, 1e-2]}), ["mttf"])


def test_an_interrupt_returns_the_finished_rows():
    def interrupt(task, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.warns(AutomatonWarning, match="3 of 9"):
        assert len(sweep(example("switch.py"), {"Pk": np.linspace(0.1, 0.9, 9)})) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_writes_the_finished_rows(rule_file, tmp_path):
    text = (MODELS / "switch.py").read_text().replace("model = ", "built = ")
    path = rule_file(
        text + "import os, signal\ndef build(k=0):\n"
        "    if k == 2: os.kill(os.getpid(), signal.SIGINT)\n    return built\n"
    )
    call = [
        sys.executable,
        "-m",
        "automaton",
        "sweep",
        path,
        "--vary",
        "k=0:9:10",
        "--csv",
        tmp_path / "rows.csv",
    ]
    run = subprocess.run(
        call,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (run.returncode, "Traceback" in run.stderr) == (130, False)
    assert [
        row["k"] for row in csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    ] == ["0", "1"]


@pytest.mark.slow
def test_dask_survives_a_killed_worker(cli, tmp_path):
    """A real scheduler and two worker processes on loopback; none of them can see the rule file."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    processes = [
        subprocess.Popen([*dask, *command, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    rules = tmp_path / "private.py"
    rules.write_bytes((MODELS / "switch.py").read_bytes())
    model = automaton.load(rules)
    rules.unlink()
    killed = threading.Event()

    def kill_part_way(task, done, total):
        if done >= 40 and not killed.is_set():
            killed.set()
            os.kill(processes[1].pid, signal.SIGKILL)
            time.sleep(0.1)

    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        values = np.linspace(0.5, 1, 300)
        with progress.listening(kill_part_way):
            table = sweep(model, {"Pk": values}, ["mttf", "reliability@500"], scheduler=address)
        assert killed.is_set()
        assert list(table["Pk"]) == list(values)
        pandas.testing.assert_frame_equal(
            table, sweep(model, {"Pk": values}, ["mttf", "reliability@500"]), rtol=1e-12
        )
        rows = cli(
            "sweep", MODELS / "plant.py", "--vary", "n=1,2", "--scheduler", address, "--json"
        ).json["rows"]
        assert rows[1]["mttf"] == close(solve(example("plant.py", n=2)).mttf())
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_pickled_model_refuses_an_argument_that_it_cannot_rebuild_for():
    network = example("six_nodes.csv", terminals="1,4", link_reliability=0.9)
    with pytest.raises(UsageError, match="pickled"):
        solve(pickle.loads(pickle.dumps(network)), {"terminals": "1,2"})
