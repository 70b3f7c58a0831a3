"""Leaves out the states that are too unlikely to matter, and bounds what that costs.

In a reliable system nearly all states need many failures at once. A few sweeps tell roughly how
often each is entered, and the rarest are cut away. A move into one of them then counts as a loss,
which is solved for beside the gains. Whatever the lost probability would have done, it could not
earn more than the largest gain, so that product is added to the error. The guess decides only how
much is saved: if it was bad, the error shows it, and the whole chain is solved instead.
"""

import numpy as np

from automaton.arrays import Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import Maker, Output, Result, Transient
from automaton.solvers.linear.sweeps import rough_occupancy

_SWEEPS = 6
_SAFETY = 1e-6  # of the tolerance, for the roughness of the guess and for later, longer times
_WORTH_IT = 0.5  # the largest share of states kept for which it pays


class Pruned:
    def __init__(
        self,
        process: Process,
        gains: Gains,
        rtol: float,
        solver: Maker,
    ) -> None:
        self._process, self._gains, self._rtol, self._make = process, gains.state, rtol, solver
        self._largest = gains.state.max(axis=0)
        self._horizon = 0.0
        self._solver: Transient | None = None

    def _prune(self, end: float) -> None:
        chain, start = self._process.chain.killed_at(1 / end), self._process.start
        share = rough_occupancy(chain, start, _SWEEPS)
        share /= share.sum()
        hazard = float(share @ self._process.chain.exit)
        # Times on the scale of the whole life come in numbers; one pruning should serve all.
        end = max(end, 0.3 / hazard) if hazard * end > 1e-3 else end
        self._horizon, self._solver = 30 * end, None
        if hazard * end > 10:  # the survivors may be the rare ones
            self._horizon = 0.0
            return
        rarity = np.min(
            share @ self._gains / (self._largest + 1e-300), initial=1, where=self._largest > 0
        )
        entries = share * chain.outflow * end + start
        ranked = np.sort(entries)
        cut = np.searchsorted(np.cumsum(ranked), _SAFETY * self._rtol * rarity)
        keep = entries >= ranked[min(cut, len(ranked) - 1)]
        if keep.mean() <= _WORTH_IT and not start[~keep].any():
            lost = self._process.chain.rates[keep] @ (1.0 * ~keep)
            gains = Gains(np.column_stack([self._gains[keep], lost]))
            self._solver = self._make(
                Process(self._process.chain.within(keep), start[keep]), gains, self._rtol * 0.9
            )

    def at(self, times: Floats, output: Output) -> Result:
        if times[-1] > self._horizon:
            self._prune(float(times[-1]))
        if self._solver is None or output is Output.SHAPE:
            raise SolverError("too few states can be left out")
        totals = self._solver.at(times, Output.TOTAL)
        lost = (totals.value + totals.error)[:, -1:]
        if output is Output.TOTAL:
            error = totals.error[:, :-1] + lost * times[:, None] * self._largest
            return totals.giving(totals.value[:, :-1], error)
        survival = self._solver.at(times, Output.LOG_MASS)
        with np.errstate(all="ignore"):
            share = np.nan_to_num(
                lost / np.exp(survival.value - survival.error), nan=np.inf, posinf=np.inf
            )
            if output is Output.LOG_MASS:
                return survival.giving(survival.value, survival.error + share)
            mean = self._solver.at(times, Output.MEAN)
            return mean.giving(mean.value[:, :-1], mean.error[:, :-1] + share * self._largest)
