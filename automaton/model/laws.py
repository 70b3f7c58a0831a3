"""Probability laws whose arguments are expressions, so that they can be set and swept.

A law is written before the rule that uses it exists. So it raises nothing itself: it keeps its
`flaw`, and the rule or element that takes it reports that under its own name.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

from automaton.model.calls import Call
from automaton.model.expressions import Constant, Expr, Operand, as_expr, exp, log
from automaton.model.units import kind_of_unit

Z95 = 1.6448536269514722  # the 95th percentile of the standard normal law

Numbers = Mapping[str, float]


class Law:
    """`arguments` are as the user wrote them."""

    may_be_zero: ClassVar[tuple[str, ...]] = ()
    flaw = ""
    is_flawed_only_as_a_time = False

    def __init__(self, **arguments: Operand | None) -> None:
        of = f"of {type(self).__name__}()"
        self.arguments = {
            n: as_expr(x, f"{n}= {of}") for n, x in arguments.items() if x is not None
        }
        if any(x.depends & Expr.TIME for x in self.arguments.values()):
            self.flaw = "uses TIME, which may appear only in a rate"

    @property
    def family(self) -> Any:
        return type(self).__name__

    @property
    def mean(self) -> Expr:
        return self.arguments["mean"]

    @property
    def scale(self) -> Expr:
        """A typical value."""
        scale = self.arguments.get("scale")
        return self.mean if scale is None else scale

    @property
    def stages(self) -> tuple[Expr, Expr] | None:
        """If it is a gamma law, its shape and its scale: whole shapes are so many stages."""
        return None

    def problem(self, numbers: Numbers) -> str | None:
        """What is wrong with these values of its arguments, for the law of a time."""
        for name, value in numbers.items():
            if not (0 < value < math.inf or (value == 0 and name in self.may_be_zero)):
                need = "0 or more" if name in self.may_be_zero else "above 0"
                return (
                    f"has the {name.replace('_', ' ')} {value:g}, which must be finite and {need}"
                )
        return None

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), arguments={n: change(x) for n, x in self.arguments.items()})
        return twin

    def text(self, write: Callable[[Expr], str] = str) -> str:
        written = ((name, write(x)) for name, x in self.arguments.items())
        return f"{self.family}({', '.join(x if x == n else f'{n}={x}' for n, x in written)})"

    def __repr__(self) -> str:
        return self.text()


class Fixed(Law):
    """A number in the place of a law."""

    def __init__(self, delay: Operand) -> None:
        super().__init__(delay=delay)

    @property
    def mean(self) -> Expr:
        return self.arguments["delay"]

    def problem(self, numbers: Numbers) -> str | None:
        return None if numbers["delay"] >= 0 else f"is {numbers['delay']:g}, and must be 0 or more"

    def text(self, write: Callable[[Expr], str] = str) -> str:
        return write(self.mean)


class Weibull(Law):
    """The chance of lasting past t is exp(-(t / scale) ** shape)."""

    def __init__(self, shape: Operand, scale: Operand) -> None:
        super().__init__(shape=shape, scale=scale)

    @property
    def mean(self) -> Expr:
        return self.scale * Call("gamma", math.gamma, 1 + 1 / self.arguments["shape"])


class Gamma(Law):
    """Its mean is shape times scale."""

    def __init__(self, shape: Operand, scale: Operand) -> None:
        super().__init__(shape=shape, scale=scale)

    @property
    def mean(self) -> Expr:
        return self.arguments["shape"] * self.scale

    @property
    def stages(self) -> tuple[Expr, Expr]:
        return self.arguments["shape"], self.scale


class Erlang(Law):
    """So many equal exponential stages, one after another. `mean` is that of them all."""

    def __init__(self, stages: Operand, mean: Operand) -> None:
        super().__init__(stages=stages, mean=mean)

    @property
    def stages(self) -> tuple[Expr, Expr]:
        return self.arguments["stages"], self.mean / self.arguments["stages"]

    def problem(self, numbers: Numbers) -> str | None:
        if numbers["stages"] % 1 > 0:
            return f"has {numbers['stages']:g} stages; for a shape that is not whole, use Gamma"
        return super().problem(numbers)


class Lognormal(Law):
    """Give `median` and `error_factor`, or `mean` with `error_factor` or `sd`.

    The error factor is the 95th percentile over the median.
    """

    def __init__(
        self, *, median: Operand | None = None, error_factor: Operand | None = None,
        mean: Operand | None = None, sd: Operand | None = None,
    ) -> None:  # fmt: skip
        super().__init__(median=median, mean=mean, error_factor=error_factor, sd=sd)
        if sd is not None and error_factor is not None:
            self.flaw = "gives its spread twice; keep one of error_factor= and sd="
        elif " ".join(self.arguments) not in (
            "median error_factor",
            "mean error_factor",
            "mean sd",
        ):
            self.flaw = "needs median= and error_factor=, or mean= with error_factor= or sd="

    @property
    def mean(self) -> Expr:
        if "mean" in self.arguments:
            return self.scale
        return self.scale * exp((log(self.arguments["error_factor"]) / Z95) ** 2 / 2)

    @property
    def scale(self) -> Expr:
        return next(iter(self.arguments.values()))

    def problem(self, numbers: Numbers) -> str | None:
        if numbers.get("error_factor", 2) <= 1:
            return f"has the error factor {numbers['error_factor']:g}, which must be above 1"
        return super().problem(numbers)


class Uniform(Law):
    """Every value from low to high is as likely."""

    may_be_zero = ("low",)

    def __init__(self, low: Operand, high: Operand) -> None:
        super().__init__(low=low, high=high)

    @property
    def mean(self) -> Expr:
        return (self.arguments["low"] + self.arguments["high"]) / 2

    def problem(self, numbers: Numbers) -> str | None:
        if numbers["low"] < 0:
            return f"begins at {numbers['low']:g}, but a time cannot be negative"
        if numbers["low"] >= numbers["high"]:
            return f"runs from {numbers['low']:g} to {numbers['high']:g}; high must be above low"
        return super().problem(numbers)


class Normal(Law):
    """It goes below 0, so it cannot be the law of a time."""

    def __init__(self, mean: Operand, sd: Operand) -> None:
        super().__init__(mean=mean, sd=sd)
        self.is_flawed_only_as_a_time = not self.flaw
        self.flaw = "can be negative, and a time cannot\n  Use Lognormal(mean=, sd=), or Gamma."


class Beta(Law):
    """A law between 0 and 1, with the mean a / (a + b)."""

    def __init__(self, a: Operand, b: Operand) -> None:
        super().__init__(a=a, b=b)

    @property
    def mean(self) -> Expr:
        return self.arguments["a"] / (self.arguments["a"] + self.arguments["b"])


class Histogram(Law):
    """Each bin is drawn by its weight, and then evenly from its low end to its high one."""

    def __init__(self, bins: Iterable[tuple[Expr, Expr, Expr]]) -> None:
        names = ("low", "high", "weight")
        super().__init__(
            **{f"{n}{k}": x for k, own in enumerate(bins) for n, x in zip(names, own, strict=True)}
        )


class FromScipy(Law):
    def __init__(self, frozen: Any) -> None:
        super().__init__()
        self.frozen = frozen
        if not hasattr(frozen, "logpdf"):
            self.flaw = "is not continuous"
        elif not frozen.support()[0] >= 0:
            is_valid = frozen.support()[0] < 0
            self.flaw = "can be negative, and a time cannot" if is_valid else "is not valid"
        self.is_flawed_only_as_a_time = not math.isnan(frozen.support()[0])

    @property
    def family(self) -> Any:
        return self.frozen

    @property
    def _given(self) -> dict[str, float]:
        names = [*(self.frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return {**dict(zip(names, self.frozen.args, strict=False)), **self.frozen.kwds}

    @property
    def mean(self) -> Expr:
        return Constant(float(self.frozen.mean()))

    @property
    def scale(self) -> Expr:
        return Constant(float(self.frozen.median()))

    def as_ours(self) -> Law:
        """The same law, in a form that may prove to be stages."""
        given, name = {"loc": 0, "scale": 1} | self._given, getattr(self.frozen.dist, "name", "")
        if (
            self.flaw
            or given["loc"] != 0
            or not type(self.frozen.dist).__module__.startswith("scipy")
        ):
            return self
        if name == "weibull_min":
            return Weibull(given["c"], given["scale"])
        is_gamma = name in ("expon", "gamma", "erlang")
        return Gamma(given.get("a", 1), given["scale"]) if is_gamma else self

    def text(self, write: Callable[[Expr], str] = str) -> str:
        given = ", ".join(f"{name}={value:g}" for name, value in self._given.items())
        return f"{getattr(self.frozen.dist, 'name', 'law')}({given})"


def observed(
    *, failures: Operand, exposure: Operand | None = None, demands: Operand | None = None
) -> Law:
    """What field data say of a rate, given an `exposure`; or of a probability, given `demands`."""
    count = as_expr(failures, "failures=")
    if exposure is not None and demands is None:
        found = Gamma(count + 0.5, 1 / as_expr(exposure, "exposure="))
        if isinstance(exposure, str) and kind_of_unit(exposure) == "rate":
            found.flaw = f'has exposure="{exposure}", which is a rate and no time'
        return found
    law = Beta(count + 0.5, (0 if demands is None else demands) - count + 0.5)
    if demands is None or exposure is not None:
        law.flaw = "needs one of exposure= and demands="
    return law


def as_law(given: Any, what: str) -> Law:
    """A law, a frozen scipy.stats distribution, or a fixed delay."""
    if isinstance(given, Law):
        return given
    if hasattr(given, "dist") and hasattr(given, "cdf"):
        return FromScipy(given).as_ours()
    if hasattr(given, "cdf") or (isinstance(given, type) and issubclass(given, Law)):
        law = Fixed(0)
        law.flaw = "needs its arguments, as in Weibull(2, 1000) or weibull_min(2, scale=1000)"
        return law
    return Fixed(as_expr(given, what))
