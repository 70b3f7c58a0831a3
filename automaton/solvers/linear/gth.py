"""Dense elimination without subtraction, after Grassmann, Taksar and Heyman.

It finds N = (D - A)^-1, whose entry ij is the mean time in j from a start in i. Removing a state
k gives the others the new rates a_ij + a_ik a_kj / d_k. Ordinary elimination would also lower
d_i; here each pivot is summed afresh from the rates that remain. All terms are then positive,
so every entry of N has a small relative error however stiff the chain is.

Large matrices are halved, so that nearly all the work is in matrix products.
"""

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.solvers.chain import Chain
from automaton.solvers.contract import OutOfRange, Result

_BLOCK = 32


def mean_times(rates: Floats, exit: Floats) -> Floats:
    """N. The diagonal of `rates` is ignored. Both may be stacks."""
    n = exit.shape[-1]
    if n <= _BLOCK:
        unit = np.broadcast_to(np.eye(n, dtype=exit.dtype), rates.shape)
        table = np.concatenate([rates, exit[..., None], unit], axis=-1)
        for k in range(n):
            row = table[..., k : k + 1, :]
            row[..., k] = 0
            row /= row[..., : n + 1].sum(axis=-1, keepdims=True)
            into = table[..., k, None].copy()
            table[..., k] = 0
            table += into * row
        return table[..., n + 1 :]
    h = n // 2
    out, back = rates[..., :h, h:], rates[..., h:, :h]
    first = mean_times(rates[..., :h, :h], exit[..., :h] + out.sum(axis=-1))
    arrival, detour = first @ out, back @ first
    by_detour = (detour @ exit[..., :h, None])[..., 0]
    second = mean_times(rates[..., h:, h:] + back @ arrival, exit[..., h:] + by_detour)
    upper = arrival @ second
    return np.block([[first + upper @ detour, upper], [second @ detour, second]])


def dense_occupancy(rates: Floats, exit: Floats, start: Floats) -> Floats:
    with np.errstate(all="ignore"):
        times = start @ mean_times(rates, exit)
    if not np.isfinite(times.sum()):
        raise OutOfRange
    return times


def occupancy(chain: Chain, start: Floats, rtol: float) -> Result:
    times = dense_occupancy(chain.rates.toarray(), chain.exit, start)
    return Result(times, times * (UNIT_ROUNDOFF * (32 + 8 * chain.size)), "elimination")
