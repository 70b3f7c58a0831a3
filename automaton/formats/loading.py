"""Picks the reader of a model's file by its ending."""

import importlib
import os
from typing import Any

from automaton.formats import files
from automaton.formats.source import Source
from automaton.model.system import System

# Each module has read(path) -> Source, and is imported only when its format is met.
READERS = {
    "py": "rule_file",
    **dict.fromkeys(["prism", "sm", "pm", "nm"], "prism.reader"),
    "xml": "openpsa.reader",
    **dict.fromkeys(["csv", "tsv", "txt", "xlsx", "graphml", "gml", "dot", "gv"], "network_files"),
}


def read_source(path: files.PathLike) -> Source:
    name = os.fspath(path)
    if not os.path.isfile(name):
        files.read_bytes(name)  # says why not
    reader = importlib.import_module(f"automaton.formats.{READERS[files.ending(name, READERS)]}")
    return reader.read(name)


def load(path: files.PathLike, /, **settings: Any) -> System:
    """Read a model or structure from a file in any supported format.

    `settings` are arguments of the file's `build`, options of its format, or new default values
    for its parameters.
    """
    return read_source(path).build(**settings)
