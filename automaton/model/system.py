"""What rule models and structures share: parameters, an origin, and how settings apply."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from automaton.errors import UsageError, brief, suggest
from automaton.model.dimensions import check_declared, check_setting
from automaton.model.drawn import Deviate, law_of_datum
from automaton.model.expressions import Expr, Measured, Parameter, Variable, parameters_in, walk
from automaton.model.laws import Law
from automaton.model.limits import Limit
from automaton.model.rules import Frozen
from automaton.model.units import has_unit, parse_number
from automaton.model.values import Values, checked_setting


@dataclass(frozen=True)
class Origin:
    """The file that a system came from, and how to build it anew with other arguments."""

    path: str = ""
    digest: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    rebuild: Callable[..., "System"] | None = None
    presets: Mapping[str, Any] = field(default_factory=dict)  # parameters set by `load`
    unused: tuple[Parameter, ...] = ()
    # Measures that the file names, and the reader of those in its own property language.
    named_measures: Mapping[str, str] = field(default_factory=dict)
    for_properties: tuple[Parameter, ...] = ()  # constants that only properties may read
    read_property: Callable[[str], Any] | None = None
    shows_shares: bool = False  # as did the loop or the mission that these rules were made from
    mission_time: Expr | None = None
    limits: tuple[Limit, ...] = ()
    structure: "System | None" = None  # that these rules were made from, while they are unchanged


class System(Frozen):
    """Something with parameters whose measures can be solved for."""

    name: str
    time_unit: str
    parameters: Mapping[str, Parameter]
    origin: Origin
    deviates: Mapping[str, Deviate]
    models: tuple["System", ...] = ()  # those that its elements hold, at any depth, each once
    depth = 0  # of those
    is_structure: ClassVar[bool] = False
    has_lives: ClassVar[bool] = False  # a fault tree that is asked for its MTTF, not for a year

    @property
    def is_timeless(self) -> bool:
        """Whether nothing in it changes with time."""
        return False

    @property
    def is_fault_tree(self) -> bool:
        return False

    @property
    def without_rate(self) -> str | None:
        """The name of a part that has only a probability at each time, and so makes no rules."""
        return None

    @property
    def contributors(self) -> Mapping[str, "System"]:
        """Where it fails if any of several things does: each of those as a system of its own."""
        return {}

    @property
    def shows_shares(self) -> bool:
        """Whether its results come with those of its contributors, unasked."""
        return self.origin.shows_shares

    @property
    def mission_time(self) -> Expr | None:
        """If it has an end, to which its reliability then refers."""
        return self.origin.mission_time

    @property
    def blocks_of(self) -> Any:
        """The structure that it is, or that it was made from."""
        return self if self.is_structure else self.origin.structure

    @property
    def limits(self) -> Sequence[Limit]:
        return self.origin.limits

    def as_rules(self, values: Values) -> Any:
        """The same system as a `Model`."""
        raise NotImplementedError

    def names(self, what: str) -> Collection[str]:
        """Those of each "cause", "condition" or "reward" that a measure may name."""
        raise NotImplementedError

    def unknown_name(self, what: str, name: str) -> UsageError:
        return UsageError(f'there is no {what} "{name}". {suggest(name, self.names(what))}')

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        """The expressions that it uses as rates, and those that it uses as times."""
        raise NotImplementedError

    def expressions(self) -> list[Expr]:
        raise NotImplementedError

    def counting_parameters(self) -> set[str]:
        """The parameters for which only whole values make sense."""
        return set()

    def tree(self) -> str:
        """The declaration as an indented outline."""
        raise NotImplementedError

    def _declare(self, name: str, time_unit: str, nodes: list[Expr]) -> None:
        named: dict[str, Parameter | Variable] = {}
        for node in nodes:
            if isinstance(node, Parameter | Variable):
                other = named.setdefault(node.name, node)
                if other is not node:
                    raise node.location.error(
                        f'two things are named "{node.name}"; the other is at {other.location}\n'
                        "  Give each parameter and variable its own name."
                    )
        parameters = [node for node in named.values() if isinstance(node, Parameter)]
        parameters.sort(key=lambda parameter: parameter.location.line)
        self._set(
            name=name,
            time_unit=str(time_unit),
            parameters={parameter.name: parameter for parameter in parameters},
            origin=Origin(),
            deviates={node.name: node for node in nodes if isinstance(node, Deviate)},
        )
        for own in (own for own in parameters if own.uncertainty is not None):
            law_of_datum(own.uncertainty, own.name, own.location)
        if measured := [node for node in nodes if isinstance(node, Measured)]:
            check_declared(self, measured)

    def with_origin(self, origin: Origin) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, origin=origin)
        return twin

    def configured(
        self, settings: Mapping[str, Any] | None, complete: bool = True
    ) -> tuple["System", Values]:
        """The system and parameter values that `settings` ask for.

        A setting names a parameter or an argument of `build`, which then runs again.
        """
        given = {**self.origin.presets, **(settings or {})}
        system: System = self
        arguments = {name: given.pop(name) for name in self.origin.arguments if name in given}
        changed = any(
            repr(value) != repr(self.origin.arguments[name]) for name, value in arguments.items()
        )
        if changed:
            if self.origin.rebuild is None:
                raise UsageError(
                    f"{brief(arguments)} cannot be set on a model that was pickled\n"
                    "  Load it from its file again."
                )
            system = self.origin.rebuild(**{**self.origin.arguments, **arguments})
        known = system.settable()
        for name, value in given.items():
            if name in system.deviates:
                continue
            if name not in known:
                choices = [*known, *system.origin.arguments]
                raise UsageError(f'there is no parameter "{name}". {suggest(name, choices)}')
            given[name] = checked_setting(known[name], system.number_for(name, value))
        if complete and (unset := system.open_parameters(given)):
            advice = unset[0].doc or f"Give a value, as in --set {unset[0].name}=2."
            raise UsageError(
                f"{system.origin.path} has no value for {brief(p.name for p in unset)}\n  {advice}"
            )
        values = Values(given, system.time_unit)
        for limit in system.limits if complete else ():
            limit.check(values)
        return system, values

    def number_for(self, name: str, value: Any) -> Any:
        """A parameter's setting, with any unit converted."""
        if not has_unit(value):
            return value
        check_setting(self, name, value)
        return parse_number(value, self.time_unit, name)

    def open_parameters(self, settings: Mapping[str, Any]) -> list[Parameter]:
        return [p for name, p in self.parameters.items() if p.is_open and name not in settings]

    def settable(self) -> dict[str, Parameter]:
        return {
            **{p.name: p for p in (*self.origin.unused, *self.origin.for_properties)},
            **{p.name: p for p in self.parameters_of_laws},
            **self.parameters,
        }

    @cached_property
    def parameters_of_laws(self) -> list[Parameter]:
        """Those that say how uncertain others are."""
        uncertain: list[Any] = [*self.parameters.values(), *self.deviates.values()]
        found: dict[Parameter, None] = {}
        for node in uncertain:  # which grows as we go
            if isinstance(node.uncertainty, Law):
                fresh = [
                    p for p in parameters_in(node.uncertainty.arguments.values()) if p not in found
                ]
                found |= dict.fromkeys(fresh)
                uncertain += fresh
        return list(found)

    def __reduce__(self) -> tuple[Any, ...]:
        # Operands go first, so that pickle never recurses down a long sum. The user's `build`
        # stays behind: a worker gets finished models, and needs no file.
        state = self.__getstate__()
        state["origin"] = replace(self.origin, rebuild=None, structure=None)
        return _unpickled, (self._parts(), type(self), state)

    def _parts(self) -> list[Any]:
        return walk(self.expressions())

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return copy.copy(self)

    def __repr__(self) -> str:
        return self.tree()

    def _repr_html_(self) -> str:
        import html

        return f"<pre>{html.escape(self.tree())}</pre>"


def _unpickled(_parts: list[Any], kind: type[System], state: dict[str, Any]) -> System:
    system = object.__new__(kind)
    system.__setstate__(state)
    return system
