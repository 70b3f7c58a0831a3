"""What went into a report: the data, the model, and how to repeat the run."""

import hashlib
import os
import platform
import shlex
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import scipy

from automaton._version import __version__
from automaton.errors import brief
from automaton.model.dimensions import unit_of
from automaton.model.expressions import Constant, Measured
from automaton.model.laws import as_law
from automaton.views.report.section import Parts, number, table
from automaton.views.report.subject import Subject

MOST_TREE_LINES = 150
_MOST_INPUTS = 200
_MOST_APART = 12  # variables; of more, those that are alike share a row


def model(subject: Subject, laws: Mapping[str, Any]) -> Parts:
    system, values, declared = subject.model, subject.inquiry.parameters, subject.model.settable()

    def as_written(name: str) -> str:
        if name not in declared or name in subject.inquiry.values.settings:
            return ""
        own = declared[name].args[0]
        return str(own) if isinstance(own, Measured) or not isinstance(own, Constant) else ""

    def law(name: str) -> str:
        own = laws.get(name, getattr(declared.get(name), "uncertainty", None))
        return (
            own or "" if own is None or isinstance(own, str) else str(as_law(own, "uncertainty="))
        )

    units = unit_of(system)
    columns = {
        "name": list(values),
        "value": [f"{number(x, 5)} {units.get(name, '')}".strip() for name, x in values.items()],
        "given as": list(map(as_written, values)),
        "uncertainty": list(map(law, values)),
        "meaning": [getattr(declared.get(name), "doc", "") for name in values],
    }
    state = () if system.blocks_of is not None else subject.inquiry.problem.written.state
    alike: dict[tuple[str, str], list[str]] = {}
    for variable in state:
        alike.setdefault((str(variable.start), variable.doc), []).append(variable.name)
    rows = [(v.name, str(v.start), v.doc) for v in state]
    if len(rows) > _MOST_APART:
        rows = [(brief(names, _MOST_INPUTS), *shared) for shared, names in alike.items()]
    variables = {
        title: [row[k] for row in rows] for k, title in enumerate(("variable", "start", "meaning"))
    }
    return {
        "parameters": table(columns, _MOST_INPUTS),
        "variables": table(variables, _MOST_INPUTS),
        "tree": _clipped((system.blocks_of or system).tree()),
    }


def _clipped(text: str) -> str:
    lines = [line[:400] for line in text.splitlines()]
    more = (
        [f"… and {len(lines) - MOST_TREE_LINES:,} more lines"]
        if len(lines) > MOST_TREE_LINES
        else []
    )
    return "\n".join(lines[:MOST_TREE_LINES] + more)


def record(
    subject: Subject, vary: Mapping[str, Any], laws: Mapping[str, Any]
) -> list[tuple[str, str]]:
    origin, options = subject.model.origin, subject.inquiry.options
    name, is_rough = os.path.basename(origin.path), bool(subject.inquiry.inexact_method)
    given = {
        **{n: v for n, v in subject.inquiry.parameters.items() if n in origin.arguments},
        **subject.inquiry.values.settings,
    }
    words = [name, *map(os.path.basename, given.pop("also", ()))]
    for setting, value in given.items():
        value = os.path.basename(value) if setting == "properties" else value
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        words.append(f"--set={setting}={text}")
    words += [f"--measure={m}" for m in subject.asked]
    words += [f"--require={text}" for text in subject.require]
    words += [f"--uncertain={name}={law}" for name, law in laws.items()]
    words += [f"--vary={n}={','.join(map(str, values))}" for n, values in vary.items()]
    words += [f"--method={options.method}", *[f"--rtol={options.rtol:g}"] * options.has_goal]
    words += [
        *["--no-reduce"] * (not options.reduce),
        *[f"--budget={options.budget:g}"] * is_rough,
    ]
    words += [f"--seed={options.seed}"] * bool(options.seed)
    words += ["-o", "report.html"]
    aim = f"to a relative tolerance of {options.rtol:g}"
    if is_rough and not options.has_goal:
        aim = f"with {subject.inquiry.inexact_method} for up to {options.budget:g} s"
    digest = origin.digest or hashlib.sha256(subject.model.tree().encode()).hexdigest()
    return [
        ("Program", f"structural-automaton {__version__}"),
        (
            "Libraries",
            f"Python {platform.python_version()}, numpy {np.__version__}, scipy "
            f"{scipy.__version__}",
        ),
        ("Method", f"{options.method}, {aim}"),
        (f"SHA-256 of {name or 'the rule tree'}", digest),
        *([("Command", shlex.join(["automaton", "report", *words]))] if name else []),
        ("Made on", date.today().isoformat()),
    ]
