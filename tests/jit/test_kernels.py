"""Stored code is found only for the same kernel and compiler, and no compiler is no failure."""

import os
import subprocess
import sys
import types

import numpy as np
import pytest

import automaton
from automaton import AutomatonWarning, machine
from automaton.jit import Kernel, apart, helper, kernel, keys, object_code
from automaton.statespace import kernels
from tests.support import close, example

SOURCE = """
@helper
def offset(k):
    return TABLE[k] + constants.SHIFT

@Kernel
def scaled(x: float) -> float:
    return FACTOR * x + offset(1)
"""


def scaled(source=SOURCE, shift=0.0, **imported):
    constants = types.ModuleType("constants")
    constants.SHIFT = shift
    scope = {"FACTOR": 2.0, "TABLE": np.zeros(2000), "constants": constants} | imported
    scope |= {"Kernel": Kernel, "helper": helper, "apart": apart, "__name__": __name__}
    exec(source, scope)
    return scope["scaled"]


def key(**changes):
    return keys.name_of(scaled(**changes).interpreted)


@pytest.fixture(autouse=True)
def fresh(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTOMATON_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel, "_SAID", set())


def test_an_imported_constant_that_changes_is_compiled_again():
    assert scaled().compiled(5.0) == 10
    assert (scaled().is_ready(), scaled(FACTOR=3.0).is_ready()) == (True, False)
    assert (scaled(FACTOR=3.0).compiled(5.0), scaled().compiled(5.0)) == (15, 10)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_helper_that_is_compiled_apart_is_linked_and_stored(monkeypatch, cores):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    source = SOURCE.replace("@helper", "@apart").replace("(k):", "(k) -> float:")
    for _ in range(2):
        own = scaled(source, shift=0.5)
        assert own.compiled(5.0) == 10.5
        assert own.is_ready()
        assert not own.failed_to_compile()


def test_the_key_follows_all_that_is_frozen_into_the_code():
    changes = [
        {},
        {"FACTOR": 2},
        {"shift": 1.0},
        {"TABLE": np.eye(1, 2000, 1000)[0]},
        {"source": SOURCE.replace("] +", "] -")},
        {"source": SOURCE.replace("-> float", "-> int")},
    ]
    assert len({key(**change) for change in changes}) == len(changes)
    assert key(UNUSED=1) == key()


@pytest.mark.parametrize(
    "setting", ["NUMBA_OPT", "NUMBA_BOUNDSCHECK", "NUMBA_CPU_NAME", "NUMBA_DISABLE_JIT"]
)
def test_the_key_follows_numbas_settings(monkeypatch, setting):
    before = key()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert key() == before
    monkeypatch.setenv(setting, "another")
    assert key() != before


def test_the_key_follows_numbas_file_of_settings(tmp_path, monkeypatch):
    before = key()
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".numba_config.yaml").write_text("opt: 0")
    assert key() != before


def test_the_file_follows_the_target(monkeypatch):
    before, (_, *processor) = object_code._file("name", "w0"), object_code._target()
    monkeypatch.setattr(object_code, "_target", lambda: ("riscv32-unknown-none", *processor))
    assert object_code._file("name", "w0") != before


def test_the_key_follows_numbas_version_and_never_loads_it(tmp_path):
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba" / "__init__.py").write_text("raise SystemExit('loaded')")
    script = (
        "import sys; sys.path.insert(0, sys.argv[1]);"
        "from automaton.jit import keys; from automaton.statespace.kernels import expand;"
        "print(keys.name_of(expand.interpreted))"
    )

    def under(version, seed):
        (tmp_path / "numba" / "_version.py").write_text(f"version = {version!r}")
        call, env = [sys.executable, "-c", script, tmp_path], os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.run(call, capture_output=True, check=True, env=env).stdout

    assert under("0.70", "1") == under("0.70", "2") != under("0.71", "1")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_an_open_folder_is_named_and_left_empty(tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o777)
    with pytest.warns(AutomatonWarning, match="not kept, since others can write to .*cache"):
        assert scaled().compiled(5.0) == 10
    assert os.listdir(tmp_path / "cache") == []


@pytest.mark.parametrize(
    "spoil",
    [
        lambda patch: patch.setattr("numba.config.DISABLE_JIT", 1),
        lambda patch: patch.delattr("numba.cfunc"),
        lambda patch: patch.setitem(sys.modules, "automaton.jit.compiler", None),
    ],
    ids=["disabled", "moved", "cannot be imported"],
)
def test_without_a_compiler_it_says_so_once_and_runs_as_python(monkeypatch, spoil):
    spoil(monkeypatch)
    first, second = scaled(), scaled(FACTOR=3.0)
    with pytest.warns(AutomatonWarning, match="numba cannot compile") as said:
        assert [first.compiled(5.0), first.compiled(6.0), second(1e9, 5.0)] == [10, 12, 15]
    assert (len(said), first.is_ready()) == (1, False)


def test_code_that_cannot_be_stored_still_runs(monkeypatch):
    monkeypatch.setattr(object_code, "save", None)
    assert scaled().compiled(5.0) == 10


@pytest.mark.parametrize("memory", [1 << 30, 0], ids=["stepper", "loops as Python"])
def test_a_large_model_is_explored_without_a_compiler(monkeypatch, memory):
    truth = automaton.solve(example("plant.py", n=4)).mttf()
    monkeypatch.setitem(sys.modules, "automaton.jit.compiler", None)
    explore = sys.modules["automaton.statespace.explore"]
    monkeypatch.setattr(explore, "PATIENCE", 100)
    monkeypatch.setattr(explore, "machine", types.SimpleNamespace(memory=lambda: memory))
    for loop in (kernels.expand, kernels.rehash):
        monkeypatch.setattr(loop, "_entries", {})
    with pytest.warns(AutomatonWarning, match="numba cannot compile"):
        found = automaton.solve(example("plant.py", n=4), max_states=1000).mttf()
    assert found == close(truth)
    assert kernels.expand.failed_to_compile() == (memory == 0)
