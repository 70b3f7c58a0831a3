"""The public search for the best design."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from automaton.engines.options import BUDGET, RTOL, Options
from automaton.errors import ModelError, UsageError, notify, suggest
from automaton.measures.meaning import heading, validate
from automaton.measures.requirements import Requirement
from automaton.model.expressions import Expr, Parameter, parameters_in
from automaton.model.system import System
from automaton.planning.inquiry import Settings, configured
from automaton.studies.design.branching import Search
from automaton.studies.design.goals import Aim
from automaton.studies.design.results import Candidate, Optimum
from automaton.studies.design.samples import Samples
from automaton.studies.design.space import Design, axis_of
from automaton.studies.design.trials import OutOfTime, Trials
from automaton.studies.probe import Probe
from automaton.studies.runner import Runner
from automaton.studies.uncertain.study import judge_the_tail
from automaton.summaries.verdicts import Verdict
from automaton.workers.cluster import chosen_pool

Aims = str | Parameter | Sequence[str | Parameter]

_SHARING_THE_BUDGET = 100  # designs, where each is truncated or simulated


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
    system = configured(whole, parameters, complete=False)[0]
    options = Options(method, rtol, max_states, reduce, budget, seed)
    demands = [Requirement.read(str(x), system) for x in written]
    demands = [x if x.quantity in system.settable() else x.sharpened() for x in demands]
    probe, samples = Probe(system, parameters, vary, options), None
    axes = [axis_of(name, given, probe) for name, given in vary.items()]
    if chance is not None:
        samples = Samples(probe, axes, uncertain or {}, chance, seed)
        probe = Probe(system, parameters, [*vary, *samples.names], options)
    elif uncertain:
        raise UsageError(
            "uncertain data count only with a chance\n  Give one, as in --chance 0.95."
        )
    quantities = dict.fromkeys([x.quantity for x in aims] + [x.quantity for x in demands])
    measures = [text for text in quantities if _is_measure(system, text)]

    is_done = is_interrupted = False
    with (
        chosen_pool(executor, scheduler) as pool,
        Runner(probe, measures, pool, _SHARING_THE_BUDGET) as runner,
    ):
        search = Search(trials := Trials(runner, axes, aims, demands, budget, samples))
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
    found = [_candidate(trials, design, not k) for k, design in enumerate(ordered)]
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


def _candidate(trials: Trials, design: Design, is_first: bool) -> Candidate:
    """The first speaks for all of what is doubtful in the samples."""
    values, errors, verdicts = {}, {}, []
    for goal, own, score in zip(
        trials.goals, trials.found[design], trials.scores[design], strict=True
    ):
        error = own.error + own.scatter
        if own.invalid and is_first:
            fate = "are left out of its mean" if isinstance(goal, Aim) else "count against it"
            notify(f"{goal.quantity} has no value in {own.invalid:,} samples, which {fate}")
        if isinstance(goal, Requirement):
            if is_first and abs(own.value - goal.limit) < own.scatter:
                notify(f"the limit of {goal.text} lies within the scatter of the samples")
            value, error = (
                (1 - own.value, error + 2e-16) if goal.is_complement else (own.value, error)
            )
            verdicts.append(Verdict(goal.text, value, error, bool(score <= 0)))
        else:
            values[goal.quantity] = own.value
            errors[goal.quantity] = (
                judge_the_tail(goal.quantity, own.tail, error) if is_first else error
            )
    return Candidate(trials.settings(design), values, errors, verdicts)
