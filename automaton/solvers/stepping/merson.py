"""The Runge-Kutta-Merson method: explicit, five stages, order 4, with its own error estimate.

    k1 = f(t,       p)
    k2 = f(t + h/3, p + h k1/3)
    k3 = f(t + h/3, p + h (k1 + k2)/6)
    k4 = f(t + h/2, p + h (k1 + 3 k3)/8)
    k5 = f(t + h,   p + h (k1 - 3 k3 + 4 k4)/2)
    p(t + h) = p + h (k1 + 4 k4 + k5)/6,    error = h (2 k1 - 9 k3 + 8 k4 - k5)/30

It is stable only for steps up to about 3 over the largest rate, so it does not suit stiff chains.
"""

import math

import numpy as np

from automaton.arrays import Floats
from automaton.errors import SolverError
from automaton.solvers.stepping.equations import Equations
from automaton.solvers.stepping.runge_kutta import Step

MOST_STABLE_STEPS = 100_000
_NODES = np.array([0, 1 / 3, 1 / 3, 1 / 2, 1])
_WEIGHTS = np.array([1, 0, 0, 4, 1]) / 6
_ERROR = np.array([2, 0, -9, 8, -1]) / 30


class Merson:
    name, order, longest = "merson", 4, math.inf

    def __init__(self, equations: Equations) -> None:
        self._equations = equations

    def check(self, begin: float, end: float) -> None:
        steps = self._equations.fastest_events(begin, end) / 3
        if steps > MOST_STABLE_STEPS:
            raise SolverError(
                f"the model is too stiff for Merson's method, which would need {steps:.1e} steps\n"
                "  Use --method radau, or leave the choice to auto."
            )

    def step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        slope = self._equations.slope
        rates = self._equations.rates(np.minimum(time + h * _NODES, latest))
        stages, k = np.empty((2, 5, len(p)))
        stages[0] = p
        k[0] = slope(p, rates[0])
        stages[1] = p + h / 3 * k[0]
        k[1] = slope(stages[1], rates[1])
        stages[2] = p + h / 6 * (k[0] + k[1])
        k[2] = slope(stages[2], rates[2])
        stages[3] = p + h / 8 * (k[0] + 3 * k[2])
        k[3] = slope(stages[3], rates[3])
        stages[4] = p + h / 2 * (k[0] - 3 * k[2] + 4 * k[3])
        k[4] = slope(stages[4], rates[4])
        earning = self._equations.earning(stages, rates)
        return Step(
            p + h * (_WEIGHTS @ k),
            h * (_ERROR @ k),
            h * (_WEIGHTS @ earning),
            h * (_ERROR @ earning),
        )
