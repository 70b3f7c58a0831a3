"""The public functions that join several packages."""

from pathlib import Path
from typing import TYPE_CHECKING

from automaton.analysis.solving import Settings, as_rules
from automaton.formats import files
from automaton.model.system import System
from automaton.statespace import explore as generator
from automaton.views.graph import Graph

if TYPE_CHECKING:
    from automaton.analysis.kolmogorov import Equations

EXPORT_FORMATS = ("prism", "sm", "mtx")


def explore(
    model: System,
    parameters: Settings | None = None,
    *,
    absorbing: bool = True,
    max_states: int | None = None,
) -> Graph:
    """The graph of the reachable states.

    Failed states absorb and are merged into one for each cause, as for reliability measures.
    With `absorbing=False`, rules keep firing in them, as for availability.
    """
    rules, values = as_rules(model, parameters)
    return Graph.of(generator.explore(rules, values, absorbing=absorbing, max_states=max_states))


def equations(
    model: System,
    parameters: Settings | None = None,
    *,
    absorbing: bool = True,
    max_states: int | None = None,
) -> "Equations":
    """The Kolmogorov-Chapman equations: a list of sympy equations, with `text()` and `latex()`."""
    from automaton.analysis.kolmogorov import Equations

    return Equations(explore(model, parameters, absorbing=absorbing, max_states=max_states))


def export(
    model: System,
    path: files.PathLike,
    parameters: Settings | None = None,
    *,
    absorbing: bool | None = None,
    max_states: int | None = None,
) -> list[Path]:
    """Write the model in the PRISM language (.prism, .sm) or its generator as Matrix Market (.mtx).

    By default a PRISM file keeps the rules firing in failed states, and a matrix is absorbing.
    Returns the files written.
    """
    if files.ending(path, EXPORT_FORMATS) == "mtx":
        from automaton.formats import matrix_market

        graph = explore(model, parameters, absorbing=absorbing is not False, max_states=max_states)
        return matrix_market.write(graph, path)
    from automaton.formats.prism.writer import to_prism

    files.write(path, to_prism(*as_rules(model, parameters), bool(absorbing), max_states))
    return [Path(path)]
