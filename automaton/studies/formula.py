"""A measure as a formula in the parameters."""

from dataclasses import dataclass
from typing import Any

import sympy

from automaton.algebra.closed_forms import MOST_STATES, SymbolicChain, too_long
from automaton.algebra.latex_characters import latex_text
from automaton.algebra.typeset import (
    LINE,
    latex_paragraph,
    to_breakable_latex,
    to_latex,
    to_plain,
    width,
)
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.options import Options
from automaton.errors import LimitError, UsageError, suggest
from automaton.measures.meaning import validate
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, as_rules, configured
from automaton.statespace.explore import explore
from automaton.studies import boolean_forms

_SYMBOLS = {
    "mttf": "MTTF",
    "availability": "A",
    "unavailability": "U",
    "reliability": "R(t)",
    "unreliability": "F(t)",
    "logic": "works",
    "polynomial": "P",
}


@dataclass(frozen=True)
class Formula:
    """`expression` is sympy's. It holds for the values of the parameters named in `conditions`."""

    name: str
    expression: Any
    conditions: tuple[str, ...] = ()

    def text(self) -> str:
        return f"{self.name} = {to_plain(self.expression)}"

    def latex(self) -> str:
        return rf"\text{{{latex_text(self.name)}}} = {to_latex(self.expression)}"

    def latex_display(self) -> str:
        """A fragment of LaTeX with the conditions, in as many lines as the page needs."""
        shown = rf"\[ {self.latex()} \]"
        if width(shown) > LINE:
            name = rf"\text{{{latex_text(self.name)}}}"
            shown = latex_paragraph(name, [to_breakable_latex(self.expression)])
        return shown + (
            f"\nfor {latex_text(', '.join(self.conditions))}" if self.conditions else ""
        )

    def __str__(self) -> str:
        return self.text() + (f"\n  for {', '.join(self.conditions)}" if self.conditions else "")

    def _sympy_(self) -> Any:
        return self.expression

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def formula(model: System, measure: str = "mttf", parameters: Settings | None = None) -> Formula:
    """The closed form of mttf, long-run availability or unavailability, or R(t) or F(t).

    A structure also has its "logic" function and its probability "polynomial", in which an
    element's name stands for its chance of working.
    """
    kind = measure.strip().lower().removesuffix("@t")
    if kind not in _SYMBOLS:
        raise UsageError(f'"{measure}" has no closed form here. {suggest(kind, _SYMBOLS)}')
    if model.is_structure:
        if (found := _of_structure(model, kind, parameters)) is not None:
            return found
    elif kind in ("logic", "polynomial"):
        raise UsageError(f'"{kind}" needs a structure of elements, not a model of rules')
    rules, values = as_rules(model, parameters, "closed form here")
    if not rules.causes:
        raise UsageError(f'"{kind}" needs to know what failure is\n  Give the model fails_when=.')
    long_run = kind.endswith("availability")
    try:
        graph = explore(rules, values, absorbing=not long_run, max_states=100 * MOST_STATES)
    except LimitError:
        raise too_long(f"more than {MOST_STATES} states") from None
    if graph.size > MOST_STATES:
        raise too_long(f"{graph.size} states, and the limit is {MOST_STATES}")
    chain = SymbolicChain(graph)
    if long_run:
        expression = chain.long_run(failed=kind == "unavailability")
    elif kind == "mttf":
        expression = chain.mttf()
    else:
        expression = chain.reliability() if kind == "reliability" else 1 - chain.reliability()
    return Formula(_SYMBOLS[kind], sympy.sympify(expression), tuple(chain.conditions))


def _of_structure(model: System, kind: str, parameters: Settings | None) -> Formula | None:
    system, values = configured(model, parameters, complete=False)
    inquiry = Inquiry(system, values, Options())
    engine = inquiry.planner.engine(DiagramEngine)
    structure = engine.structure
    if kind == "logic":
        expression = boolean_forms.logic(engine)
    elif kind == "polynomial":
        expression = boolean_forms.polynomial(
            engine, [sympy.Symbol(leaf.name) for leaf in structure.leaves]
        )
    else:
        validate(structure, "mttf" if kind == "mttf" else f"{kind}@1")
        expression = (
            boolean_forms.closed_form(engine, kind) if structure.has_independent_leaves else None
        )
    counts = tuple(
        f"{name} = {inquiry.parameters[name]}" for name in sorted(structure.deciding_parameters())
    )
    name = _SYMBOLS[kind].removesuffix("(t)" if structure.is_timeless else "")
    return None if expression is None else Formula(name, sympy.sympify(expression), counts)


def default_formulas(system: System) -> list[str]:
    return ["logic", "polynomial"] if system.is_structure else ["mttf"]
