"""The public study of uncertainty."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from automaton.arrays import Floats
from automaton.engines.options import BUDGET, Options
from automaton.errors import LimitError, ModelError, UsageError, brief, notify
from automaton.measures.meaning import checked_times, default_measure, has_curve, heading
from automaton.measures.requirements import Requirement
from automaton.model.printing import number_text
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.ranking import ranked
from automaton.studies.probe import Probe
from automaton.studies.runner import Runner
from automaton.studies.uncertain.draws import Draws
from automaton.studies.uncertain.propagation import Propagation
from automaton.studies.uncertain.results import (
    PERCENTILES,
    Band,
    Chance,
    Spread,
    Uncertainty,
    VarianceShare,
)
from automaton.studies.uncertain.sampling import MOST_DIMENSIONS, SCRAMBLES, mean_of, tail_index
from automaton.workers.cluster import chosen_pool

_MOST_SAMPLES, _MOST_TIMES = 2**24, 1000
_FOR_A_BAND = 2048  # samples
_SHARING_THE_BUDGET = 64  # points, where each is truncated or simulated


def listed(given: str | Iterable[str] | None) -> list[str]:
    return list(dict.fromkeys([given] if isinstance(given, str) else given or ()))


def uncertainty(
    model: System,
    measures: str | Sequence[str] | None = None,
    parameters: Settings | None = None,
    *,
    uncertain: Mapping[str, Any] | None = None,
    require: str | Sequence[str] = (),
    times: ArrayLike | None = None,
    rtol: float = 0.005,
    samples: int | None = None,
    shares: bool = True,
    method: str = "auto",
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Uncertainty:
    """The spread of measures under the laws of the parameters, and whose doubt causes it.

    `uncertain` is {name: law}, beside or in place of those declared. Samples are added until each
    mean is sure to `rtol` or the `budget` is spent, unless their number is given. Each of `require`
    gets its chance of being met. With `times`, a measure that has no @T gets a band.
    """
    options = Options(method, max_states=max_states, reduce=reduce, budget=budget, seed=seed)
    if not isinstance(rtol, Real) or not 0 < rtol < 1:
        raise UsageError(f"rtol must be a number between 0 and 1, not {rtol!r}")
    if samples is not None and not (
        isinstance(samples, Integral) and 1 <= samples <= _MOST_SAMPLES
    ):
        raise UsageError(f"the number of samples must be from 1 to {_MOST_SAMPLES:,}")
    first, values = configured(model, parameters, complete=False)
    draws = Draws(first, values, uncertain or {}, set())
    if 2 * len(draws.names) > MOST_DIMENSIONS:
        raise LimitError(f"at most {MOST_DIMENSIONS // 2:,} data can be uncertain")
    middle = draws.columns(np.full((1, len(draws.names)), 0.5))
    unset = {
        p.name: float(middle[p.name][0])
        for p in first.open_parameters(values.settings)
        if p.name in middle
    }
    system, values = configured(model, {**(parameters or {}), **unset})
    demands = [Requirement.read(text, system) for text in listed(require)]
    asked, curves, grid = _what_is_asked(system, listed(measures), demands, times)
    demands = [demand.sharpened() for demand in demands]
    nominal = Inquiry(system, values, options.for_one_of(4 * len(asked)))
    for text in asked:  # what is wrong with the model itself is no invalid sample
        nominal.measure(text)

    probe, is_interrupted = Probe(model, parameters, draws.names, options), False
    with chosen_pool(executor, scheduler) as pool:
        columns = listed([*asked, *(demand.quantity for demand in demands)])
        study, bands = None, {}
        try:
            with Runner(probe, columns, pool, _SHARING_THE_BUDGET) as runner:
                study = Propagation(runner, draws, len(asked), seed)
                study.run(rtol, budget * (0.7 if curves else 1), samples, shares)
            if curves:
                points = [f"{x}@{t!r}" for x in curves for t in grid.tolist()]
                with Runner(probe, points, pool, _SHARING_THE_BUDGET) as runner:
                    along = Propagation(runner, draws, 0, seed)
                    bands = _bands(along, nominal, curves, grid, 0.3 * budget)
        except KeyboardInterrupt:
            if study is None or not len(study.values):
                raise
            notify(f"interrupted: these are the results of {len(study.values):,} samples")
            is_interrupted = True

    found, invalid = study.values, int(np.isnan(study.values[:, 0]).sum())
    if invalid == len(found):
        raise ModelError(f"none of {invalid:,} samples has a value; the first: {study.problem}")
    if invalid:
        notify(
            f"{invalid:,} of {len(found):,} samples ({100 * invalid / len(found):.2g}%) have no "
            f"value, and all results are over the others\n  The first: {study.problem}"
        )
    goal = math.inf if samples or is_interrupted else rtol
    results = {
        text: _spread(study, k, text, nominal, draws.titles, goal) for k, text in enumerate(asked)
    }
    if shares and len(draws.names) > 1 and not study.are_shares_sure and not is_interrupted:
        notify(
            "the shares are rough; mind their errors"
            if study.shares
            else "the budget left no time for the shares"
        )
    if study.shares and draws.dependents:
        notify(
            f"the law of {brief(draws.dependents)} reads other uncertain data, so its share is "
            "only "
            "that of its own scatter around them"
        )
    chances = _chances(demands, [found[:, columns.index(x.quantity)] for x in demands])
    return Uncertainty(
        system.name, system.time_unit, results, chances, bands, len(found), invalid,
        study.problem if invalid else "", is_interrupted,
    )  # fmt: skip


def _what_is_asked(
    system: System, measures: list[str], demands: Sequence[Requirement], times: ArrayLike | None
) -> tuple[list[str], list[str], Floats]:
    """The single values, the curves, and their times. A curve's last value is one of the first."""
    measures = measures or listed(demand.quantity for demand in demands)
    if times is None:
        return measures or [default_measure(system)], [], np.zeros(0)
    grid = np.unique(checked_times(times, system.time_unit))
    if not 1 <= len(grid) <= _MOST_TIMES:
        raise LimitError(f"a band takes from 1 to {_MOST_TIMES:,} times")
    usual = "unavailability" if system.is_fault_tree and not system.has_lives else "unreliability"
    curves = [text for text in measures if has_curve(system, text)] or [usual]
    single = [text for text in measures if text not in curves]
    return single or [f"{text}@{number_text(grid[-1])}" for text in curves], curves, grid


def _percentiles(values: Floats) -> Floats:
    """Along the first axis. With no interpolation, infinite values do no harm."""
    return np.percentile(values, PERCENTILES, axis=0, method="inverted_cdf")


def judge_the_tail(text: str, tail: float, error: float) -> float:
    """Warns of a heavy one, and gives the error that the mean then has."""
    if tail > 0.7:
        notify(
            f"{text} has so heavy a tail (index {tail:.2f}) that its mean is doubtful, and may not "
            "exist\n  Go by its percentiles."
        )
    elif tail > 0.5:
        notify(
            f"{text} has a heavy tail (index {tail:.2f}): its sd and shares are doubtful, and its "
            "mean may be low"
        )
    return math.inf if tail > 0.9 else error


def _spread(
    study: Propagation, k: int, text: str, nominal: Inquiry, titles: Sequence[str], goal: float
) -> Spread:
    valid, (mean, error) = study.values[~np.isnan(study.values[:, k]), k], study.mean(k)
    with np.errstate(all="ignore"):
        sd, tail = float(np.std(valid - valid[0], ddof=len(valid) > 1)), tail_index(valid)
    if infinite := int(np.isinf(valid).sum()):
        notify(f"{text} is infinite in {infinite:,} samples, so only its percentiles mean anything")
    else:
        error = judge_the_tail(text, tail, error)
    if study.extremes is not None:
        least, most = (own[:, k] for own in study.extremes)
        if least.sum() > error:
            if tail <= 0.5 and least.sum() > 0.005 * abs(mean):
                notify(
                    f"{text} moves far at values of {titles[int(np.argmax(least))]} that are too "
                    "rare to have been sampled, so its mean and sd are doubtful"
                )
            error, goal = error + most.sum(), math.inf
    if goal * abs(mean) < error < math.inf:
        notify(
            f"the mean of {text} is sure only to {100 * error / (abs(mean) or error):.2g}%; a "
            "larger --budget adds samples"
        )
    shares = []
    if len(titles) == 1 and sd > 0:
        shares = [VarianceShare(titles[0], 1.0, 1.0, 0.0)]
    elif study.shares and not infinite and sd > 1e-12 * abs(mean):
        (first, total), errors = study.shares[k].indices()
        order = ranked(np.nan_to_num(total))
        shares = [
            VarianceShare(titles[i], *map(float, (first[i], total[i], errors[:, i].max())))
            for i in order
        ]
    levels = dict(zip(PERCENTILES, _percentiles(valid).tolist(), strict=True))
    title = heading(nominal.model, text)
    return Spread(nominal.measure(text).value, mean, error, sd, levels, shares, valid, title)


def _chances(demands: Sequence[Requirement], values: Sequence[Floats]) -> list[Chance]:
    met = {
        x.text: np.where(np.isnan(own), np.nan, x.holds(own))
        for x, own in zip(demands, values, strict=True)
    }
    if len(met) > 1:
        met["all of them"] = np.prod(list(met.values()), axis=0)
    found = []
    for text, own in met.items():
        chance, error = mean_of(own)
        # With no sample on one side, the scrambles agree and tell nothing.
        found.append(Chance(text, min(1, max(0, chance)), max(error, 4.6 / np.isfinite(own).sum())))
    return found


def _bands(
    study: Propagation, nominal: Inquiry, curves: Sequence[str], times: Floats, budget: float
) -> dict[str, Band]:
    study.sample(_FOR_A_BAND // SCRAMBLES, budget)
    valid = study.values[~np.isnan(study.values[:, 0])]
    if len(valid) < _FOR_A_BAND // 8:
        notify(
            f"the band rests on only {len(valid)} samples"
            + f": {study.problem}" * bool(study.problem)
        )
    return {
        text: Band(
            times, nominal.curve(text, times).value, own.mean(axis=0),
            dict(zip(PERCENTILES, _percentiles(own), strict=True)), heading(nominal.model, text),
        )
        for text, own in zip(curves, np.hsplit(valid, len(curves)), strict=True)
        if len(valid)
    }  # fmt: skip
