"""Solves one system at many settings of its parameters, sharing what work can be shared."""

from collections.abc import Collection
from typing import Any

from automaton.engines.options import Options
from automaton.errors import UsageError, suggest
from automaton.model.system import System
from automaton.model.units import has_unit
from automaton.model.values import Values
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.statespace.reuse import GraphCache


class Probe:
    def __init__(
        self, model: System, parameters: Settings | None, varying: Collection[str], options: Options
    ) -> None:
        self.model, self.options = configured(model, parameters, complete=False)[0], options
        self._fixed = {
            n: v for n, v in (parameters or {}).items() if n not in model.origin.arguments
        }
        self.graphs = GraphCache(varying)
        self._built: dict[str, System] = {}
        known = {*self.model.settable(), *self.model.origin.arguments, *self.model.deviates}
        if self.model.origin.arguments.keys().isdisjoint(varying):  # else the names may change
            for name in varying:
                if name not in known:
                    near = suggest(name, [*self.model.settable(), *self.model.origin.arguments])
                    raise UsageError(f'there is no parameter "{name}". {near}')

    def in_numbers(self, point: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
        """With such values as "8h" in the model's unit of time."""
        own = self.model.origin.arguments
        with_units = [name for name in names if name not in own and has_unit(point[name])]
        return point | {name: self.model.number_for(name, point[name]) for name in with_units}

    def prepare(self, point: Settings, complete: bool = True) -> tuple[System, Values]:
        """The system at a point. `build` runs once for each set of its arguments."""
        own = self.model.origin.arguments
        arguments = {name: value for name, value in point.items() if name in own}
        key = repr(arguments)
        if key not in self._built:
            self._built[key] = self.model.configured(arguments, complete=False)[0]
        rest = {name: value for name, value in point.items() if name not in own}
        return self._built[key].configured({**self._fixed, **rest}, complete)

    def inquiry(self, point: Settings) -> Inquiry:
        return Inquiry(*self.prepare(point), self.options, self.graphs)

    def current(self) -> dict[str, Any]:
        """Each parameter's value where nothing is varied."""
        return self.inquiry({}).parameters

    def is_whole(self, name: str) -> bool:
        """Whether only whole values make sense: it is declared as one, and shapes the system."""
        origin = self.model.origin
        if name in origin.arguments:
            return isinstance(origin.arguments[name], int)
        return name in self.model.counting_parameters()
