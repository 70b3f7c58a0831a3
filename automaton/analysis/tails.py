"""Both tails of a scipy.stats law, with their relative error.

For many laws scipy computes one tail as 1 minus the other, which leaves it few digits or none.
Unless a law is known to be free of that, a small tail is the integral of the density f:

    P(T > t) = integral over u > 0 of f(t e^u) t e^u du,

and likewise below t. The integral is taken in logarithms, so that it does not underflow.
"""

from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats

_SOUND = ("expon", "weibull_min", "gamma", "erlang", "chi2", "lognorm", "norm", "rayleigh")
_SMALL = 1e-3


class Tails(NamedTuple):
    above: Floats
    below: Floats
    log_above: Floats
    error: Floats


def tails(law: Any, times: Floats) -> Tails:
    above, below, log_above = law.sf(times), law.cdf(times), law.logsf(times)
    error = np.full(len(times), 64 * UNIT_ROUNDOFF)
    if law.dist.name in _SOUND:
        return Tails(above, below, log_above, error)
    low, high = law.support()
    inside = (times > max(low, 0)) & (times < high)
    error[inside] /= np.fmax(np.minimum(above, below), _SMALL)[inside]
    if (late := inside & ~(above >= _SMALL)).any():
        log_above[late], error[late] = _log_integral(law, times[late], high)
        above[late], below[late] = np.exp(log_above[late]), -np.expm1(log_above[late])
    if low >= 0 and (early := inside & (below < _SMALL)).any():
        log_below, error[early] = _log_integral(law, times[early], low)
        below[early], above[early] = np.exp(log_below), -np.expm1(log_below)
        log_above[early] = np.log1p(-below[early])
    return Tails(above, below, log_above, error)


def _log_integral(law: Any, times: Floats, end: float) -> tuple[Floats, Floats]:
    """ln of the mass between each time and an end of the support, and its relative error."""
    from scipy.integrate import tanhsinh

    def log_density(u: Floats, t: Floats) -> Floats:
        there = t * np.exp(np.real(u))
        return np.fmax(law.logpdf(there) + np.log(there), -1e300)

    span = np.log1p((end - times) / times)
    found = tanhsinh(
        log_density, np.minimum(span, 0), np.maximum(span, 0), args=(times,), log=True, minlevel=5
    )
    value = np.real(found.integral)
    rounding = 64 * UNIT_ROUNDOFF + 4 * UNIT_ROUNDOFF / np.abs(span)  # of times beside the end
    error = 4 * np.exp(np.real(found.error) - value) + 1e-12 + rounding
    vanished = ~(value > -800)
    return np.where(value > -1e290, value, -np.inf), np.where(vanished, 0, np.fmin(error, 1))
