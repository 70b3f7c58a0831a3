"""Adds histories to the blocks, round by round, until the interval meets the goal.

Each history's random numbers follow from the seed, its block and its place in the block. The sizes
of the rounds follow from the intervals alone, and the clock only cuts the last one short. So a run
that reaches its goal repeats exactly on any workers, and like models get like numbers.
"""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from automaton import machine, progress
from automaton.arrays import Floats
from automaton.attempts import remark
from automaton.engines.contract import Problem
from automaton.engines.options import SIMULATION
from automaton.engines.simulation.subjects import Steering
from automaton.errors import SolverError, notify
from automaton.jit import working_clock
from automaton.simulation import hazards
from automaton.simulation.confidence import BLOCKS, UNSEEN, half_width
from automaton.simulation.loops.memory import DONE
from automaton.simulation.loops.scoring import AIMS
from automaton.simulation.simulator import Block, Run, stream
from automaton.solvers.contract import ErrorKind, Result
from automaton.workers import pools
from automaton.workers.cluster import cluster

STEPS_A_SECOND = 5e6  # of a slow core; only to refuse at once what cannot be done
_GRACE = 10.0  # seconds past the budget, for the first round
_FIRST_ROUND = 200_000  # steps
_FOR_NOTHING = 3e7  # steps, after which it is no use to look on for what no pilot could find
_SOUND, _FEW = 0.2, 0.3  # the skewness below which a run may stop, and above which it warns
_FAIR = 0.01  # a relative error
_AIM = 0.92  # of the goal


@dataclass(frozen=True, eq=False)
class Sample:
    """Sums over `count` histories in each block."""

    length: float
    count: int
    tallies: Floats  # for each block, mark and column
    running: Floats
    steps: int
    events: int
    seconds: float

    @property
    def means(self) -> Floats:
        return self.tallies / self.count

    @property
    def histories(self) -> int:
        return BLOCKS * self.count


class Reading(NamedTuple):
    """`size` is that of the rare side of the value. Where that is 0, `unseen` is what one history
    could add to it. `slack` is any error beside chance; `doubt` says why histories are too short.
    """

    value: Floats
    effects: Floats
    size: Floats
    unseen: Floats | float
    slack: Floats | float = 0.0
    doubt: str = ""


class Design(NamedTuple):
    """The marks of a block whose histories have a length, and how to read a sample."""

    marks: Callable[[int, float], Floats]
    read: Callable[[Sample], Reading]
    length: float
    may_stretch: Callable[[Sample], bool] = lambda _: False


def too_long(steps: float) -> SolverError:
    return SolverError(
        f"a history takes {steps:.0e} events or more, which is too many to simulate within the "
        "budget\n  Ask for an earlier time, or raise --budget."
    )


class Sampler(ExitStack):
    """For one question. It holds the workers."""

    def __init__(self, problem: Problem, seed: int, goal: float, seconds: float) -> None:
        super().__init__()
        self._problem, self._seed, self.goal = problem, seed, goal
        self.deadline = working_clock() + seconds
        self._pool: Executor | None = problem.options.executor
        self._is_local = not (self._pool or problem.options.scheduler)

    @property
    def affordable(self) -> float:
        """The steps that one history may take."""
        seconds = max(0, self.deadline - working_clock()) + _GRACE
        return seconds * STEPS_A_SECOND * machine.cores() / BLOCKS

    def _workers(self) -> Executor:
        if self._pool is None:
            address = self._problem.options.scheduler
            pool = cluster(address) if address else pools.threads(machine.cores())
            self._pool = self.enter_context(pool)
        return self._pool

    def _runs(
        self, way: Steering, blocks: list[Block], steps: float, until: float
    ) -> list[Run] | None:
        """None if time runs out."""
        simulator, found = way.simulator, dict[int, Run]()
        if steps > _FIRST_ROUND * 2 or not self._is_local:
            each, tasks = steps / BLOCKS / STEPS_A_SECOND, dict(enumerate(blocks))
            coming = pools.map_surviving(
                self._workers(), simulator.machine.run_all, tasks, each, "blocks"
            )
            with closing(coming):
                for k, run in coming:
                    if isinstance(run, Run) and run.status == DONE:
                        found[k] = run
                    elif isinstance(run, Run) and simulator.accepts(blocks[k], run):
                        return None
                    if working_clock() > until:
                        return None
        for k in (k for k in range(BLOCKS) if k not in found):  # also those that workers lost
            found[k] = simulator.run(blocks[k]._replace(seconds=until - working_clock()))
            if found[k].status != DONE or working_clock() > until:
                return None
        return [found[k] for k in range(BLOCKS)]

    def _drawn(
        self,
        way: Steering,
        design: Design,
        length: float,
        count: int,
        had: Sample | None,
        until: float,
    ) -> Sample | None:
        """What it `had` is kept, if the length is the same."""
        kept = had if had and had.length == length else None
        first, began, blocks = kept.count if kept else 0, time.perf_counter(), []
        for k in range(BLOCKS):
            marks = design.marks(k, length).copy()
            marks[:, AIMS:] *= way.aims
            blocks.append(
                Block(stream(self._seed, k), marks, first, count, seconds=until - working_clock())
            )
        each = (
            had.steps / had.histories * (1 if kept else length / had.length) if had else way.steps
        )
        if (runs := self._runs(way, blocks, each * BLOCKS * (count - first), until)) is None:
            return None
        tallies = np.array([run.record.tally for run in runs])
        running = np.sum([run.record.running for run in runs], axis=0)
        steps, events = sum(run.steps for run in runs), sum(run.events for run in runs)
        seconds = time.perf_counter() - began
        if kept:
            tallies, running = tallies + kept.tallies, running + kept.running
            steps, events, seconds = (
                steps + kept.steps,
                events + kept.events,
                seconds + kept.seconds,
            )
        return Sample(length, count, tallies, running, steps, events, seconds)

    def _first(self, ways: Sequence[Steering], design: Design) -> tuple[Steering, Sample]:
        """Of several ways, the cheapest for a given width; but one that misses nothing."""
        tried = []
        for way in (way for way in ways if way.steps <= self.affordable):
            count = max(1, int(_FIRST_ROUND * len(ways) ** 2 / (BLOCKS * way.steps)))
            until = max(self.deadline, working_clock()) + _GRACE
            if sample := self._drawn(way, design, design.length, count, None, until):
                sought = (sample.means * (design.marks(0, design.length)[:, AIMS:] > 0)).sum(axis=1)
                mean = sought.mean(axis=0)
                tried.append((way, sample, np.abs(mean), half_width(sought - mean)[0]))
        if not tried:
            raise too_long(min(way.steps for way in ways))
        surely = np.max([mean - error for _, _, mean, error in tried], axis=0)

        def cost(trial: tuple[Steering, Sample, Floats, Floats]) -> tuple[bool, float]:
            way, sample, mean, error = trial
            width = np.divide(error, mean, out=np.full(len(mean), 100.0), where=mean > 0)
            width = width[design.marks(0, design.length)[:, AIMS:].any(axis=0)]
            work = sample.steps * (1 if way is ways[0] else 2.5)  # a distance is dear to keep up
            return bool((mean + error < surely).any()), float(width @ width) * work

        return min(tried, key=cost)[:2]

    def _judged(
        self, way: Steering, sample: Sample, reading: Reading
    ) -> tuple[Floats, Floats, float]:
        """The errors, the skewness where it matters, and by what factor the work should grow."""
        error, skew = half_width(reading.effects)
        size, is_seen = np.abs(reading.size), reading.size != 0
        # What happens in fewer histories than there were may have been missed, whatever the spread.
        error += UNSEEN * np.where(
            is_seen,
            size / max(sample.histories, sample.steps / 100),
            reading.unseen / sample.histories,
        )
        has_tables = len(way.simulator.machine.laws.keys) > 0
        slack = reading.slack + 20 * hazards.TOLERANCE * size * has_tables
        allowed = self.goal * (np.abs(reading.value) if self._problem.options.has_goal else size)
        skew = skew * (error > allowed / 10) * (error > 1e-12 * size)
        with np.errstate(all="ignore"):
            room = np.maximum(allowed - slack, allowed / 10)
            needs = (np.maximum(error / room, skew / _SOUND) / _AIM) ** 2
        needs[(error <= room) & (skew <= _SOUND)] = 0
        needs = np.nan_to_num(needs, nan=np.inf, posinf=np.inf)
        is_futile = is_seen.any() or (sample.steps > _FOR_NOTHING and way.is_thorough)
        return error + slack, skew, float(needs[is_seen | (not is_futile)].max(initial=0))

    def _larger(
        self, way: Steering, design: Design, sample: Sample, need: float, is_too_short: bool
    ) -> Sample | None:
        """None if there is no time for enough more."""
        until = self.deadline + _GRACE * is_too_short
        most = 0.9 * (until - working_clock()) / sample.seconds
        length, count = sample.length, sample.count
        if is_too_short:
            length, is_worth = 4 * length, most > 4
        elif min(need, most) >= 8 and design.may_stretch(sample):
            # A longer history forgets its start better. Several to a block allow fine steps.
            count = min(4, 2 * count) if count <= 4 else count
            length, is_worth = length * 8 * sample.count / count, True
        else:
            count = min(math.ceil(count * min(max(need, 1.1), 3)), int(count * (1 + most)))
            is_worth = count > 1.09 * sample.count
        return self._drawn(way, design, length, count, sample, until) if is_worth else None

    def _would_gain_little(self, sample: Sample) -> bool:
        """With no tolerance asked for, the rest of the budget would not even halve the error."""
        left = self.deadline - working_clock()
        return not self._problem.options.has_goal and left < 3 * sample.seconds

    def converge(
        self, ways: Sequence[Steering], design: Design, had: tuple[Steering, Sample] | None = None
    ) -> Result:
        """It goes on from a sample that an earlier question has left in `last`."""
        way, sample = had or self._first(ways, design)
        more: Sample | None = sample
        budget = self._problem.budget
        while more:
            sample, self.last = more, (way, more)
            with np.errstate(all="ignore"):
                reading = design.read(sample)
            error, skew, need = self._judged(way, sample, reading)
            if not (need or reading.doubt) or budget.is_interrupted:
                break
            is_fair = (error <= _FAIR * np.abs(reading.size)).all() and (skew <= _SOUND).all()
            if is_fair and not reading.doubt and self._would_gain_little(sample):
                break
            try:
                progress.report("Simulating: per cent of the work", 100 / max(need, 1), 100)
                more = self._larger(way, design, sample, need, bool(reading.doubt))
            except KeyboardInterrupt:
                if not budget.survives_interrupts:
                    raise
                budget.is_interrupted, more = True, None
        remark(f"{sample.histories:,} histories, {sample.events:,} events")
        if reading.doubt:
            raise SolverError(reading.doubt)
        if (is_few := (skew > _FEW) & np.isfinite(error)).any():
            notify(
                "a simulated value rests on a few histories, so its interval is wide and unsure\n"
                "  A larger --budget may settle it."
            )
            error = np.where(is_few, np.maximum(2 * error, np.abs(reading.size)), error)
        return Result(
            reading.value, error, SIMULATION, int(sample.events), kind=ErrorKind.CONFIDENCE,
            effects=reading.effects,
        )  # fmt: skip
