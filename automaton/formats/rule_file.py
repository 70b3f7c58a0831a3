"""Runs a Python rule file, and turns whatever goes wrong in it into a short message."""

import inspect
import io
import linecache
import re
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from automaton.errors import AutomatonError, ModelError, suggest
from automaton.formats import files
from automaton.formats.source import Source
from automaton.model.expressions import Parameter, collecting_parameters
from automaton.model.system import System

_MODULE = "automaton_rule_file"
_KINDS = {"int": int, "float": float, "bool": bool, "str": str}
_NUMBERS_ONLY = (
    "Use exp, log, minimum, maximum and where from automaton; numpy's take numbers only."
)


def read(path: str) -> Source:
    data = files.read_bytes(path)
    text = _text(data, path)
    # Messages quote the text that ran, whatever its encoding was and whatever is on disk now.
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    module = types.ModuleType(_MODULE)
    module.__file__ = path
    with _running(path, module), collecting_parameters() as declared:
        exec(compile(text, path, "exec", dont_inherit=True), module.__dict__)

    build = getattr(module, "build", None)
    if not callable(build):
        model = _checked(getattr(module, "model", None), path, module)
        return Source(path, data, lambda: _noting_unused(model, declared))

    def make(**arguments: Any) -> System:
        with _running(path, module), collecting_parameters() as inner:
            built = build(**arguments)
        if not isinstance(built, System):
            raise ModelError(
                f"{path}: build() must return a Model or a Structure, not {built!r:.40}"
            )
        for name, value in arguments.items():
            twin = built.parameters.get(name)
            if twin is not None and (
                not isinstance(twin.value, int | float | str) or twin.value != value
            ):
                raise twin.location.error(
                    f'"{name}" names both a parameter and an argument of build()'
                )
        return _noting_unused(built, [*declared, *inner])

    named = [
        parameter
        for parameter in inspect.signature(build).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    annotations = {p.name: str(getattr(p.annotation, "__name__", p.annotation)) for p in named}
    kinds = {name: _KINDS[kind] for name, kind in annotations.items() if kind in _KINDS}
    return Source(path, data, make, {p.name: p.default for p in named}, kinds)


def _text(data: bytes, path: str) -> str:
    declared = re.search(
        rb"^[ \t]*#.*coding[:=][ \t]*([-\w.]+)", b"\n".join(data.splitlines()[:2]), re.M
    )
    try:
        text = files.decode(data, declared[1].decode() if declared else None)
    except LookupError as error:
        raise ModelError(f"{path}: {error}") from None
    if "\ufffd" in text:  # harmless in a comment, but a name must not be guessed
        with suppress(tokenize.TokenError, SyntaxError):
            for token in tokenize.generate_tokens(io.StringIO(text).readline):
                if "\ufffd" in token.string and token.type != tokenize.COMMENT:
                    raise files.not_utf8(path, token.start[0])
    return text


def _checked(model: object, path: str, module: types.ModuleType) -> System:
    if isinstance(model, System):
        return model
    others = [name for name, value in vars(module).items() if isinstance(value, System)]
    advice = "Define model = Model(...), or a function build() that returns one."
    if others:
        advice = f"Rename {others[0]} to model."
    problem = "defines no model" if model is None else f"has a {type(model).__name__} as its model"
    raise ModelError(f"{path} {problem}\n  {advice}")


def _noting_unused(system: System, declared: list[Parameter]) -> System:
    unused = tuple(p for p in declared if system.parameters.get(p.name) is not p)
    for parameter in unused:
        twin = system.parameters.get(parameter.name)
        if twin is not None and twin.location != parameter.location:
            raise twin.location.error(
                f'two things are named "{twin.name}"; the other is at {parameter.location}\n'
                "  Give each parameter and variable its own name."
            )
    unused = tuple(p for p in unused if p.name not in system.parameters)
    return system.with_origin(replace(system.origin, unused=unused))


@contextmanager
def _running(path: str, module: types.ModuleType) -> Iterator[None]:
    folder = Path(path).resolve().parent
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.modules[_MODULE] = module
    try:
        yield
    except AutomatonError:
        raise
    except SyntaxError as error:
        shown = f"\n  {error.text.strip()}" if error.text else ""
        raise ModelError(
            f"{error.filename or path}:{error.lineno or 1}: {error.msg}{shown}"
        ) from None
    except (Exception, SystemExit) as error:
        raise ModelError(_explained(error, path, module)) from error
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        # Another rule file may have a neighbour of the same name.
        for name in set(sys.modules) - before:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == folder:
                del sys.modules[name]


def _explained(error: BaseException, path: str, module: types.ModuleType) -> str:
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_filename == path
    ]
    place = f"{path}:{lines[-1]}" if lines else path
    message = f"{place}: {type(error).__name__}: {str(error).replace('.__init__()', '()')}"
    if lines:
        message += f"\n  {linecache.getline(path, lines[-1]).strip()}"
    if isinstance(error, NameError) and error.name:
        offered = sys.modules["automaton"].__all__
        own = [name for name in vars(module) if not name.startswith("_")]
        is_ours = error.name in offered
        message += (
            f"\n  Add: from automaton import {error.name}"
            if is_ours
            else f"\n  {suggest(error.name, own)}"
        )
    elif isinstance(error, TypeError) and "ufunc" in str(error):
        message += f"\n  {_NUMBERS_ONLY}"
    return message
