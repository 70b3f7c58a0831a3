"""The Kolmogorov-Chapman equations of a state graph, in the parameters' own symbols.

    dP_i/dt = sum_j a_ji P_j - (sum_j a_ij) P_i

A scheduled rule is no term of these. It adds equations that give the probabilities just after
each of its firings from those just before.
"""

from collections import defaultdict
from typing import Any

import sympy

from automaton.analysis.symbolic import Arc, SymbolicGraph, summed
from automaton.analysis.typeset import Moment, latex_text, to_latex, to_plain
from automaton.errors import LimitError
from automaton.model.printing import number_text
from automaton.model.rules import Rule
from automaton.statespace.graph import StateGraph

MOST_STATES = 2000
_TERMS_IN_A_LINE = 4


class Equations(list[Any]):
    """A list of sympy equations: one for each state, then those of any scheduled rules.

    `legend[i]` describes the state of P_i, and `initial[i]` is P_i(0).
    """

    def __init__(self, graph: StateGraph) -> None:
        count = len(graph.states)
        if count > MOST_STATES:
            raise LimitError(
                f"equations are written for at most {MOST_STATES:,} states, not {count:,}\n"
                "  Export the matrix instead: automaton export FILE -o model.mtx"
            )
        symbolic = SymbolicGraph(graph)
        translate, number = symbolic.translate, {name: i for i, name in enumerate(graph.states)}
        self._functions = [sympy.Function(f"P{i}") for i in range(count)]
        self._number, self.title = number, graph.model.name
        arcs = [arc for state in range(graph.size) for arc in symbolic.arcs(state)]
        self._sections = [("", self._flows(arcs, translate.time))]
        for scheduled in graph.scheduled:
            rule = scheduled.rule
            period = translate(rule.pace)
            first = period if rule.first is None else translate(rule.first)
            times = ", ".join(to_plain(first + k * period) for k in range(2))
            heading = f'At {translate.time} = {times}, ... "{rule.name}" takes place:'
            self._sections.append((heading, self._leaps(arcs, rule, translate.time)))
        super().__init__(equation for _, section in self._sections for equation in section)
        start = symbolic.start()
        self.initial = [start.get(name, sympy.S.Zero) for name in number]
        self.legend = [graph.describe(i) for i in range(count)]
        self._assumed = ", ".join(
            f"{n} = {number_text(v)}" for n, v in symbolic.assumptions().items()
        )

    def _side(self, weights: dict[int, list[Any]], time: Any, own: int | None = None) -> Any:
        terms = []
        for j in sorted(weights, key=lambda j: (j != own, j)):
            weight, function = summed(weights[j]), self._functions[j](time)
            if weight != 0:
                # Unevaluated, or sympy would multiply the sign into a sum of rates.
                negated = (
                    sympy.Mul(-1, weight, function, evaluate=False)
                    if weight.is_Add
                    else -weight * function
                )
                terms.append(negated if j == own else weight * function)
        return sympy.Add(*terms)

    def _flows(self, arcs: list[Arc], time: Any) -> list[Any]:
        terms: list[dict[int, list[Any]]] = [defaultdict(list) for _ in self._functions]
        for arc in arcs:
            target = self._number[arc.target]
            if arc.rule.timing != "every" and target != arc.source:
                terms[target][arc.source].append(arc.weight)
                terms[arc.source][arc.source].append(arc.weight)
        return [
            sympy.Eq(function(time).diff(time), self._side(terms[i], time, i), evaluate=False)
            for i, function in enumerate(self._functions)
        ]

    def _leaps(self, arcs: list[Arc], rule: Rule, time: Any) -> list[Any]:
        own = [arc for arc in arcs if arc.rule is rule]
        moving = {arc.source for arc in own}
        terms: dict[int, dict[int, list[Any]]] = {i: defaultdict(list) for i in moving}
        for arc in own:
            target = self._number[arc.target]
            staying = {} if target in moving else {target: [sympy.S.One]}
            terms.setdefault(target, defaultdict(list, staying))[arc.source].append(arc.weight)
        before, after = Moment(f"{time}-"), Moment(f"{time}+")
        return [
            sympy.Eq(self._functions[i](after), self._side(terms[i], before), evaluate=False)
            for i in sorted(terms)
        ]

    def _start(self, show: Any, name: str) -> str:
        given = [f"{name % i}(0) = {show(p)}" for i, p in enumerate(self.initial) if p != 0]
        return ", ".join(given)

    def text(self) -> str:
        """The legend, the equations and the start, as plain text."""
        lines = [self.title, *([f"for {self._assumed}"] if self._assumed else []), ""]
        width = len(str(len(self.legend) - 1))
        lines += [f"P{i:<{width}}  {state}" for i, state in enumerate(self.legend)]
        for heading, section in self._sections:
            lines += ["", *([heading] if heading else [])]
            lines += map(_line, section)
        return "\n".join([*lines, "", self.start_text()])

    def lines(self) -> list[str]:
        """Each equation as text."""
        return [_line(equation) for equation in self]

    def start_text(self) -> str:
        return f"{self._start(to_plain, 'P%d')}; the others start at 0."

    def sections(self) -> list[tuple[str, list[tuple[Any, list[Any]]]]]:
        """For each section its heading, and each equation's left side and terms."""
        return [
            (heading, [(e.lhs, _ordered(e)) for e in section])
            for heading, section in self._sections
        ]

    def latex(self) -> str:
        """The same as a fragment of LaTeX, which needs amsmath."""
        parts = [f"For {latex_text(self._assumed)}.\n"] if self._assumed else []
        states = [rf"P_{{{i}}} &: \text{{{latex_text(s)}}}" for i, s in enumerate(self.legend)]
        parts.append(_aligned(states))
        for heading, section in self.sections():
            parts += [latex_text(heading), _aligned([_row(*equation) for equation in section])]
        parts.append(f"${self._start(to_latex, 'P_{%d}')}$; the others start at 0.")
        return "\n".join(part for part in parts if part)

    def _repr_latex_(self) -> str:
        rows = [_row(*equation) for _, section in self.sections() for equation in section]
        return "$$" + _aligned(rows, "aligned") + "$$"


def _ordered(equation: Any) -> list[Any]:
    """The right side's terms, the outflow first."""

    def place(term: Any) -> tuple[bool, int]:
        index = [int(f.name[1:]) for f in term.atoms(sympy.core.function.AppliedUndef)]
        own = equation.lhs.is_Derivative and term.has(equation.lhs.expr)
        return not own, min(index, default=0)

    return sorted(sympy.Add.make_args(equation.rhs), key=place)


def _signed(terms: list[Any], show: Any) -> list[str]:
    texts = list(map(show, terms))
    return [texts[0], *(f"- {t[1:].lstrip()}" if t[0] == "-" else f"+ {t}" for t in texts[1:])]


def _line(equation: Any) -> str:
    return f"{to_plain(equation.lhs)} = {' '.join(_signed(_ordered(equation), to_plain))}"


def _latex_left(side: Any) -> str:
    if not side.is_Derivative:
        return to_latex(side)
    return rf"\frac{{dP_{{{side.expr.name[1:]}}}}}{{d{to_latex(side.variables[0])}}}"


def _row(side: Any, right: list[Any]) -> str:
    left, terms = _latex_left(side), _signed(right, to_latex)
    lines = [
        " ".join(terms[i : i + _TERMS_IN_A_LINE]) for i in range(0, len(terms), _TERMS_IN_A_LINE)
    ]
    return f"{left} &= " + " \\\\\n  &\\quad ".join(lines)


def _aligned(rows: list[str], environment: str = "align*") -> str:
    body = " \\\\\n".join(rows)
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"
