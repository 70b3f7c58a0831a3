"""Laws of times as numbers. Both tails have sums of their own, so each keeps its digits.

scipy.stats takes longer to load than a small model to solve, so the common laws are written out.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from automaton.arrays import Floats

# The chances at which a law is cut into panels, from either end.
_LOWER = np.array([1e-19, 1e-15, 1e-12, 1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.16, 0.5])
_UPPER = np.append(_LOWER[:-1], 10.0 ** -np.array([24, 31, 40, 55, 75, 100, 140, 200, 290]))


_SOUND = ("beta", "truncnorm", "lognorm", "weibull_min", "expon")  # whose small tails scipy keeps


class Distribution(ABC):
    is_smooth = True  # between its landmarks

    @property
    def doubt(self) -> float:
        """The relative error that its tails may cause, beyond rounding."""
        return 0.0

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        """The chances of a time below each of these, and above."""

    @abstractmethod
    def density(self, times: Floats) -> Floats: ...

    @abstractmethod
    def quantiles(self, below: Floats, above: Floats) -> Floats: ...

    @cached_property
    def landmarks(self) -> Floats:
        """Sorted. Next to nothing lies past the last."""
        with np.errstate(all="ignore"):
            found = self.quantiles(_LOWER, _UPPER)
        return np.unique(np.clip(found[found >= 0], 0, 1e290))

    @cached_property
    def median(self) -> float:
        return float(self.quantiles(np.array([0.5]), np.zeros(0))[0])


@dataclass(frozen=True)
class Delay(Distribution):
    """Its atom is handled apart, so until then it is as if it never ended."""

    time: float

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        return 0 * times, 0 * times + 1

    def density(self, times: Floats) -> Floats:
        return 0 * times

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        return np.array([self.time])


@dataclass(frozen=True)
class _Weibull(Distribution):
    shape: float
    scale: float

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        exposure = (times / self.scale) ** self.shape
        return -np.expm1(-exposure), np.exp(-exposure)

    def density(self, times: Floats) -> Floats:
        x = times / self.scale
        return np.where(
            x**self.shape < 800,
            self.shape / self.scale * x ** (self.shape - 1) * np.exp(-(x**self.shape)),
            0,
        )

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        return self.scale * np.append(-np.log1p(-below), -np.log(above)) ** (1 / self.shape)


@dataclass(frozen=True)
class _Lognormal(Distribution):
    centre: float
    sigma: float

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        z = np.log(times / self.centre) / self.sigma
        return ndtr(z), ndtr(-z)

    def density(self, times: Floats) -> Floats:
        z = np.log(times / self.centre) / self.sigma
        return np.nan_to_num(np.exp(-z * z / 2) / (times * self.sigma * math.sqrt(2 * math.pi)))

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        from scipy.special import ndtri

        return self.centre * np.exp(self.sigma * np.append(ndtri(below), -ndtri(above)))


@dataclass(frozen=True)
class _Uniform(Distribution):
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        width = self.high - self.low
        return np.clip((times - self.low) / width, 0, 1), np.clip((self.high - times) / width, 0, 1)

    def density(self, times: Floats) -> Floats:
        return ((self.low <= times) & (times < self.high)) / (self.high - self.low)

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        return np.array([(self.low + self.high) / 2, self.low, self.high])


@dataclass(frozen=True)
class _Gamma(Distribution):
    shape: float
    scale: float

    @property
    def doubt(self) -> float:
        return 3e-11 * (self.shape > 1e5)  # scipy cuts the series for the lower tail short

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        from scipy.special import gammainc, gammaincc

        return gammainc(self.shape, times / self.scale), gammaincc(self.shape, times / self.scale)

    def density(self, times: Floats) -> Floats:
        return poisson(np.array(self.shape - 1), times / self.scale) / self.scale

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        return self.scale * np.append(
            gammaincinv(self.shape, below), gammainccinv(self.shape, above)
        )


def poisson(counts: Floats, means: Floats) -> Floats:
    """Also for counts that are not whole. Large ones keep their digits by the saddle point."""
    from scipy.special import gammaln, xlogy

    k = np.maximum(counts, 16.0)
    series = (
        1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / 1188 / k**2) / k**2) / k**2) / k**2
    ) / k
    with np.errstate(all="ignore"):
        ratio = np.where(means > k / 2, np.log1p((means - k) / k), np.log(means / k))
        large = k * ratio - (means - k) - series - np.log(2 * np.pi * k) / 2
        return np.exp(
            np.where(counts < 16, xlogy(counts, means) - means - gammaln(counts + 1), large)
        )


@dataclass(frozen=True)
class _Scipy(Distribution):
    frozen: Any
    _known: dict[float, tuple[float, float]] = field(default_factory=dict, compare=False)
    is_smooth = False

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        from automaton.solvers.tails import tails

        if len(new := np.array([t for t in set(times.tolist()) if t not in self._known])):
            law = self.frozen
            is_sound = getattr(law.dist, "name", "") in _SOUND
            found = (law.sf(new), law.cdf(new)) if is_sound else tails(law, new, False)[:2]
            self._known.update(zip(new.tolist(), zip(found[1], found[0], strict=True), strict=True))
        below, above = np.array([self._known[t] for t in times.tolist()]).T
        return below, above

    def density(self, times: Floats) -> Floats:
        return np.asarray(self.frozen.pdf(times))

    def quantiles(self, below: Floats, above: Floats) -> Floats:
        """Far out scipy's own cannot be relied on, so ever longer steps go on from there."""
        if not len(above):
            return np.asarray(self.frozen.ppf(below))
        low, high = self.frozen.support()
        found = np.append(
            self.frozen.ppf(below[below > 1e-13]), self.frozen.isf(above[above > 1e-13])
        )
        found = found[np.isfinite(found)]
        if high < np.inf:
            return np.append(found, [low, high])
        far = np.minimum(
            found.max() + (found.max() - self.median) * 2.0 ** (1.25 ** np.arange(32) - 3), 1e290
        )
        count = np.count_nonzero(self.frozen.logpdf(far) + np.log(far) > -660)
        return np.concatenate([[low], found, far[: count + 1]])


def distribution(family: Any, numbers: Mapping[str, float]) -> Distribution:
    """Equal laws are one object, which works out its landmarks once."""
    return _made(family, tuple(numbers.items()))


@lru_cache(maxsize=256)
def _made(family: Any, arguments: tuple[tuple[str, float], ...]) -> Distribution:
    x = dict(arguments)
    if family == "Lognormal":
        return _Lognormal(*median_and_sigma(x))
    if family == "Erlang":
        return _Gamma(x["stages"], x["mean"] / x["stages"])
    plain = {"Fixed": Delay, "Weibull": _Weibull, "Gamma": _Gamma, "Uniform": _Uniform}
    return plain[family](*x.values()) if family in plain else _Scipy(as_scipy(family, x))


def median_and_sigma(x: Mapping[str, Any]) -> tuple[Any, Any]:
    """Of a lognormal law, whose arguments may be arrays."""
    if "sd" in x:
        sigma = np.sqrt(np.log1p(np.divide(x["sd"], x["mean"]) ** 2))
    else:
        sigma = np.log(x["error_factor"]) / 1.6448536269514722
    return x["median"] if "median" in x else x["mean"] * np.exp(-(sigma**2) / 2), sigma


def as_scipy(family: Any, x: Mapping[str, float]) -> Any:
    """The frozen scipy.stats distribution."""
    from scipy import stats

    match family:
        case "Weibull":
            return stats.weibull_min(x["shape"], scale=x["scale"])
        case "Gamma":
            return stats.gamma(x["shape"], scale=x["scale"])
        case "Erlang":
            return stats.gamma(x["stages"], scale=x["mean"] / x["stages"])
        case "Lognormal":
            median, sigma = median_and_sigma(x)
            return stats.lognorm(sigma, scale=median)
        case "Uniform":
            return stats.uniform(x["low"], x["high"] - x["low"])
        case "Beta":
            return stats.beta(x["a"], x["b"])
    return family
