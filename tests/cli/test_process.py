"""The command as a process of its own: installs, caches, the terminal and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import zipfile

import pytest

import automaton
from tests.support import MODELS, ROOT, close

COMMAND = [sys.executable, "-m", "automaton"]
# Makes even a small model use a compiled loop.
KERNEL = (
    "import numpy as np, sys; from automaton.solvers.connectivity import _spread_back as k;"
    "marked = np.array([False, True]);"
    "print(k.compiled(np.array([0, 1, 1]), np.array([1], np.uint32), marked, True), 'numba' in "
    "sys.modules)"
)


def run(*call, **environment):
    return subprocess.run(
        list(map(str, call)), capture_output=True, text=True, env=os.environ | environment
    )


def test_new_writes_a_sound_model_and_overwrites_nothing(cli, tmp_path):
    assert cli("new", tmp_path / "m.py").status == 0
    assert cli("check", tmp_path / "m.py", "--json").json["warnings"] == []
    assert cli("new", tmp_path / "m.py").status == 2


def test_version_and_help(cli):
    assert cli("--version").out == f"structural-automaton {automaton.__version__}\n"
    assert "--measure" in cli("solve", "--help").out


def test_what_a_rule_file_prints_stays_out_of_the_result(cli, rule_file):
    outcome = cli(
        "check", rule_file("print('hello')\n" + (MODELS / "tmr.py").read_text()), "--json"
    )
    assert (outcome.json["states"], outcome.err) == (3, "hello\n")


@pytest.mark.slow
def test_compiled_code_is_stored_checked_and_not_needed(tmp_path):
    def kernel(folder):
        return run(sys.executable, "-c", KERNEL, AUTOMATON_CACHE_DIR=str(folder)).stdout.split()

    assert [kernel(tmp_path), kernel(tmp_path)] == [["1", "True"], ["1", "False"]]
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert kernel(tmp_path) == ["1", "True"]
    assert kernel(stored / "no folder can be made under a file") == ["1", "True"]


def test_a_wheel_holds_everything_and_writes_nothing_beside_itself(tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel")
    (wheel,) = builder.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)
    before = sorted(site.rglob("*"))
    for name in ("py.typed", "formats/prism/prism.lark", "views/report/report.js"):
        assert site / "automaton" / name in before
    script = "import automaton.cli.main as m, sys; assert 'site' in m.__file__; m.main()"
    call = [
        sys.executable,
        "-B",
        "-P",
        "-c",
        script,
        "solve",
        MODELS / "plant.py",
        "-s",
        "n=10",
        "-m",
        "mttf",
        "--no-reduce",
        "--json",
    ]
    result = json.loads(run(*call, PYTHONPATH=str(site)).stdout)
    assert result["results"]["mttf"]["value"] == close(5717198216.58745)
    assert sorted(site.rglob("*")) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX terminal")
def test_a_terminal_gets_a_progress_bar_and_a_clean_ctrl_c():
    import pty

    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "check", MODELS / "plant.py", "-s", "n=15"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    seen = b""
    while b"Exploring states" not in seen:
        seen += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in seen:
        seen += os.read(ours, 4096)
    assert (process.communicate()[0], process.returncode) == (b"", 130)
    assert b"Traceback" not in seen


def test_a_summary_leaves_out_what_takes_far_longer(cli, monkeypatch):
    from automaton import progress
    from automaton.solvers.transient.squaring import Squaring

    def endless(*_):
        while True:
            progress.report("Squaring", 0)

    monkeypatch.setattr(Squaring, "at", endless)
    monkeypatch.setattr("automaton.summaries.patience._SECONDS", 0.5)
    found = cli("solve", MODELS / "tmr.py", "--budget", "1", "--json").json
    assert found["left_out"][:3] == ["life@0.99", "life@0.9", "life@0.5"]
    assert {"mttf", "availability"} <= found["results"].keys()
