"""Warns of a difference in a rate or probability that no rewriting could save from rounding."""

import numpy as np

from automaton.errors import notify
from automaton.model.cancellation import keeping_digits
from automaton.model.expressions import Expr, walk
from automaton.statespace.packing import States
from automaton.statespace.program import Program

_MOST_STATES = 100_000  # that are looked at, evenly spread
_CLOSE = 1e-7  # terms that agree this far leave their difference under nine digits


def warn_of_lost_digits(program: Program, states: States) -> None:
    sample = states[:: len(states) // _MOST_STATES + 1]
    for rule in program.model.rules:
        amounts = [rule.pace, *(branch.probability for branch in rule.branches)]
        roots = [keeping_digits(amount) for amount in amounts if amount.depends]
        terms = [
            arg
            for node in walk(roots, lambda node: node.is_condition or not node.depends)
            if node.op == "sub" and all(arg.depends == Expr.STATE for arg in node.args)
            for arg in node.args
        ]
        if not terms:
            continue
        enabled, *values = program.tape([rule.when, *terms]).run(sample.reader())
        for a, b in zip(values[::2], values[1::2], strict=True):
            with np.errstate(invalid="ignore"):
                lost = (
                    (enabled == 1) & (a != b) & (abs(a - b) < _CLOSE * abs(a)) & (a % 1 + b % 1 > 0)
                )
            if np.any(lost):
                notify(
                    f"{rule.place} subtracts nearly equal terms, so results may have fewer right "
                    "digits than their errors say; rewrite the difference"
                )
                break
