"""Pins the public names, signatures, flags and JSON keys. Each line is a promise."""

import inspect
import os

import automaton
from automaton.cli.commands import app
from tests.support import MODELS, ROOT, example

CALLS = [
    "check switch.py",
    "check pump_station.py",
    "solve shutdown.py",
    "solve tmr.py --states --times 1",
    "equations tmr.py",
    "graph tmr.py",
    "sweep tmr.py --vary C=0.9",
    "sensitivity tmr.py",
    "find tmr.py --vary C=0:1 --require mttf>1e4",
    "formula tmr.py",
    "fit generalised_law.py",
    "importance communication_node.py",
    "cutsets communication_node.py",
    "routes six_nodes.csv",
    "solve flight.py",
    "solve tmr.py --require mttf>1",
    "uncertainty uncertain.py --require mttf>1e5 --samples 64 --times 1",
    "optimise allocation.py --vary pumps=1:2 --minimise cost --maximise mttf --require cost<99",
]
MEMBERS = {
    "model": "name time_unit parameters state rules tree replaced",
    "structure": "name time_unit parameters works elements tree",
    "graph": "states initial generator to_networkx to_pydot draw",
    "equations": "legend initial text latex",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def member(owner, value, name):
    found = getattr(value, name)
    return f"{owner}.{name}{signature(found) if inspect.ismethod(found) else ''}"


def keys(document, path=""):
    if isinstance(document, list):
        return keys(document[0], path + "[]") if document else [path]
    if not isinstance(document, dict):
        return [path]
    return [key for name, value in document.items() for key in keys(value, f"{path}.{name}")]


def interface(cli):
    for name in automaton.__all__:
        value = getattr(automaton, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        plain = is_error or name in ("Solution", "gates") or not callable(value)
        yield name + ("" if plain else signature(value))
    yield from (
        f"gates.{n}{signature(getattr(automaton.gates, n))}"
        for n in dir(automaton.gates)
        if n[0] != "_"
    )
    model = example("tmr.py")
    solution = automaton.solve(model)
    yield from (member("solution", solution, n) for n in dir(automaton.Solution) if n[0] != "_")
    values = model, example("two_nodes.py"), automaton.explore(model), automaton.equations(model)
    for (owner, names), value in zip(MEMBERS.items(), values, strict=True):
        yield from (member(owner, value, name) for name in names.split())
    for name, command in app.commands.items():
        flags = [f for p in command.params for f in (*p.opts, *p.secondary_opts) if f[0] == "-"]
        yield f"automaton {name}: {' '.join(flags)}"
    for call in CALLS:
        command, file, *rest = call.split()
        yield f"{call}: {' '.join(keys(cli(command, MODELS / file, *rest, '--json').json))}"


def keeps(line, promise):
    """Whether the line says all that the promise does. Arguments must stay in their places."""
    if "(" in promise:
        head, _, keywords = promise[:-1].partition("*, ")
        named = set(line[:-1].partition("*, ")[2].split(", "))
        return line.startswith(head) and (not keywords or named >= set(keywords.split(", ")))
    head, _, words = promise.partition(": ")
    return line.partition(": ")[0] == head and set(line.split()) >= set(words.split())


def test_the_public_interface_is_as_pinned(cli):
    """The file only grows: a line that gains something is added anew."""
    path, lines = ROOT / "tests/public_interface.txt", list(interface(cli))
    pinned = path.read_text().splitlines()
    if os.environ.get("AUTOMATON_UPDATE_DOCS"):
        pinned += [line for line in lines if line not in pinned]
        path.write_text("\n".join(pinned) + "\n")
    assert [line for line in lines if line not in pinned] == []
    assert [x for x in pinned if not any(keeps(line, x) for line in lines)] == []
    assert sorted(automaton.__all__) == sorted(automaton._MODULE_OF)
