"""The Radau IIA method with five stages: implicit, L-stable, order 9, for stiff chains.

The stage increments Z solve Z_i = h sum_j a_ij (p + Z_j) Q(t + c_j h), and the last stage is the
new p. They are found by a simplified Newton iteration. The eigenvectors of (a_ij) decouple its
matrix into one real and two complex systems of the chain's own size. Its residual uses exact sums
of flows, so rounding in those systems slows the iteration but does not enter the result.

The error is the difference between one step and two half steps. Neither reads the rates in the
first 3% of the step, so the rates at its very beginning must also fit those that were read.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.solvers.stepping.equations import Equations
from automaton.solvers.stepping.runge_kutta import Step

_STAGES = 5
_DENSE = 80
_MOST_ITERATIONS = 14


def _tableau() -> tuple[Floats, Floats]:
    polynomial = legendre.Legendre.basis(_STAGES) - legendre.Legendre.basis(_STAGES - 1)
    roots = np.sort(polynomial.roots().real)
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    nodes = np.append((roots[:-1] + 1) / 2, 1.0)
    # a_ij integrates the j-th Lagrange polynomial from 0 to c_i.
    points, weights = legendre.leggauss(_STAGES)
    x = nodes[:, None] * (points + 1) / 2
    matrix = np.empty((_STAGES, _STAGES))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        matrix[:, j] = np.prod((x[..., None] - others) / (node - others), axis=2) @ weights
    return nodes, matrix * nodes[:, None] / 2


_NODES, _MATRIX = _tableau()
_values, _vectors = np.linalg.eig(_MATRIX)
_kept = _values.imag >= 0  # a conjugate pair needs one solve
_EIGENVALUES = _values[_kept]
_INTO = np.linalg.inv(_vectors)[_kept]
_BACK = _vectors[:, _kept] * np.where(_EIGENVALUES.imag > 0, 2, 1)
_INTO_SLOPES = _INTO @ _MATRIX
_HALVES = np.concatenate([[0], _NODES / 2, (1 + _NODES) / 2])


def _back_to_zero(count: int) -> Floats:
    """Weights on _HALVES for the value at 0, less the polynomial through the next `count`."""
    nodes = _HALVES[1 : count + 1]
    weights = [
        np.prod(np.delete(nodes, j) / (np.delete(nodes, j) - x)) for j, x in enumerate(nodes)
    ]
    return np.concatenate([[1], -np.array(weights), np.zeros(2 * _STAGES - count)])


_MISFITS = np.array([_back_to_zero(2 * _STAGES), _back_to_zero(2 * _STAGES - 1)])


class Radau:
    name, order, longest = "radau", 9, np.inf

    def __init__(self, equations: Equations) -> None:
        self._equations = equations

    def check(self, begin: float, end: float) -> None:
        """No chain is too stiff for this method."""

    def _newton_solver(self, rates: Floats, h: float) -> Callable[[Any], Any]:
        size = self._equations.size
        if size <= _DENSE:
            jacobian = self._equations.dense_jacobian(rates)
            inverses = np.linalg.inv(np.eye(size) - (h * _EIGENVALUES)[:, None, None] * jacobian)
            return lambda rows: (inverses @ rows[:, :, None])[:, :, 0]
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        sparse_jacobian = self._equations.jacobian(rates)
        factors = [
            splu((eye_array(size) - h * value * sparse_jacobian).tocsc(), "MMD_AT_PLUS_A", 0.0)
            for value in _EIGENVALUES
        ]
        return lambda rows: np.array([f.solve(row) for f, row in zip(factors, rows, strict=True)])

    def single_step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        """One step, whose `error` is only what the Newton iteration left."""
        return self._collocated(self._equations.rates(np.minimum(time + h * _NODES, latest)), h, p)

    def _collocated(self, rates: Floats, h: float, p: Floats) -> Step:
        solve = self._newton_solver(rates[_STAGES // 2], h)
        stages, previous = np.tile(p, (_STAGES, 1)), np.inf
        for _ in range(_MOST_ITERATIONS):
            slopes = self._equations.exact_slopes(stages, rates)
            change = (_BACK @ solve(h * _INTO_SLOPES @ slopes - _INTO @ (stages - p))).real
            stages += change
            left = np.abs(change).max(axis=0)
            size = float((left / (np.abs(stages).max(axis=0) + 1e-300)).max())
            if size < 64 * UNIT_ROUNDOFF or previous / 2 < size < 1e-11:
                break
            previous = size
        gained = h * _MATRIX[-1] @ self._equations.earning(stages, rates)
        return Step(stages[-1], left, gained, 0 * gained)

    def step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        every = self._equations.rates(np.minimum(time + h * np.append(_NODES, _HALVES), latest))
        rates = every[_STAGES:]
        try:
            whole = self._collocated(every[:_STAGES], h, p)
            first = self._collocated(rates[1:-_STAGES], h / 2, p)
            second = self._collocated(rates[-_STAGES:], h / 2, first.p)
        except (np.linalg.LinAlgError, RuntimeError):  # singular: the step is far too long
            nothing = np.full(self._equations.gain_count, np.nan)
            return Step(p, np.full(len(p), np.nan), nothing, nothing)
        gained = first.gained + second.gained
        # The half steps are far better than the whole; 16 allows for a stiff loss of order.
        error = (np.abs(second.p - whole.p) + first.error + second.error) / 16
        gained_error = np.abs(gained - whole.gained) / 16
        if self._equations.phase is not None and not self._equations.phase.is_constant:
            misfit, rougher = _MISFITS @ rates
            is_real = np.abs(misfit) > 10 * np.abs(misfit - rougher) + 1e-12 * rates.max(axis=0)
            if is_real.any():
                moved, earned = self._equations.exposed(p, is_real * misfit * h * _HALVES[1])
                error, gained_error = error + np.abs(moved), gained_error + np.abs(earned)
        return Step(second.p, error, gained, gained_error)
