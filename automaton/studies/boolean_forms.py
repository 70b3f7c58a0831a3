"""A structure's logical function, its probability polynomial, and the closed forms that follow."""

from typing import Any, cast

import numpy as np
import sympy

from automaton.algebra.closed_forms import MOST_TERMS, readable, too_long
from automaton.algebra.symbolic import Translator
from automaton.engines.diagram.engine import DiagramEngine
from automaton.errors import UsageError
from automaton.measures.questions import question
from automaton.structures.apply import node_limit
from automaton.structures.cut_sets import MinimalSets
from automaton.structures.diagram import TRUE, Diagram
from automaton.structures.elements import Element

_MOST_NODES = 3000


def _small_diagram(engine: DiagramEngine) -> Diagram:
    if not engine.structure.has_independent_leaves:
        raise UsageError(
            "a standby group shares an element with the rest, so there is no logical function of "
            "independent parts"
        )
    if (
        engine.diagram.size > 100 * _MOST_NODES
        or (diagram := engine.diagram.reduced()).size > _MOST_NODES
    ):
        raise too_long(f"more than {_MOST_NODES:,} nodes in its decision diagram")
    return diagram


def logic(engine: DiagramEngine) -> Any:
    """The disjunction of the minimal path sets; with negations, of the diagram's paths."""
    diagram, structure = _small_diagram(engine), engine.structure
    symbols = [sympy.Symbol(leaf.name) for leaf in structure.leaves]
    if structure.negated.isdisjoint(structure.leaves):
        family = MinimalSets(diagram, cuts=False, monotone=True, limit=node_limit())
        if family.count() > MOST_TERMS:
            raise too_long()
        return sympy.Or(
            *(
                sympy.And(*(symbols[i] for i in found))
                for found in family.best_first(np.ones(len(symbols)))
            )
        )
    ones = np.ones(len(symbols))
    if diagram.probabilities(ones, ones)[0] > MOST_TERMS:
        raise too_long()
    tests = {
        level.first + i: (symbols[level.leaf], *pair)
        for level in diagram.levels
        for i, pair in enumerate(zip(level.high.tolist(), level.low.tolist(), strict=True))
    }
    terms, stack = [], [(diagram.root, sympy.true)]
    while stack:
        at, literals = stack.pop()
        if at > 1:
            symbol, high, low = tests[at >> 1]
            stack += [(high ^ at & 1, literals & symbol), (low ^ at & 1, literals & ~symbol)]
        elif at == TRUE:
            terms.append(literals)
    return sympy.Or(*terms)


def polynomial(engine: DiagramEngine, chances: list[Any]) -> Any:
    """The chance of working, expanded, with each leaf's own chance of working put in."""
    diagram = _small_diagram(engine)
    ring, own = sympy.sring([*chances, sympy.Dummy()])
    found = [ring.one, ring.zero]
    for level in diagram.levels:
        for high, low in zip(level.high.tolist(), level.low.tolist(), strict=True):
            works = found[low] + own[level.leaf] * (found[high] - found[low])
            if len(works) > MOST_TERMS:
                raise too_long()
            found += [works, 1 - works]
    return found[diagram.root].as_expr()


def closed_form(engine: DiagramEngine, kind: str) -> Any:
    """Reliability, availability or MTTF from the diagram, or None where they need the chain."""
    structure = engine.structure
    plain = all(
        isinstance(x, Element) and x.law is None and not x.needs_rules for x in structure.leaves
    )
    if not plain or engine.needs_chain(question(kind)):
        return None
    translate = Translator(engine.problem.values, structure.parameters, exact=True)
    # Each distinct decay stands in as a symbol until the polynomial is expanded.
    decays: dict[Any, Any] = {}
    chances = []
    for element in cast(list[Element], structure.leaves):
        chance = sympy.S.One if element.initially is None else translate(element.initially[0])
        if element.rate is not None and (rate := translate(element.rate)) != 0:
            repair = 0 if element.repair_rate is None else translate(element.repair_rate)
            lasting = kind.endswith("availability")
            chance = (
                repair / (rate + repair)
                if lasting
                else chance * decays.setdefault(rate, sympy.Dummy())
            )
        chances.append(chance * (1 if element.capacity is None else translate(element.capacity[0])))
    if kind.endswith("availability"):
        stand_ins = {chance: sympy.Dummy() for chance in chances if not chance.is_Number}
        works = polynomial(engine, [stand_ins.get(chance, chance) for chance in chances])
        works = works.xreplace({symbol: chance for chance, symbol in stand_ins.items()})
        return readable(works if kind == "availability" else 1 - works)
    by_rate: dict[Any, Any] = {}
    for term in sympy.Add.make_args(polynomial(engine, chances)):
        powers = term.as_powers_dict()
        total = sympy.Add(*(rate * powers.get(symbol, 0) for rate, symbol in decays.items()))
        by_rate[total] = by_rate.get(total, 0) + term.xreplace(dict.fromkeys(decays.values(), 1))
    if kind == "mttf":
        return (
            sympy.oo
            if by_rate.get(0, 0) != 0
            else sympy.Add(*(c / rate for rate, c in by_rate.items() if c != 0))
        )
    works = sympy.Add(*(c * sympy.exp(-(rate * translate.time)) for rate, c in by_rate.items()))
    return works if kind == "reliability" else 1 - works
