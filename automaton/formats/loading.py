"""Picks the reader of a model's file by its ending, and that of XML by its root element."""

import importlib
import os
from typing import Any

from automaton.formats import files, xml_kinds
from automaton.formats.source import Source
from automaton.model.system import System

# Each module has read(path) -> Source, and is imported only when its format is met.
READERS = {
    "py": "rule_file",
    **dict.fromkeys(["prism", "sm", "pm", "nm"], "prism.reader"),
    "dft": "galileo.reader",
    "xml": "openpsa.reader",  # which also says what is wrong with a file that has no root
    **dict.fromkeys(["csv", "tsv", "txt", "xlsx", "graphml", "gml", "dot", "gv"], "network_files"),
}
_XML_READERS = {
    **dict.fromkeys(["opsa-mef", "open-psa"], "openpsa.reader"),
    **dict.fromkeys(["graphml", "network"], "network_files"),
}


def read_source(path: files.PathLike) -> Source:
    name = os.fspath(path)
    if not os.path.isfile(name):
        files.read_bytes(name)  # says why not
    ending = files.ending(name, READERS)
    module = READERS[ending]
    if ending == "xml" and (tag := xml_kinds.root_tag(files.read_bytes(name))):
        if xml_kinds.local(tag) not in _XML_READERS:
            raise xml_kinds.foreign(name, tag)
        module = _XML_READERS[xml_kinds.local(tag)]
    return importlib.import_module(f"automaton.formats.{module}").read(name)


def load(path: files.PathLike, /, **settings: Any) -> System:
    """Read a model or structure from a file in any supported format.

    `settings` are arguments of the file's `build`, options of its format, or new default values
    for its parameters.
    """
    return read_source(path).build(**settings)
