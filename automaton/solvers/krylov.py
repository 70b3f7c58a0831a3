"""p(t) by shift-and-invert Krylov: the method for chains that are both large and stiff.

The resolvent R = s (s - Q)^-1 maps a mode that decays at the rate l to the eigenvalue
q = s / (s + l). Fast modes crowd near 0 and do no harm, so with s about 15 / t a few dozen
powers of R span p(t), however stiff the chain is. Arnoldi's method builds an orthonormal basis
V of that span from v = p(0) R, and the small matrix H of R in it. Then

    p(t) = |v| V f(H) e_1,    f(q) = exp(-l t) / q,    l = s (1 - q) / q.

The inner product divides each state by its mean occupancy up to about t. In that norm the chain
cannot grow, so H has no spurious growing modes, and rare states keep their weight.

Each application of R is a solve by `gmres`. The error is estimated, not bounded: from the change
in the values asked for as the basis grows, and from the solves' errors times the cancellation.
"""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from automaton import machine, progress
from automaton.arrays import UNIT_ROUNDOFF, Floats, Ints
from automaton.errors import SolverError
from automaton.solvers import gmres
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import UNDERFLOW, Output, Result

_BEST = 15.0  # s t where convergence is fastest
_WIDTH = 30.0  # the ratio of the last time to the first that one basis serves
_LARGEST_BASIS = 160
_STRIDE = 3


class _Projection:
    """Functions of the small matrix H, with its fast modes split off."""

    def __init__(self, hessenberg: Floats, shift: float, earliest: float) -> None:
        modes = np.linalg.eigvals(hessenberg)
        top = modes[np.argmax(modes.real)]
        # Inverting a q near 0 would swamp the slow modes with rounding error. Split at a gap.
        lifetime = shift * np.abs(1 / (modes + 1e-300) - 1 / top) * earliest
        marks = np.sort(np.concatenate([[300, 1e4], lifetime[(lifetime > 300) & (lifetime < 1e4)]]))
        gap = int(np.argmax(marks[1:] / marks[:-1]))
        limit = math.sqrt(marks[gap] * marks[gap + 1]) / (shift * earliest)

        def is_slow(q: complex) -> bool:
            return bool(abs(top - q) <= limit * abs(q * top) or abs(top - q) < 1e-3 * abs(top))

        form, basis, slow = linalg.schur(hessenberg, output="complex", sort=is_slow)
        first, size = basis[0].conj(), len(form)
        self._slow_basis, self._fast_total = basis[:, :slow], np.zeros(size)
        start = first[:slow]
        if slow < size:
            fast = form[slow:, slow:]
            mix = linalg.solve_sylvester(form[:slow, :slow], -fast, -form[:slow, slow:])
            start = start - mix @ first[slow:]
            spent = np.linalg.solve(shift * (np.eye(size - slow) - fast), first[slow:])
            self._fast_total = ((basis[:, :slow] @ mix + basis[:, slow:]) @ spent).real
        inverse = np.linalg.inv(form[:slow, :slow])
        self._generator, self._start = shift * (np.eye(slow) - inverse), inverse @ start
        self._slowest = max(np.diag(self._generator), key=lambda rate: rate.real)

    def at(self, time: float, accumulated: bool) -> tuple[Floats, float]:
        """The coordinates of p(t) or of its integral, and the log of a factor left out."""
        size = len(self._start)
        if not accumulated:
            # With the slowest decay taken out, nothing underflows.
            shifted = (self._generator - self._slowest * np.eye(size)) * time
            coordinates = self._slow_basis @ linalg.expm(shifted) @ self._start
            return coordinates.real, self._slowest.real * time
        bordered = np.zeros((size + 1, size + 1), dtype=complex)
        norm = np.linalg.norm(self._start)
        bordered[:size, :size], bordered[:size, size] = self._generator * time, self._start / norm
        integral = linalg.expm(bordered)[:size, size] * time * norm
        return (self._slow_basis @ integral).real + self._fast_total, 0.0


class _Window:
    """One shift with its basis, good for the times around _BEST / shift."""

    def __init__(self, process: Process, gains: Floats, order: Ints, middle: float) -> None:
        chain, self.middle, self._shift = process.chain, middle, _BEST / middle
        lasting = gmres.Solver(chain.killed_at(0.5 / middle), order).solve(process.start, 1e-3)[0]
        self._scale = np.sqrt(np.abs(lasting) / lasting.sum() + 1e-270)
        self._solver = gmres.Solver(chain.killed_at(self._shift), order)
        self._weights = np.column_stack([np.ones(chain.size), gains]) * self._scale[:, None]
        self._most = min(_LARGEST_BASIS, chain.size, machine.memory() // (32 * chain.size))
        self._basis = np.empty((self._most + 1, chain.size))
        self._hessenberg = np.zeros((self._most + 1, self._most))
        self._seen: list[Floats] = []  # each basis vector's gains
        self._gross: list[Floats] = []  # the same without signs
        self._solve_error, self.size, self._complete = 0.0, 0, False
        first = self._resolved(process.start)
        self._length = float(np.linalg.norm(first))
        self._adopt(first / self._length)

    def _resolved(self, distribution: Floats) -> Floats:
        solution, error = self._solver.solve(self._shift * distribution, 2e-13)
        self._solve_error = max(self._solve_error, error / 4)
        return solution / self._scale

    def _adopt(self, vector: Floats) -> None:
        self._basis[self.size] = vector
        self._seen.append(vector @ self._weights)
        self._gross.append(np.abs(vector) @ self._weights)

    def _grow(self) -> None:
        vector = self._resolved(self._basis[self.size] * self._scale)
        column = gmres.orthogonalise(vector, self._basis[: self.size + 1])
        again = gmres.orthogonalise(vector, self._basis[: self.size + 1])
        column = np.append(column[:-1], 0) + column[-1] * again
        self._hessenberg[: self.size + 2, self.size] = column
        self.size += 1
        self._complete = self.size == len(vector) or column[-1] == 0
        self._adopt(vector)
        progress.report("Building a Krylov basis", self.size)

    def _values(self, size: int, times: Floats, output: Output) -> tuple[Floats, Floats]:
        """The output from the first `size` vectors, and its error from inexact arithmetic."""
        projection = _Projection(self._hessenberg[:size, :size], self._shift, times[0])
        points = [projection.at(time, output is Output.TOTAL) for time in times]
        coordinates = self._length * np.array([point[0] for point in points])
        log_factor = np.array([[point[1]] for point in points])
        value = coordinates @ np.array(self._seen[:size])
        noise = (self._solve_error + 64 * UNIT_ROUNDOFF) * (4 + self._shift * times[:, None])
        error = noise * (np.abs(coordinates) @ np.array(self._gross[:size]))
        if output is Output.TOTAL:
            return value[:, 1:], error[:, 1:]
        mass, doubt = value[:, :1], error[:, :1] / np.abs(value[:, :1])
        if output is Output.LOG_MASS:
            return np.log(mass) + log_factor, doubt + np.abs(log_factor) * self._solve_error * 4
        if output is Output.SHAPE:
            value = coordinates @ self._basis[:size] * self._scale
            error = noise * (np.abs(coordinates) @ np.abs(self._basis[:size])) * self._scale
        else:
            value, error = value[:, 1:], error[:, 1:]
        return value / mass, (error + doubt * np.abs(value)) / np.abs(mass)

    def _estimate(self, times: Floats, output: Output) -> Result:
        with np.errstate(all="ignore"):
            value, error = self._values(self.size, times, output)
            for back in () if self._complete else (_STRIDE - 1, 2 * _STRIDE - 1):
                change = np.abs(value - self._values(self.size - back, times, output)[0])
                error = error + change
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf) + UNDERFLOW
        value = np.minimum(value, 0) if output is Output.LOG_MASS else np.maximum(value, 0)
        return Result(value, error, "krylov", self.size)

    def at(self, times: Floats, output: Output, rtol: float) -> Result:
        probes = times[np.unique(np.linspace(0, len(times) - 1, 4).astype(int))]
        while True:
            last = self._complete or self.size >= self._most
            if last or self.size > 2 * _STRIDE:
                result = self._estimate(probes, output)
                if last or output.is_met(result, rtol):
                    if len(probes) < len(times):
                        result = self._estimate(times, output)
                    if last or output.is_met(result, rtol):
                        return result
            for _ in range(_STRIDE):
                if not self._complete and self.size < self._most:
                    self._grow()


class Krylov:
    def __init__(self, process: Process, gains: Gains, rtol: float) -> None:
        self._process, self._gains, self._rtol = process, gains.state, rtol
        self._windows: list[_Window] = []

    @cached_property
    def _order(self) -> Ints:
        return gmres.likely_order(self._process.chain.killed_at(1e-200), self._process.start)

    def _window_for(self, times: Floats) -> _Window:
        """A window that serves the last of `times`, and as many before it as it can."""
        for window in self._windows:
            if 1 / math.sqrt(_WIDTH) <= times[-1] / window.middle <= math.sqrt(_WIDTH):
                return window
        middle = math.sqrt(times[-1]) * math.sqrt(times[times > times[-1] / _WIDTH * 1.001][0])
        kept = machine.memory() // (32 * _LARGEST_BASIS * self._process.chain.size)
        del self._windows[: max(0, len(self._windows) - min(kept, 8))]
        self._windows.append(_Window(self._process, self._gains, self._order, middle))
        return self._windows[-1]

    def at(self, times: Floats, output: Output) -> Result:
        parts: list[Result] = []
        while len(times):
            try:
                window = self._window_for(times)
                served = times >= min(times[-1], window.middle / math.sqrt(_WIDTH))
                parts.insert(0, window.at(times[served], output, self._rtol))
            except (np.linalg.LinAlgError, ValueError) as error:
                raise SolverError("the Krylov method broke down") from error
            times = times[~served]
        value, error_ = np.vstack([p.value for p in parts]), np.vstack([p.error for p in parts])
        return Result(value, error_, "krylov", sum(part.work for part in parts))
