"""The public search for the best design."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from numbers import Real
from typing import Any

from automaton.engines.options import BUDGET, RTOL, Options
from automaton.errors import ModelError, UsageError, notify, suggest
from automaton.measures.meaning import heading, validate
from automaton.model.expressions import Expr, Parameter, parameters_in
from automaton.model.system import System
from automaton.planning.inquiry import Settings, configured
from automaton.studies.design.branching import Search
from automaton.studies.design.goals import Aim
from automaton.studies.design.results import Candidate, Optimum, Verdict
from automaton.studies.design.space import Design, axis_of
from automaton.studies.design.trials import OutOfTime, Trials
from automaton.studies.probe import Probe
from automaton.studies.requirements import Requirement
from automaton.studies.runner import Runner
from automaton.studies.uncertain.draws import Draws
from automaton.studies.uncertain.sampling import SCRAMBLES, Scrambles
from automaton.workers.cluster import cluster

Aims = str | Parameter | Sequence[str | Parameter]

_SHARING_THE_BUDGET = 100  # designs, where each is truncated or simulated
_BEYOND_THE_LIMIT = 50  # samples that should lie past the percentile
_FEWEST_SAMPLES, _HIGHEST_CHANCE = 1024, 0.999


def optimise(
    model: System,
    vary: Mapping[str, Any],
    parameters: Settings | None = None,
    *,
    minimise: Aims = (),
    maximise: Aims = (),
    require: str | Expr | Sequence[str | Expr] = (),
    chance: float | None = None,
    uncertain: Mapping[str, Any] | None = None,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Optimum:
    """The design that is best for one aim, or the trade-off between two, under the requirements.

    `vary` is {name: (low, high)} for a range, or {name: [choices]}. An aim, and the left side of a
    requirement, is a measure or a parameter, such as a cost derived from others. A Parameter
    object need not be part of the model, and a requirement on it is written `cost <= 40`. With a
    `chance`, each requirement must hold that surely under the uncertain data, and aims are their
    means.
    """
    wanted = [
        (x, is_max)
        for own, is_max in ((minimise, False), (maximise, True))
        for x in ([own] if isinstance(own, str | Parameter) else own)
    ]
    aims = [Aim(x if isinstance(x, str) else x.name, is_max) for x, is_max in wanted]
    if not 1 <= len({aim.quantity for aim in aims}) == len(aims) <= 2:
        raise UsageError(
            "optimise needs one aim or two different ones\n  Give --minimise X or --maximise X."
        )
    if not isinstance(vary, Mapping) or not vary:
        raise UsageError("optimise needs something to vary\n  Give --vary NAME=LOW:HIGH.")
    if both := [name for name in vary if name in (parameters or {})]:
        raise UsageError(f"{both[0]} is both set and varied")
    written = [require] if isinstance(require, str | Expr) else list(require)
    whole = _with_parameters(model, [*(x for x, _ in wanted), *written])
    system, values = configured(whole, parameters, complete=False)
    options = Options(method, rtol, max_states, reduce, budget, seed)
    demands = [Requirement.read(str(x), system.time_unit) for x in written]
    samples = {}
    if chance is not None:
        samples = _samples(Draws(system, values, uncertain or {}, set(vary)), chance, seed)
    elif uncertain:
        raise UsageError(
            "uncertain data count only with a chance\n  Give one, as in --chance 0.95."
        )
    probe = Probe(system, parameters, [*vary, *samples], options)
    axes = [axis_of(name, given, probe) for name, given in vary.items()]
    quantities = dict.fromkeys([x.quantity for x in aims] + [x.quantity for x in demands])
    measures = [text for text in quantities if _is_measure(system, text)]

    is_done = is_interrupted = False
    with (
        cluster(scheduler) if scheduler else nullcontext(executor) as pool,
        Runner(probe, measures, pool, _SHARING_THE_BUDGET) as runner,
    ):
        search = Search(trials := Trials(runner, axes, aims, demands, budget, samples, chance or 0))
        try:
            search.run()
            is_done = True
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            if not trials.front.designs:
                raise
            notify(f"interrupted: this is the best of {len(trials.scores):,} designs")
            is_interrupted = True

    _tell_of_gaps(trials)
    if not is_done:
        proof = "none"
    elif any(axis.is_continuous for axis in axes):
        proof = "local"
    else:
        proof = "monotone" if search.has_dropped else "exhaustive"
    ordered = sorted(trials.front.designs, key=lambda design: trials.scores[design][0])
    found = [_candidate(trials, design) for design in ordered]
    headings = {
        x.quantity: heading(system, x.quantity) if x.quantity in measures else x.quantity
        for x in aims
    }
    front, nearest = ([], found[0]) if trials.front.miss else (found, None)
    counts = len(trials.scores), proof, len(trials.problems)
    return Optimum(system.name, front, nearest, *counts, is_interrupted, chance, headings)


def _tell_of_gaps(trials: Trials) -> None:
    count, problem = len(trials.scores), next(filter(None, trials.problems), "")
    if not trials.front.designs:
        raise ModelError(f"none of {count:,} designs has a value; the first: {problem}")
    if trials.problems:
        notify(
            f"{len(trials.problems):,} of {count:,} designs have no value, and are left out\n"
            f"  The first: {problem}"
        )
    if trials.is_inexact:
        notify(
            "no exact method suits this model, so designs whose aims differ by less than their "
            "errors may be in the wrong order"
        )


def _with_parameters(model: System, aims: Sequence[str | Expr]) -> System:
    """A cost that is given as a Parameter need not be part of the model."""
    fresh = parameters_in(x for x in aims if isinstance(x, Expr))
    if not fresh or not isinstance(model, System):
        return model
    return model.with_origin(replace(model.origin, unused=(*model.origin.unused, *fresh)))


def _is_measure(system: System, text: str) -> bool:
    """A parameter comes first only if the text would be no measure of this system."""
    names = [*system.settable(), *system.origin.arguments]
    try:
        validate(system, text)
    except UsageError as error:
        if text in names:
            return False
        near = suggest(text, names)
        raise UsageError(
            f"{error}\n  Nor is it a parameter. {near}"
            if "no measure" in str(error)
            else str(error)
        ) from None
    if text in names:
        raise UsageError(
            f'"{text}" is both a measure and a parameter\n'
            "  Rename the parameter, or write the measure in capitals."
        )
    return True


def _samples(draws: Draws, chance: float, seed: int) -> dict[str, Any]:
    """The same for every design, so that their differences are not chance."""
    if not isinstance(chance, Real) or not 0 < chance <= _HIGHEST_CHANCE:
        raise UsageError(
            f"the chance must be above 0 and at most {_HIGHEST_CHANCE}, not {chance!r}"
        )
    count = max(_FEWEST_SAMPLES, 1 << int(_BEYOND_THE_LIMIT / (1 - chance) - 1).bit_length())
    return draws.columns(Scrambles(len(draws.names), seed, 2).next(count // SCRAMBLES))


def _candidate(trials: Trials, design: Design) -> Candidate:
    (values, errors), count = trials.found[design].tolist(), len(trials.aims)
    names, excesses = [aim.quantity for aim in trials.aims], trials.scores[design][count:]
    verdicts = zip(trials.demands, values[count:], errors[count:], excesses, strict=True)
    return Candidate(
        trials.settings(design),
        dict(zip(names, values, strict=False)),
        dict(zip(names, errors, strict=False)),
        [Verdict(x.text, value, error, bool(miss <= 0)) for x, value, error, miss in verdicts],
    )
