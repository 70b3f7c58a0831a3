"""Draws samples until the means and the shares are sure enough, or the budget is spent."""

import math
import time
from dataclasses import dataclass

import numpy as np

from automaton import progress
from automaton.arrays import Floats
from automaton.studies.runner import Rows, Runner
from automaton.studies.uncertain.draws import Draws
from automaton.studies.uncertain.extremes import SHELLS, Extremes, extremes
from automaton.studies.uncertain.sampling import SCRAMBLES, Scrambles, Shares, mean_of, tail_index

# Numbers of samples. Where points are solved side by side, more cost next to nothing, and make the
# percentiles and the shares surer.
_FEWEST, _FEWEST_IF_CHEAP, _MOST = 512, 2**15, 2**22
_SHARES_ERROR, _SHARES_ERROR_IF_CHEAP = 0.05, 0.01
_CHEAP_SHARES = 1_000_000  # points times data, that the shares may take beyond those of the mean
_CELLS = 4_000_000  # points times data, at once
_FOR_THE_MEAN = 0.6  # of the budget, while the shares wait


@dataclass
class _Stream:
    scrambles: Scrambles
    count: int = 0  # of each scramble
    seconds: float = 0.0  # for each point of each scramble, lately

    @property
    def is_balanced(self) -> bool:
        return self.count > 0 and not self.count & self.count - 1


class Propagation:
    """`values` has a row for each sample, and a column for each of the runner's measures.

    The first `judged` measures decide when to stop, and get shares.
    """

    def __init__(self, runner: Runner, draws: Draws, judged: int, seed: int) -> None:
        self._runner, self._draws, self._judged, self._seed = runner, draws, judged, seed
        self._width = len(draws.names)
        self._main = _Stream(Scrambles(self._width, seed, 0))
        self._parts: list[Floats] = []
        self.shares: list[Shares] = []
        self.solver_error = np.zeros(len(runner.measures))  # summed over the samples
        self.problem, self.is_cheap, self.is_inexact, self._solved = "", True, False, 0
        self.are_shares_sure = False
        self.extremes: Extremes | None = None

    @property
    def values(self) -> Floats:
        self._parts = [np.vstack(self._parts)] if len(self._parts) > 1 else self._parts
        return self._parts[0] if self._parts else np.zeros((0, len(self._runner.measures)))

    def _solve(self, cube: Floats) -> Rows:
        rows = Rows(len(cube), len(self._runner.measures))
        self._runner.run(
            self._draws.columns(cube),
            rows,
            lambda done: progress.report("Sampling", self._solved + done),
        )
        self._solved += len(cube)
        self.is_cheap = rows.alone <= len(cube) // 20 + 2
        self.is_inexact |= bool(rows.is_inexact.any())
        self.problem = self.problem or next(filter(None, rows.problems.values()), "")
        rows.value[np.isnan(rows.value).any(axis=1)] = np.nan
        return rows

    def _stride(self, stream: _Stream, points: int) -> int:
        """How many more of each scramble: a power of two that leads to the next."""
        most = max(1, min(2**14, _CELLS // self._width) // (points * SCRAMBLES))
        wanted = max(16, stream.count) if self.is_cheap and stream.count else stream.count // 8
        wanted = min(wanted, most, stream.count & -stream.count or 1)
        return 1 << max(1, wanted).bit_length() - 1

    def _more_samples(self, count: int) -> None:
        rows = self._solve(self._main.scrambles.next(count))
        self.solver_error += np.nansum(rows.error, axis=0)
        self._parts.append(rows.value)

    def _more_shares(self, stream: _Stream, count: int) -> None:
        a, b = np.hsplit(stream.scrambles.next(count), 2)
        found, each = [], max(1, _CELLS // a.size)
        taken = np.vstack([np.zeros(self._width), np.ones(self._width), np.eye(self._width)]) > 0
        for first in range(0, len(taken), each):
            cube = np.where(taken[first : first + each, None], b, a)
            found += list(
                self._solve(cube.reshape(-1, self._width)).value.reshape(len(cube), len(a), -1)
            )
        for k, shares in enumerate(self.shares):
            shares.add(found[0][:, k], found[1][:, k], np.array(found[2:])[:, :, k])

    def mean(self, k: int) -> tuple[float, float]:
        mean, error = mean_of(self.values[:, k])
        return mean, error + self.solver_error[k] / len(self.values)

    def _is_mean_done(self, goal: float) -> bool:
        count = len(self.values)
        if count >= _MOST or (count >= 4 * SCRAMBLES and np.isnan(self.values).all()):
            return True
        fewest = min(_FEWEST_IF_CHEAP, _CELLS // self._width) if self.is_cheap else _FEWEST
        if count < fewest or not self._main.is_balanced:
            return False

        def may_improve(k: int) -> bool:
            mean, error = self.mean(k)
            floor = max(goal * abs(mean), 2 * self.solver_error[k] / count)
            return error > floor and not (count >= 2**14 and tail_index(self.values[:, k]) > 0.9)

        return not any(map(may_improve, range(self._judged)))

    def _are_shares_done(self, stream: _Stream) -> bool:
        if not stream.is_balanced or stream.count * SCRAMBLES < (256 if self.is_cheap else 128):
            return False
        errors = np.nan_to_num([shares.indices()[1] for shares in self.shares]).max()
        self.are_shares_sure = bool(errors <= _SHARES_ERROR)
        points = stream.count * SCRAMBLES * (self._width + 2)
        enough = max(4 * len(self.values), _CHEAP_SHARES / math.sqrt(self._width) * self.is_cheap)
        if errors <= (_SHARES_ERROR_IF_CHEAP if self.is_cheap else _SHARES_ERROR):
            return True
        return points >= enough * (1 if self.are_shares_sure else 2)

    def _advance(self, stream: _Stream, until: float, most: int = _MOST) -> bool:
        """Whether it could take one more stride by that time."""
        is_main, now = stream is self._main, time.perf_counter()
        count = min(self._stride(stream, 1 if is_main else self._width + 2), most - stream.count)
        if stream.count and (count <= 0 or now + count * stream.seconds > until):
            return False
        if is_main:
            self._more_samples(count)
        else:
            self._more_shares(stream, count)
        stream.count, stream.seconds = stream.count + count, (time.perf_counter() - now) / count
        return True

    def sample(self, count: int, budget: float = math.inf) -> None:
        """Until it has so many of each scramble."""
        until = time.perf_counter() + budget
        while self._advance(self._main, until, count):
            pass

    def run(self, goal: float, budget: float, samples: int | None, with_shares: bool) -> None:
        """A number of `samples` is taken whatever it costs, and leaves the budget to the shares."""
        if samples is not None:
            self.sample(-(-samples // SCRAMBLES))
        with_shares, until = with_shares and self._width > 1, time.perf_counter() + budget

        def refine(until: float) -> None:
            while not samples and not self._is_mean_done(goal) and self._advance(self._main, until):
                pass

        refine(until - budget * (1 - _FOR_THE_MEAN) * with_shares)
        least = 2 * self._main.seconds * (self._width + 2) * (not self.is_cheap)
        valid = [x[np.isfinite(x)] for x in self.values.T[: self._judged]]
        if with_shares and all(map(len, valid)) and time.perf_counter() + least < until:
            stream = _Stream(Scrambles(2 * self._width, self._seed, 1))
            self.shares = [Shares(self._width, float(x.mean()), float(x.std())) for x in valid]
            while not self._are_shares_done(stream) and self._advance(stream, until):
                pass
        refine(until)
        if 2 * SHELLS * self._width <= len(self.values) / 4:
            self.extremes = extremes(self._solve_apart, self._width, len(self.values))

    def _solve_apart(self, cube: Floats) -> Floats:
        """These are no samples, so nothing that befalls them is reported."""
        rows = Rows(len(cube), len(self._runner.measures))
        self._runner.run(self._draws.columns(cube), rows, lambda done: None)
        return rows.value
