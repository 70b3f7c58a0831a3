"""The public face of a solved system."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, overload

from numpy.typing import ArrayLike

from automaton.arrays import Floats
from automaton.engines.options import BUDGET, RTOL, Options
from automaton.measures.spelling import Estimate
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.summaries.shares import Share, shares
from automaton.summaries.summary import summarise
from automaton.summaries.verdicts import Verdict, verdict


class Solution:
    """The measures of one system under one setting of its parameters. `solve` makes it."""

    def __init__(self, inquiry: Inquiry) -> None:
        self.model, self._inquiry = inquiry.model, inquiry

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, and of each argument of `build`."""
        return self._inquiry.parameters

    def measure(self, text: str) -> Estimate:
        """Any measure, spelled as on the command line: `measure("unreliability@8760")`."""
        return self._inquiry.measure(text)

    def curve(self, text: str, times: ArrayLike) -> Floats:
        """A measure at many times: `curve("unavailability", [1, 10, 100])`."""
        return self._inquiry.curve(text, times).value

    def shares(self, text: str) -> list[Share]:
        """How a risk divides among the causes or phases, or among the members of a series.

        Each has its `name`, its own `value` and `error`, and its `share` of the sum of all.
        """
        return shares(self._inquiry, text)

    def verdict(self, requirement: str) -> Verdict:
        """Such as "pfd@10y < 1e-3". It `is_met` only if every value within the error meets it."""
        return verdict(self._inquiry, requirement)

    def mttf(self) -> float:
        """The mean time to the first failure."""
        return self.measure("mttf").value

    @overload
    def reliability(self, t: float | str | None = None) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def reliability(self, t: ArrayLike) -> Floats: ...
    def reliability(self, t: ArrayLike | None = None) -> Any:
        """R(t), the probability of no failure up to t."""
        return self._shaped("reliability", t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """1 - R(t), computed directly so that a small value keeps its digits."""
        return self._shaped("unreliability", t)

    def density(self, t: ArrayLike) -> Any:
        """The density of the time to failure."""
        return self._shaped("density", t)

    def hazard(self, t: ArrayLike) -> Any:
        """The failure rate at t, given no failure before."""
        return self._shaped("hazard", t)

    def life(self, level: ArrayLike) -> Any:
        """The time at which R falls to `level`."""
        return self._shaped("life", level)

    def cause(self, name: str, t: ArrayLike | None = None) -> Any:
        """The probability that the first failure has this cause, and comes by t if t is given."""
        return self._shaped(f"cause:{name}", t)

    def availability(self, t: ArrayLike | None = None) -> Any:
        """The probability of working at t, or in the long run."""
        return self._shaped("availability", t)

    def unavailability(self, t: ArrayLike | None = None) -> Any:
        """1 - availability, computed directly."""
        return self._shaped("unavailability", t)

    def probabilities(self, t: ArrayLike, *, absorbing: bool = True) -> Floats:
        """P_i(t), in the order of `explore(model).states`: one row for each time."""
        return self._inquiry.probabilities(t, absorbing)

    def long_run_distribution(self) -> dict[tuple[int, ...], float]:
        """The long-run probability of each state vector, with rules firing in failed states."""
        return self._inquiry.long_run_distribution()

    def __repr__(self) -> str:
        return f"<solution of {self.model.name}>"

    def _repr_html_(self) -> str:
        return summarise(self._inquiry).html()

    def _shaped(self, text: str, at: ArrayLike | None) -> Any:
        if at is None:
            return self.measure(text).value
        values = self.curve(text, at)
        return values if values.ndim else float(values)


def inquiry_of(solution: Solution) -> Inquiry:
    """The way behind the face, for functions that users hand a solution to."""
    return solution._inquiry  # noqa: SLF001


def solve(
    model: System,
    parameters: Settings | None = None,
    *,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Solution:
    """The measures of a model or structure. Each is computed when first asked for.

    `parameters` sets parameters, or arguments of the file's `build`. A measure that cannot be
    computed to the relative tolerance `rtol` raises `SolverError`. With `reduce`, a large model
    is split into its independent parts, and its symmetries are used. One that is still too large is
    truncated or simulated, as is one whose clocks allow nothing else, for up to `budget` seconds a
    call; with no `rtol`, the best answer is then taken. A simulation runs on this machine's cores,
    or else on the `executor` or the Dask `scheduler` given.
    """
    options = Options(method, rtol, max_states, reduce, budget, seed)
    options = replace(options, executor=executor, scheduler=scheduler)
    return Solution(Inquiry(*configured(model, parameters), options))
