"""Elements: the parts from which blocks are made."""

from collections.abc import Iterable
from typing import Any

from automaton.errors import suggest
from automaton.model.expressions import Constant, Expr, Operand, as_expr, check_name, fixed
from automaton.model.laws import Erlang, Law, as_law
from automaton.model.limits import Limit
from automaton.model.location import here
from automaton.model.model import Model
from automaton.model.system import System
from automaton.structures.blocks import Block, bottom_up


class Element(Block):
    """A part that fails independently of all others. An element used twice is one element.

    Give a failure `rate` (which may use TIME), a fixed `reliability` or `unreliability`, or the
    `law` of its life: one of ours, or a frozen scipy.stats distribution. An element with a rate may
    also have a `reliability` with which it starts. One with a rate or a law may have a
    `repair_rate` or a `repair_law`, which may be a fixed time. A life starts anew after a repair.

    `mttf` and `mttr` stand for 1 / rate and 1 / repair_rate. With a `test_interval`, a failure
    stays hidden until the next test, and its repair begins then; with no repair given, it is
    instant. `first_test` staggers the tests.

    With a `model`, a Model or a Structure, it works while its own copy of that has not failed.
    `repairs` names the rules of a Model that are repairs: crews serve those, and dormancy and
    stress leave them alone.

    A shared element serves only if it also has `capacity` free. That is a probability, or
    (law, low, high): the chance that the time it takes to be given resources lies in that interval.
    """

    rate: Expr | None
    repair_rate: Expr | None
    law: Any
    repair_law: Law | None = None
    initially: tuple[Expr, Expr] | None  # the chances of working and of not working at the start
    capacity: tuple[Expr, Expr] | None
    mean_times: tuple[Expr | None, Expr | None] = None, None  # to failure and of repair, if given
    test_interval: Expr | None = None
    first_test: Expr | None = None
    model: System | None = None
    repairs: tuple[str, ...] | None = None
    is_safety_group = False
    stays_failed = False  # known of its model without exploring that

    def __init__(
        self,
        name: str,
        *,
        rate: Operand | None = None,
        reliability: Operand | None = None,
        unreliability: Operand | None = None,
        law: Any = None,
        repair_rate: Operand | None = None,
        capacity: Operand | tuple[Any, float, float] | None = None,
        repair_law: Any = None,
        mttf: Operand | None = None,
        mttr: Operand | None = None,
        test_interval: Operand | None = None,
        first_test: Operand | None = None,
        model: System | None = None,
        repairs: str | Iterable[str] | None = None,
    ) -> None:
        self._set(name=check_name(name, "an Element"), location=here())
        if model is not None or repairs is not None:
            own = (rate, reliability, unreliability, law, repair_rate, capacity, repair_law, mttf)
            if any(x is not None for x in (*own, mttr, test_interval, first_test)):
                raise self.error("takes model= and repairs= with no other data; those go in it")
            self._take_model(model, repairs)
            return
        self._take_tests(test_interval, first_test)
        if test_interval is not None and mttr is not None:
            span = as_expr(mttr, "mttr=")
            mttr = None if isinstance(span, Constant) and span.value == 0 else mttr
        life, rate = self._inverted(mttf, rate, "mttf=", "rate=")
        repair, repair_rate = self._inverted(mttr, repair_rate, "mttr=", "repair_rate=")
        self._set(mean_times=(life, repair))
        given = [x is not None for x in (rate, law, reliability, unreliability)]
        if not any(given) or sum(given[:2]) > 1 or sum(given[1:]) > 1:
            raise self.error(
                "needs one of rate=, mttf=, reliability=, unreliability=, law= and model="
            )
        if repair_rate is not None and repair_law is not None:
            raise self.error("needs at most one of mttr=, repair_rate= and repair_law=")
        is_repaired = any(x is not None for x in (repair_rate, repair_law, test_interval))
        if is_repaired and rate is None and (law is None or isinstance(law, FailureCurve)):
            raise self.error("has a repair or a test, which goes only with rate=, mttf= or law=")
        if repair_law is not None:
            self._set(repair_law=self._checked(repair_law, "repair_law="))
        if isinstance(law, Law) or (is_repaired and law is not None):
            checked = self._checked(law, "law=")
            law = law if hasattr(law, "dist") else checked
        elif law is not None and not isinstance(law, FailureCurve):
            if not hasattr(law, "dist") or not hasattr(law, "logpdf"):
                raise self.error(
                    "needs a law or a frozen continuous distribution as law=, such as "
                    "Weibull(2, 1000) or weibull_min(2, scale=1000)"
                )
            if not law.cdf(0) >= 0:
                raise self.error("has a law whose parameters are not valid")
        of = f'of element "{name}"'
        timed = None if rate is None else as_expr(rate, f"rate= {of}")
        if timed is not None and timed.depends & Expr.STATE:
            raise self.error(
                "has a rate that uses a state variable\n"
                "  Parts that depend on each other need rules."
            )
        initially = None
        if reliability is not None:
            initially = _with_complement(fixed(reliability, f"reliability= {of}"))
        elif unreliability is not None:
            initially = _with_complement(fixed(unreliability, f"unreliability= {of}"))[::-1]
        self._set(
            rate=timed, law=law, initially=initially, capacity=self._capacity(capacity),
            repair_rate=None if repair_rate is None else fixed(repair_rate, f"repair_rate= {of}"),
        )  # fmt: skip

    def limits(self) -> list[Limit]:
        laws = (law for law in (self.law, self.repair_law) if isinstance(law, Erlang))
        what = f'element "{self.name}" has a law whose number of stages is '
        return [Limit(x.stages[0], what, vars(self)["location"], 1, is_whole=True) for x in laws]

    def _take_model(self, model: object, repairs: str | Iterable[str] | None) -> None:
        if not isinstance(model, System):
            advice = "\n  To read a file, use load()." * isinstance(model, str)
            raise self.error(f"needs a Model or a Structure as model=, not {model!r:.60}{advice}")
        if not model.names("cause"):
            raise self.error(
                "has a model that does not say what failure is\n  Give it fails_when=."
            )
        self._set(model=model, rate=None, repair_rate=None, law=None, initially=None, capacity=None)
        if repairs is None:
            return
        if not isinstance(model, Model):
            raise self.error("has repairs=, which names rules; a structure knows its own repairs")
        self._set(repairs=(repairs,) if isinstance(repairs, str) else tuple(repairs))
        timed = dict.fromkeys(r.name for r in model.rules if r.timing not in ("every", "at"))
        for name in (name for name in self.repairs or () if name not in timed):
            raise self.error(f'has no timed rule "{name}" for repairs=. {suggest(name, timed)}')

    def _take_tests(self, interval: Operand | None, first: Operand | None) -> None:
        if interval is None and first is not None:
            raise self.error("has first_test=, which goes only with test_interval=")
        for key, time in (("test_interval", interval), ("first_test", first)):
            if time is not None:
                self._set(**{key: fixed(time, f'{key}= of element "{self.name}"')})

    def _inverted(
        self, time: Operand | None, rate: Operand | None, what: str, other: str
    ) -> tuple[Expr | None, Operand | None]:
        if time is None:
            return None, rate
        if rate is not None:
            raise self.error(f"has both {what} and {other}; keep one")
        mean = fixed(time, f'{what} of element "{self.name}"')
        if isinstance(mean, Constant) and not mean.value > 0:
            raise self.error(f"has {what}{mean}, which must be above 0")
        return mean, 1 / mean

    def _checked(self, given: Any, what: str) -> Law:
        law = as_law(given, f'{what} of element "{self.name}"')
        if law.flaw or any(x.depends for x in law.arguments.values()):
            raise self.error(f"has a law in {what} that {law.flaw or 'uses a state variable'}")
        return law

    @property
    def is_repaired(self) -> bool:
        return any(x is not None for x in (self.repair_rate, self.repair_law, self.test_interval))

    @property
    def needs_clock(self) -> bool:
        """Whether a time of it counts from some later moment than the start."""
        return self.repair_law is not None or (self.law is not None and self.is_repaired)

    def _capacity(self, given: Any) -> tuple[Expr, Expr] | None:
        if not isinstance(given, tuple):
            return None if given is None else _with_complement(fixed(given, "capacity="))
        if len(given) != 3 or not hasattr(given[0], "cdf") or not given[1] <= given[2]:
            raise self.error("needs capacity= as a probability, or as (law, low, high)")
        law, low, high = given
        inside = law.cdf(high) - law.cdf(low) if law.cdf(low) < 0.5 else law.sf(low) - law.sf(high)
        return Constant(float(inside)), Constant(float(law.cdf(low) + law.sf(high)))

    def error(self, message: str) -> Exception:
        return self.__dict__["location"].error(f'element "{self.name}" {message}')

    @property
    def is_fixed(self) -> bool:
        if self.model is not None:
            return self.model.is_timeless
        return self.rate is None and self.law is None

    @property
    def needs_rules(self) -> bool:
        """Whether its chance of working has no formula of its own."""
        varies = self.rate is not None and bool(self.rate.depends)
        return varies or self.needs_clock or not (self.model is None and self.test_interval is None)

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        laws = [law.scale for law in (self.law, self.repair_law) if isinstance(law, Law)]
        times = (*self.mean_times, self.test_interval, self.first_test)
        rates = [rate for rate in (self.rate, self.repair_rate) if rate is not None]
        return rates, [*laws, *(time for time in times if time is not None)]

    def expressions(self) -> list[Expr]:
        """Not those of its model, whose state is its own."""
        own = [self.rate, self.repair_rate, *(self.initially or ()), *(self.capacity or ())]
        own += [self.test_interval, self.first_test]
        own += self.law.expressions() if isinstance(self.law, FailureCurve) else []
        own += [
            x
            for law in (self.law, self.repair_law)
            if isinstance(law, Law)
            for x in law.arguments.values()
        ]
        return [expression for expression in own if expression is not None]


def _with_complement(probability: Expr) -> tuple[Expr, Expr]:
    return probability, 1 - probability


class FailureCurve:
    """A law that a file gives only as the chance of being failed at each time."""

    has_set_times = False  # whether it may fail at a set time, which no hazard shows
    takes_arrays = True  # whether `at` can have other values for each time

    def expressions(self) -> list[Expr]:
        raise NotImplementedError

    def at(self, values: Any, times: Any) -> tuple[Any, Any]:
        """The chances of working and of being failed."""
        raise NotImplementedError

    def only_rises(self) -> bool:
        """Whether it is the law of a life, with no test or repair."""
        raise NotImplementedError

    def log_works(self, values: Any, times: Any, works: Any) -> Any:
        """The logarithm of `works`, which may be known where that has underflowed."""
        raise NotImplementedError

    def hazard(self, values: Any, times: Any) -> Any:
        """The rate of failing, given that it works; or None if the file does not define it."""
        return None

    def rounding(self, values: Any, times: Any, with_hazard: bool) -> Any:
        """The relative error of all these, beyond that of a few operations."""
        return 0 * times

    def corners(self, values: Any, end: float) -> list[float]:
        """The times at which the curve may jump, bend or change fast."""
        return []


def elements_in(block: Block) -> list[Element]:
    return [part for part in bottom_up(block) if isinstance(part, Element)]
