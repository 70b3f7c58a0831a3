"""The options that say which model to load, and with which settings."""

import os
import re
import sys
from collections.abc import Collection
from contextlib import redirect_stdout
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Annotated, Any

from automaton.cli import console
from automaton.cli.declaring import Argument, Option
from automaton.errors import UsageError
from automaton.formats import files
from automaton.formats.loading import read_source
from automaton.formats.source import REQUIRED, Source
from automaton.model.dimensions import check_setting
from automaton.model.system import System
from automaton.model.units import parse_number, parse_setting

_Reliability = Annotated[
    str | None, Option(metavar="P", help="Network: for those with no value of their own.")
]
_Rate = Annotated[str | None, Option(metavar="RATE", help="Network: likewise, a failure rate.")]
_RepairRate = Annotated[
    str | None, Option(metavar="RATE", help="Network: likewise, a repair rate.")
]


@dataclass
class Input:
    file: Annotated[str, Argument("FILE")]
    more: Annotated[list[str], Argument("[MORE FILES]")] = field(default_factory=list)
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            "-s",
            metavar="NAME=VALUE",
            help="Set a parameter or an argument of build(). "
            "A time or rate may carry a unit: 10ms, 5y, 2/y, 50fit.",
        ),
    ] = None
    max_states: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Refuse a model with more states.  [default: 20 million, or one for each kB "
            "of memory]",
        ),
    ] = None
    json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False
    # The options of particular formats. Each is an argument of `load` by the same name.
    terminals: Annotated[
        str | None,
        Option(metavar="A,B", help="Network: the nodes that must be connected.  [default: all]"),
    ] = None
    directed: Annotated[
        bool, Option(help="Network: links lead one way, from source to target.")
    ] = False
    link_reliability: _Reliability = None
    link_rate: _Rate = None
    link_repair_rate: _RepairRate = None
    node_reliability: _Reliability = None
    node_rate: _Rate = None
    node_repair_rate: _RepairRate = None
    top: Annotated[str | None, Option(metavar="GATE", help="Fault tree: the top event.")] = None
    fails_when: Annotated[
        str | None, Option(metavar="TEXT", help="PRISM: the label or expression of failure.")
    ] = None
    properties: Annotated[str | None, Option(metavar="PATH", help="PRISM: a properties file.")] = (
        None
    )
    undirected: Annotated[
        bool, Option(help="Network: every link leads both ways, whatever the file says.")
    ] = False
    sheet: Annotated[str | None, Option(metavar="NAME", help="Workbook: the sheet to read.")] = None
    histogram: Annotated[
        str | None,
        Option(metavar="MEANING", help="Fault tree: read <histogram> as in standard, or in scram."),
    ] = None

    def _typed(self) -> dict[str, str]:
        typed = named_values(self.settings, "--set")
        names = [own.name for own in fields(self)]
        for name in names[names.index("terminals") :]:
            if value := getattr(self, name):
                if name not in self.source.arguments:
                    raise UsageError(f"--{name.replace('_', '-')} does not apply to {self.file}")
                typed[name] = str(value)
        return typed

    @cached_property
    def source(self) -> Source:
        with redirect_stdout(sys.stderr):  # what a rule file prints is no result
            return read_source(self.file)

    def load(self, **fallbacks: Any) -> System:
        """The model, with the settings as its defaults. `fallbacks` fill arguments left open."""
        typed = self._typed()
        if self.more and "also" not in self.source.arguments:
            raise UsageError(f"one file is needed here, so {self.more[0]} is one too many")
        fallbacks |= {"also": tuple(self.more)} if self.more else {}

        def build(unit: str, names: Collection[str]) -> System:
            settings = {name: self.value(name, typed[name], unit) for name in names}
            with redirect_stdout(sys.stderr):
                return self.source.build(**{**fallbacks, **settings})

        # Units need the model's unit of time, which is known only once it is built.
        model = build("h", typed)
        model = model if model.time_unit == "h" or not typed else build(model.time_unit, typed)
        for name, text in typed.items():
            check_setting(model, name, text)
        return model

    def beside_table(self, table: str | None, sheet: str | None, flag: str) -> tuple["Input", str]:
        """This input, and the sheet of a second table. --sheet serves the only workbook."""
        if sheet and not table:
            raise UsageError(f"{flag}-sheet needs {flag}")
        if table and self.sheet and not sheet and "sheet" not in self.source.arguments:
            return replace(self, sheet=None), self.sheet
        return self, sheet or ""

    def varied(self, vary: list[str] | None) -> dict[str, str]:
        typed = named_values(vary, "--vary")
        for name in named_values(self.settings, "--set"):
            if name in typed:
                raise UsageError(f"{name} is given by both --set and --vary")
        return typed

    def first_values(self, vary: list[str] | None) -> dict[str, Any]:
        """A value for each varied argument of `build` that has no default."""
        return {
            name: self.value(name, re.split("[,:]", text.removeprefix("log:"))[0], "h")
            for name, text in named_values(vary, "--vary").items()
            if self.source.arguments.get(name) is REQUIRED
        }

    def value(self, name: str, text: str, time_unit: str) -> Any:
        source = self.source
        if source.kinds.get(name) is str or isinstance(source.arguments.get(name), str):
            return text
        return parse_setting(text, time_unit, name)

    def output(
        self, path: str | None, formats: Collection[str] = (), also_read: Collection[str] = ()
    ) -> None:
        """Refuse a bad output path before the work, not after it."""
        if path is None:
            return
        if formats:
            files.ending(path, formats)
        for read in (self.file, *self.more, *also_read):
            if os.path.exists(path) and os.path.exists(read) and os.path.samefile(path, read):
                raise UsageError(f"{path} is an input; write to another file")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise UsageError(f"cannot write {path}: there is no folder {os.path.dirname(path)}")

    def wrote(self, *paths: str | None) -> None:
        """Say so, for files that come beside a result."""
        if any(paths) and not self.json:
            console.show(f"Wrote {' and '.join(filter(None, paths))}")

    def wrote_only(self, *paths: str) -> None:
        """The same, where the files are the result."""
        self.wrote(*paths)
        if self.json:
            console.show_json({"files": paths})


def parse_time(text: str | None, model: System) -> float | None:
    return None if text is None else parse_number(text, model.time_unit, "--at", time=True)


def named_values(items: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not (name and equals):
            raise UsageError(f'{flag} takes NAME=VALUE, not "{item}"')
        if found.setdefault(name, value) != value:
            raise UsageError(f"{flag} gives {name} twice: {found[name]} and {value}")
    return found
