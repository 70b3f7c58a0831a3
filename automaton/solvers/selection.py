"""The solvers in the order in which they are tried, each with the sizes and stiffness it suits."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from automaton.arrays import Floats
from automaton.attempts import Candidate, first_that_delivers, forced, unless
from automaton.errors import SolverError, UsageError
from automaton.solvers.chain import Chain, Gains, Process
from automaton.solvers.contract import Occupancy, Output, Result, Transient, joined
from automaton.solvers.linear import elimination, gmres, gth, regeneration
from automaton.solvers.scheduled import phases
from automaton.solvers.scheduled.marching import Marching
from automaton.solvers.scheduled.periodic import Periodic
from automaton.solvers.stepping import lifetime
from automaton.solvers.stepping.merson import Merson
from automaton.solvers.stepping.runge_kutta import RungeKutta
from automaton.solvers.transient.chebyshev import Chebyshev, least_error
from automaton.solvers.transient.plateau import Plateau
from automaton.solvers.transient.pruning import Pruned
from automaton.solvers.transient.squaring import Squaring
from automaton.solvers.transient.steps import OVERHEAD, Steps
from automaton.solvers.transient.uniformisation import Uniformisation, steps_needed

_FOR_CONSTANT_RATES = ("squaring", "uniformisation", "chebyshev", "krylov")
METHODS = (
    *_FOR_CONSTANT_RATES,
    "series",
    "merson",
    "radau",
    "elimination",
    "regeneration",
    "gmres",
)

# Sizes in states. Forty squarings take about 0.05 s at 300 states, 1.5 s at 1,000, and a minute or
# two at 4,000. A sparse method first pays 0.2 s to load its compiled loops.
_ALWAYS_DENSE, _DENSE, _LAST_RESORT_DENSE = 300, 1000, 4000
_PRUNED = 5000  # below this, the whole chain costs less than the sweeps that would prune it
_INTEGRATED_DENSE = 30  # a phase is integrated once from each state, at about 0.3 s each
_FAR_STEPS = 20_000  # of uniformisation, each of which adds 4e-16 to the error
_BRIEF_WORK = 1e9  # multiplications, about as many as a Krylov basis takes
_MOST_WORK = 1e12  # of a last attempt: some twenty minutes
# Terms of a series that cost as much as Radau's factorisations: for up to so many states.
_STIFF_TERMS = ((80, 300), (300, 10_000), (1000, 40_000), (math.inf, 500_000))


def linear_solver(method: str, watched: Floats | None = None) -> Occupancy:
    """For a chain of their size, only the totals of the `watched` gains need be accurate."""

    def solve(chain: Chain, start: Floats, rtol: float) -> Result:
        own = watched if watched is not None and len(watched) == chain.size else None

        def shortfall(times: Result) -> float:
            if own is not None and times.giving(times.value @ own, times.error @ own).meets(rtol):
                return 0.0
            is_met = np.all(times.error <= rtol * times.value + 1e-250 * times.value.max())
            return 0.0 if is_met else times.relative_error()

        candidates = partial(_linear, chain, start, rtol, own)
        return first_that_delivers(forced(candidates, method), shortfall)

    return solve


def _linear(
    chain: Chain, start: Floats, rtol: float, watched: Floats | None
) -> Iterator[Candidate[Result]]:
    def by(solver: Callable[..., Result], **limits: Any) -> Callable[[], Result]:
        return partial(solver, chain, start, rtol, **limits)

    size, arcs, is_small = chain.size, chain.rates.nnz, chain.size <= 2 * _DENSE
    yield Candidate(
        "dense elimination",
        by(gth.occupancy),
        _at_most(size, 2 * _DENSE),
        ("elimination",) * is_small,
    )
    work = 1e8 + 200 * arcs  # about that of 200 sweeps
    narrow = not is_small and _elimination_work(chain) <= work
    yield Candidate(
        "banded elimination",
        by(elimination.occupancy, most_work=work),
        unless(narrow, "it is wide"),
    )
    sweeps = max(2000, 10**9 // (arcs + 50_000))
    yield Candidate(
        "brief regeneration",
        by(regeneration.occupancy, most_sweeps=sweeps, watched=watched),
        unless(not narrow or size < 100_000, "it is long and narrow"),
    )
    yield Candidate("gmres", by(gmres.occupancy), forced_by=("gmres",))
    yield Candidate("regeneration", by(regeneration.occupancy), forced_by=("regeneration",))
    yield Candidate("dense elimination", by(gth.occupancy), _last_resort(size, 2 * _DENSE))
    yield Candidate("sparse elimination", by(elimination.occupancy), forced_by=("elimination",))


def _elimination_work(chain: Chain) -> float:
    """From how far apart the numbers of states are that a sample of the arcs joins."""
    rates = chain.rates
    arcs = np.arange(0, rates.nnz, rates.nnz // 500 + 1, dtype=rates.indptr.dtype)
    reach = np.searchsorted(rates.indptr, arcs, side="right") - rates.indices[arcs].astype(float)
    return float(chain.size * (reach**2).sum() / max(1, len(arcs)))


def _at_most(size: int, most: int) -> str | None:
    return unless(size <= most, f"it is for up to {most:,} states")


def _above(size: int, least: int) -> str | None:
    return unless(size > least, f"it is for more than {least:,} states")


def _last_resort(size: int, tried_up_to: int) -> str | None:
    return _above(size, tried_up_to) or _at_most(size, _LAST_RESORT_DENSE)


class Solvers:
    """Passes each question about one process and its gains to the methods that suit it.

    Each solver is made when first needed, and keeps its work for later calls.
    """

    def __init__(
        self, method: str, process: Process, gains: Gains, rtol: float, may_prune: bool = True
    ) -> None:
        self._method, self._may_prune, self._size = method, may_prune, process.chain.size
        self._process, self._gains, self._rtol = self._job = process, gains, rtol
        self._made: dict[Callable[..., Any], Any] = {}

    def _solver(self, make: Callable[..., Any], *more: Any) -> Any:
        if make not in self._made:
            self._made[make] = make(*self._job, *more)
        return self._made[make]

    def at(self, times: Floats, output: Output) -> Result:
        if self._process.varying is not None and self._method in _FOR_CONSTANT_RATES:
            raise UsageError(
                f"{self._method} needs constant rates, but a rate here depends on TIME\n"
                "  Use --method radau or merson."
            )
        if self._method == "squaring" and self._size > _LAST_RESORT_DENSE:
            raise SolverError(
                f"squaring takes at most {_LAST_RESORT_DENSE:,} states\n  Use --method auto."
            )

        def ask(solver: Transient) -> Result:
            return solver.at(times, output)

        def candidates() -> Iterator[Candidate[Result]]:
            if self._process.varying is None and not self._process.jumps:
                yield from self._homogeneous(times, output)
            else:
                yield from self._by_cycles(ask, float(times[-1]))
            yield from self._by_steps(ask, float(times[-1]))

        def shortfall(result: Result) -> float:
            return 0.0 if output.is_met(result, self._rtol) else result.relative_error()

        return first_that_delivers(forced(candidates, self._method), shortfall)

    def until_exit(self, linear: Occupancy) -> Result:
        """For a process with jumps or varying rates."""

        def candidates() -> Iterator[Candidate[Result]]:
            yield from self._by_cycles(lambda solver: solver.until_exit())
            if self._process.varying is not None:
                yield from self._by_steps(lambda rk: lifetime.until_exit(rk, self._rtol, linear))

        is_constant = self._process.varying is None
        method = self._method if is_constant or self._method not in _FOR_CONSTANT_RATES else "auto"
        return first_that_delivers(forced(candidates, method))

    def long_run(self) -> Result:
        """For a process with jumps or rates that repeat."""
        candidates = partial(self._by_cycles, lambda solver: solver.long_run())
        return first_that_delivers(forced(candidates, self._method))

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self._process.chain, self._gains.state)

    @cached_property
    def _uniformisation(self) -> Uniformisation:
        return Uniformisation(*self._job, self._steps)

    def _homogeneous(self, times: Floats, output: Output) -> Iterator[Candidate[Result]]:
        size, chain = self._size, self._process.chain
        brief = max(2000, _BRIEF_WORK / (chain.rates.nnz + OVERHEAD))

        def uniformised(most_steps: float) -> Result:
            return self._uniformisation.at(times, output, most_steps)

        def squared() -> Result:
            return self._solver(Squaring).at(times, output)

        yield Candidate(
            "pruning",
            lambda: self._solver(Pruned, partial(Solvers, "auto", may_prune=False)).at(
                times, output
            ),
            _above(size, _PRUNED) or unless(self._may_prune, "it is pruned already"),
        )
        steps = steps_needed(chain, float(times[-1]))
        is_far = steps > _FAR_STEPS
        yield Candidate(
            "uniformisation to a plateau",
            lambda: self._solver(Plateau, self._uniformisation, brief).at(times, output),
            _above(size, _DENSE) or unless(is_far, "the time is near"),
        )
        if brief < steps <= _FAR_STEPS and output is not Output.SHAPE:
            brief = 8 * math.sqrt(steps)  # unless it settles by then, Chebyshev's method is quicker
        yield Candidate(
            "brief uniformisation", partial(uniformised, brief), _above(size, _ALWAYS_DENSE)
        )
        yield Candidate(
            "chebyshev",
            lambda: self._solver(Chebyshev, self._steps).at(times, output),
            _above(size, _ALWAYS_DENSE)
            or unless(least_error(steps) < self._rtol, "the time is too far"),
            ("chebyshev",),
        )
        yield Candidate("squaring", squared, _at_most(size, _DENSE), ("squaring",))
        yield Candidate(
            "krylov", partial(self._by_krylov, times, output), _above(size, _DENSE), ("krylov",)
        )
        most = _MOST_WORK / (chain.rates.nnz + OVERHEAD)
        yield Candidate("uniformisation", partial(uniformised, most), None, ("uniformisation",))
        yield Candidate("squaring", squared, _last_resort(size, _DENSE))

    def _by_krylov(self, times: Floats, output: Output) -> Result:
        """Early times need a basis each, and take few steps of uniformisation."""
        from automaton.solvers.krylov.shift_invert import Krylov

        most, chain = 0 if self._method == "krylov" else 1000, self._process.chain
        early = np.array([t == 0 or steps_needed(chain, t) < most for t in times.tolist()])
        parts = [
            (self._uniformisation if chosen is early else self._solver(Krylov)).at(
                times[chosen], output
            )
            for chosen in (early, ~early)
            if chosen.any()
        ]
        value, error = np.vstack([p.value for p in parts]), np.vstack([p.error for p in parts])
        return Result(value, error, joined(*(part.method for part in parts)))

    @cached_property
    def cycle(self) -> tuple[Any, Any] | None:
        return phases.short_cycle(self._process)

    def _by_cycles(
        self, ask: Callable[[Any], Result], end: float = math.inf
    ) -> Iterator[Candidate[Result]]:
        size, dense, objection = self._size, _DENSE, None
        if self._process.varying is not None:
            is_stepwise = self.cycle is not None and phases.is_stepwise(self._process)
            dense, cycles = (_DENSE, 3) if is_stepwise else (_INTEGRATED_DENSE, 3 * min(size, 10))
            repeats = self.cycle is not None and end > self.cycle[0] + cycles * self.cycle[1]
            objection = unless(repeats, "the rates do not repeat often enough")

        def by_matrix() -> Result:
            return ask(self._solver(Periodic, partial(Solvers, "auto")))

        if self._process.varying is None and size > _ALWAYS_DENSE and end < math.inf:
            chain, spans = self._process.chain, sum(end / j.period for j in self._process.jumps)
            work = (chain.fastest * end + 100 * spans) * (chain.rates.nnz + 4 * size)
            dense = _ALWAYS_DENSE if spans < 1000 and work < size**3 else dense
        name, may_step = "one cycle as a matrix", self._method in ("auto", "uniformisation")
        yield Candidate(name, by_matrix, objection or _at_most(size, dense), ("squaring",))
        yield Candidate(
            "marching through the cycles",
            lambda: ask(self._solver(Marching, partial(Solvers, self._method), may_step)),
            objection or _above(size, dense),
            ("uniformisation", "krylov"),
        )
        if self._process.varying is None and end < math.inf:
            yield Candidate(name, by_matrix, _last_resort(size, dense))

    def _by_steps(
        self, ask: Callable[[Any], Result], end: float = math.inf
    ) -> Iterator[Candidate[Result]]:
        """Radau's long steps win if the chain is stiff, unless its factorisations are too dear."""
        explicit = implicit = None
        most = next(terms for size, terms in _STIFF_TERMS if self._size <= size)
        series = partial(
            self._solver, _series, _STIFF_TERMS[-1][1] if self._method == "series" else most
        )
        if self._process.varying is None:
            explicit = "the rates are constant"
            implicit = explicit if self._process.jumps else _last_resort(self._size, _DENSE)
        elif end == math.inf:
            explicit = _above(self._size, _ALWAYS_DENSE)
        elif end > 0:
            explicit = unless(
                series().equations.fastest_events(0, end) <= most, "the chain is stiff"
            )
        yield Candidate("series", lambda: ask(series()), explicit, ("series",))
        yield Candidate(
            "merson", lambda: ask(self._solver(_merson)), "it is used only if forced", ("merson",)
        )
        yield Candidate("radau", lambda: ask(self._solver(_radau)), implicit, ("radau",))


_merson = partial(RungeKutta, Merson)


def _series(process: Process, gains: Gains, rtol: float, most_terms: float) -> RungeKutta:
    from automaton.solvers.stepping.series import Series

    return RungeKutta(partial(Series, most_terms=most_terms), process, gains, rtol)


def _radau(process: Process, gains: Gains, rtol: float) -> RungeKutta:
    from automaton.solvers.stepping.radau import Radau

    return RungeKutta(Radau, process, gains, rtol)
