"""A file that has been read, and from which a system can be built."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from automaton.errors import UsageError
from automaton.model.system import System

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Source:
    """`arguments` are those of `make`, with their defaults; `kinds` are their types, if known."""

    path: str
    data: bytes
    make: Callable[..., System]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    kinds: Mapping[str, type] = field(default_factory=dict)

    def build(self, /, **settings: Any) -> System:
        """The system for these arguments. Other settings become its parameters' new defaults."""
        arguments = {
            name: self._suited(name, settings.pop(name, default))
            for name, default in self.arguments.items()
        }
        system = self.make(**arguments)
        known = system.settable()  # a model that was itself loaded has settings of its own
        settings = {n: x for n, x in system.origin.presets.items() if n in known} | settings
        origin = replace(
            system.origin, path=self.path, digest=hashlib.sha256(self.data).hexdigest(),
            arguments=arguments, rebuild=self.build, presets=settings,
        )  # fmt: skip
        system = system.with_origin(origin)
        system.configured({}, complete=False)  # checks the names
        return system

    def _suited(self, name: str, value: Any) -> Any:
        if value is REQUIRED:
            raise UsageError(f"{self.path}: build() needs {name}\n  Give it, as in --set {name}=3.")
        kind, default = self.kinds.get(name), self.arguments[name]
        if value is default:
            return value
        if type(value).__module__ == "numpy" and value.ndim == 0:
            value = value.item()
        if kind is bool or isinstance(default, bool):
            if value not in (0, 1):
                raise UsageError(f"{name} must be true or false, not {value!r}")
            return bool(value)
        if (kind or type(default)) is int and isinstance(value, float) and value.is_integer():
            return int(value)
        if kind is int and not isinstance(value, int):
            raise UsageError(f"{name} must be a whole number, not {value!r}")
        return value
