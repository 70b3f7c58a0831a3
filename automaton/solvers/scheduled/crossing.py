"""Carries a distribution across a span of constant rates, in one pass of uniformisation.

The Poisson sum goes on until its last term is lost in rounding in every state. So even the
faintest state keeps its digits, and may count for much after a later jump.
"""

import math
from functools import lru_cache

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.solvers.contract import UNDERFLOW
from automaton.solvers.scheduled.phases import Crossing
from automaton.solvers.transient.steps import Steps
from automaton.solvers.transient.uniformisation import log_poisson

_MOST_STEPS = 20_000
_FEW_STEPS, _MOST_WORK = 2000, 1e9  # past both, it pays to look whether the sequence settles


@lru_cache(maxsize=64)
def _weights(mean: float) -> tuple[Floats, Floats]:
    """For each k, the chance of just so many steps, and that of more."""
    chances = np.exp(log_poisson(np.arange(mean + 40 * math.sqrt(mean) + 250), mean))
    return chances, np.append(np.cumsum(chances[:0:-1])[::-1], 0)


def crossed(steps: Steps, shape: Floats, length: float) -> Crossing | None:
    """None where another method suits better."""
    mean = steps.pace * length
    if not 0 < mean <= max(_FEW_STEPS, min(_MOST_STEPS, _MOST_WORK / steps.cost)):
        return None
    chances, more = _weights(mean)
    end, earned, done = chances[0] * shape[None], [steps.begin(shape)[None]], 0
    while done < len(chances) - 1:
        count = int(2 * math.sqrt(mean) + 6 if done else mean + 9 * math.sqrt(mean) + 12)
        weights = chances[done + 1 : done + 1 + count, None]
        earned.append(steps.run(len(weights), 0.0, weights, end))
        done += len(weights)
        if (chances[done] * steps.now <= UNIT_ROUNDOFF / 64 * end[0] + UNDERFLOW * 1e-15).all():
            break
    if not (mass := float(end.sum())) > 1e-6:
        return None
    total = more[: done + 1] @ np.concatenate(earned)[:, 1:] / steps.pace
    error = 8 * UNIT_ROUNDOFF * (mean + 32)
    return Crossing(end[0] / mass, min(0.0, math.log(mass)), total, error, "uniformisation")
