"""Uniformisation carried on to any time, for a chain that quickly forgets where it was.

Once the survivors' distribution has settled, they leave at one constant rate h, and everything
later is exp(-h t) times that distribution. Over 1e11 steps, though, a drift below rounding error
could add up to anything, and `uniformisation` alone has to give up.

No such drift exists if every state soon leads to one anchor. If x >= 0 has (D - A) x >= 1/2 away
from the anchor, then no state is further from it than 2 max x in mean time. The distribution can
then have drifted only for about that long, and the error estimate no longer grows with t.
"""

import math
from functools import cached_property

import numpy as np

from automaton.arrays import Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import UNDERFLOW, Output, Result
from automaton.solvers.linear.sweeps import busy_state
from automaton.solvers.transient.uniformisation import Uniformisation

_LONGEST_MEMORY = 5000  # steps
_MOST_ROUNDS = 400
_MEMORIES = 20  # how many of them the drift is counted for


class Plateau:
    def __init__(
        self, process: Process, gains: Gains, rtol: float, steps: Uniformisation, most_steps: float
    ) -> None:
        self._process, self._steps, self._most_steps = process, steps, most_steps

    @cached_property
    def _memory(self) -> float:
        """A bound on the mean time to the anchor or the exit, from any state."""
        chain = self._process.chain
        if chain.outflow.all():
            anchor, times = busy_state(chain, self._process.start), np.zeros(chain.size)
            for _ in range(_MOST_ROUNDS):
                longer = (1 + chain.rates @ times) / chain.outflow
                longer[anchor] = 0
                if 2 * longer.max() * chain.fastest > _LONGEST_MEMORY:
                    break
                if ((longer - times) * chain.outflow).max() <= 0.5:
                    return 2 * float(times.max())
                times = longer
        return math.inf

    def at(self, times: Floats, output: Output) -> Result:
        if self._memory == math.inf:
            raise SolverError("the chain remembers its past for too long to be extrapolated")
        begin, hazard, spread, stray = self._steps.settle(
            float(times[-1]), output is Output.SHAPE, self._most_steps
        )
        if hazard * self._memory > 0.05:
            raise SolverError("the survivors may be those that never reach the anchor")
        later = np.maximum(times - begin, 0)[:, None]
        early, place = np.unique(np.minimum(times, begin), return_inverse=True)
        found = self._steps.at(early, output, self._most_steps)
        value, error = found.value[place], found.error[place]
        doubt = (_MEMORIES * spread * self._memory * self._process.chain.fastest + stray) * (
            later > 0
        )
        if output is Output.LOG_MASS:
            return Result(
                value - hazard * later, error + hazard * later * doubt, found.method, found.work
            )
        if output is Output.TOTAL:
            mean, mass = (
                self._steps.at(np.array([begin]), each, self._most_steps)
                for each in (Output.MEAN, Output.LOG_MASS)
            )
            lived = np.exp(mass.value) * (-np.expm1(-hazard * later) / hazard if hazard else later)
            value, error = (
                value + lived * mean.value,
                error + lived * (mean.error + mean.value * mass.error),
            )
        return Result(value, error + 2 * doubt * value + UNDERFLOW, found.method, found.work)
