"""From a system and its settings to the right kind of solution or graph."""

from collections.abc import Mapping
from typing import Any

from automaton.analysis.choice import Options
from automaton.analysis.markov import Explorer, MarkovSolution
from automaton.analysis.solution import Solution
from automaton.errors import UsageError
from automaton.model.model import Model
from automaton.model.system import System
from automaton.model.values import Values

Settings = Mapping[str, Any]


def configured(
    model: System, parameters: Settings | None, complete: bool = True
) -> tuple[System, Values]:
    if not isinstance(model, System):
        raise UsageError(
            f"a Model or a Structure is needed, not {model!r:.60}\n  To read a file, use load()."
        )
    if parameters is not None and not isinstance(parameters, Mapping):
        raise UsageError(
            f'parameters must be a dictionary such as {{"L": 1e-4}}, not {parameters!r:.60}'
        )
    return model.configured(parameters, complete)


def as_rules(model: System, parameters: Settings | None) -> tuple[Model, Values]:
    system, values = configured(model, parameters)
    if isinstance(system, Model):
        return system, values
    from automaton.analysis import structural
    from automaton.structures.structure import Structure

    assert isinstance(system, Structure)
    return structural.rules_of(system, values), values


def solution_of(
    system: System, values: Values, options: Options, explorer: Explorer | None = None
) -> Solution:
    if isinstance(system, Model):
        return MarkovSolution(system, values, options, explorer)
    from automaton.analysis import structural
    from automaton.structures.structure import Structure

    assert isinstance(system, Structure)
    return structural.StructureSolution(system, values, options, explorer)


def outline(system: System) -> Solution:
    """A solution that serves only to read and check the spelling of measures."""
    return solution_of(system, Values(), Options())


def default_measure(system: System) -> str:
    """The one to study if none is named."""
    if getattr(system, "is_fault_tree", False):
        return "unavailability" if getattr(system, "is_timeless", False) else "unavailability@8760"
    return (
        "unreliability"
        if getattr(system, "is_timeless", False)
        else next(iter(system.origin.named_measures), "mttf")
    )


def solve(
    model: System,
    parameters: Settings | None = None,
    *,
    method: str = "auto",
    rtol: float = 1e-9,
    max_states: int | None = None,
) -> Solution:
    """The measures of a model or structure. Each is computed when first asked for.

    `parameters` sets parameters, or arguments of the file's `build`. A measure that cannot be
    computed to the relative tolerance `rtol` raises `SolverError`.
    """
    return solution_of(*configured(model, parameters), Options(method, rtol, max_states))
