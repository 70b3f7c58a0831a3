"""Every reader of the table of operations gives each of them the same meaning."""

import math
from itertools import product

import numpy as np
import pytest
import sympy

from automaton.algebra.symbolic import _OPERATIONS
from automaton.model.operations import OPERATIONS
from automaton.statespace import batches, intervals
from automaton.statespace.tape import ARRAY_OPERATIONS, OPCODES, SCALAR_OPERATIONS

NUMBERS = [-2.5, -1.0, 0.0, 0.5, 1.0, 3.0]


def operands(op, more=()):
    count = sum(f"{{{i}}}" in OPERATIONS[op].double for i in range(3))
    truth = [0.0, 1.0, *(x for x in more if x != x)]
    kinds = [truth if op in ("and", "or", "not") else [*NUMBERS, *more]] * count
    return list(product(*([truth, *kinds[1:]] if op == "where" else kinds)))


@pytest.mark.parametrize("op", OPERATIONS)
def test_doubles_arrays_and_batches_agree_also_where_undefined(op):
    rows = operands(op, [math.nan, math.inf, 800.0])
    scalars = [SCALAR_OPERATIONS[op](*row) for row in rows]
    with np.errstate(all="ignore"):
        arrays = ARRAY_OPERATIONS[op](*np.array(rows).T)
        loops = [batches.any_operation(OPCODES[op], *np.resize(row, 3)) for row in rows]
    np.testing.assert_allclose(arrays, scalars, rtol=1e-14)
    np.testing.assert_allclose(loops, scalars, rtol=1e-14)


@pytest.mark.parametrize("op", [op for op in OPERATIONS if op not in ("and", "or", "not", "where")])
def test_fractions_symbols_and_intervals_agree_with_doubles(op):
    for row in operands(op):
        if math.isnan(value := SCALAR_OPERATIONS[op](*row)):
            continue
        symbolic = _OPERATIONS[op](*map(sympy.Rational, row))
        symbolic = bool(symbolic) if OPERATIONS[op].is_logical else symbolic
        assert [float(OPERATIONS[op].exact(*row)), float(symbolic)] == pytest.approx([value] * 2)
        with np.errstate(all="ignore"):
            low, high = intervals.bound(
                op, [(np.float64(x - 0.25), np.float64(x + 0.25)) for x in row]
            )
        assert low <= value <= high or (op == "pow" and row[0] < 0)
